"""How the answer varies with when treatment starts and how much of it is taken."""

import altair as alt
import polars as pl

from timezero.analysis.result import Result
from timezero.base.errors import InputError
from timezero.display.charts import parts
from timezero.display.charts.figure import Figure, rows, template
from timezero.protocol.formulas import parse_formula
from timezero.protocol.sections import Strategy
from timezero.words.lookup import choose, event_words, events_of, horizon_of, world_words
from timezero.words.numbers import capital, duration, units
from timezero.words.populations import scope_words


def _switch_time(strategy: Strategy, follow_up: int) -> int | None:
    """When it goes on treatment for good: `follow_up` for never, None if it is another kind of strategy."""
    if not strategy.is_static(follow_up) or strategy.rule in ("pattern", "stop") or strategy.stay is not True:
        return None
    return follow_up if strategy.rule == "never" else min(strategy.window[0], follow_up)


def has_switch_times(result: Result, least: int = 2) -> bool:
    """Whether the strategies start one and the same treatment at `least` different times."""
    protocol = result.protocol
    if len({each.treatment for each in protocol.strategies} - {None}) > 1:
        return False
    return len({_switch_time(s, protocol.trial.follow_up) for s in protocol.strategies} - {None}) >= least


def switch_times_figure(result: Result, *, horizon: int | None = None, event: str | None = None) -> Figure:
    """The risk at `horizon` against the time at which treatment starts, from `always` to `never`.

    It draws the strategies that start at a fixed time (`window = [s, s]`) and stay on treatment.
    """
    protocol, follow_up = result.protocol, result.protocol.trial.follow_up
    if not has_switch_times(result):
        raise InputError(
            "This needs two strategies that start one treatment at different fixed times. "
            'Add some with rule = "start" and window = [s, s].',
            "strategies",
        )
    horizon, event = horizon_of(result, horizon), choose(event, events_of(result), "event")
    times = {s.name: time for s in protocol.strategies if (time := _switch_time(s, follow_up)) is not None}
    points = (
        result.risks.filter(pl.col("strategy").is_in(list(times)), event=event, horizon=horizon)
        .select(
            "strategy", "horizon", "risk", "lower", "upper", start=pl.col("strategy").replace_strict(times)
        )
        .sort("start")
    )
    what = f"{event_words(event, result)} at {duration(horizon, protocol.unit)}"
    spec = _switches(tuple(sorted(set(times.values()))), follow_up, f"Risk of {what} (%)", protocol.unit)
    caption = (
        f"The risk of {what} by when treatment starts{world_words(result)}"
        f"{parts.whiskers(points)}. A rising line means a lower risk after an early start."
    )
    return Figure(spec, {"risks": rows(points)}, caption)


@template
def _switches(times: tuple[int, ...], never: int, title: str, unit: str) -> alt.LayerChart:
    axis = alt.Axis(
        title=f"Start of treatment ({units(unit)} after time zero)",
        values=list(times),
        labelExpr=f"datum.value == {never} ? 'never' : format(datum.value, 'd')",
    )
    return _points("start", axis, title)


def _points(field: str, axis: alt.Axis, title: str) -> alt.LayerChart:
    """Each strategy's risk and its limits, joined along `field`."""
    axis["labelFlush"], axis["labelOverlap"], axis["grid"] = False, "greedy", False
    x = alt.X(f"{field}:Q", scale=alt.Scale(zero=False, nice=False, padding=24), axis=axis)
    y, color = parts.measure_axis("risk", title, "risk"), alt.value(parts.OTHER_COLOURS[4])
    tooltip = parts.estimate_tips("risk", "risk", strategy="Strategy", horizon="Time|d")
    base = parts.marks("risks").encode(x=x)
    return parts.frame(
        base.mark_line(color=parts.NEUTRAL, strokeWidth=1, aria=False).encode(y=y),
        base.mark_rule(strokeWidth=2).encode(y="lower:Q", y2="upper:Q", color=color, tooltip=tooltip),
        base.mark_circle(size=80, opacity=1).encode(y=y, color=color, tooltip=tooltip),
    )


def has_values(result: Result) -> bool:
    """Whether the strategies have at least two different `value`s."""
    return len({each.value for each in result.protocol.strategies} - {None}) > 1


def _by_value(result: Result, horizon: int | None, event: str | None) -> Figure:
    protocol = result.protocol
    horizon, event = horizon_of(result, horizon), choose(event, events_of(result), "event")
    values = {each.name: each.value for each in protocol.strategies if each.value is not None}
    value = pl.col("strategy").replace_strict(values, default=None, return_dtype=pl.Float64)
    points = (
        result.risks.filter(event=event, horizon=horizon)
        .select("strategy", "horizon", "risk", "lower", "upper", value=value)
        .drop_nulls("value")
        .sort("value")
    )
    what = f"{event_words(event, result)} at {duration(horizon, protocol.unit)}"
    caption = (
        f"The risk of {what} by the value of each strategy{scope_words(protocol)}{world_words(result)}"
        f"{parts.whiskers(points)}."
    )
    if "strategy_value" in parse_formula(protocol.estimate.outcome_model or "1").columns:
        caption += " The outcome model sets the shape of the line."
    spec = _values(tuple(sorted(set(values.values()))), f"Risk of {what} (%)")
    return Figure(spec, {"risks": rows(points)}, caption)


@template
def _values(values: tuple[float, ...], title: str) -> alt.LayerChart:
    axis = alt.Axis(title="Value of the strategy", values=list(values), format="~r")
    return _points("value", axis, title)


def dose_response_figure(
    result: Result, *, exposure: str | None = None, horizon: int | None = None, event: str | None = None
) -> Figure:
    """The risk of `event` at `horizon` against each strategy's `value`, such as a threshold or a duration.

    Without values, or for an `exposure`, it is each event's hazard ratio against the dose of treatment in a
    marginal structural model.
    """
    if exposure is None and has_values(result):
        return _by_value(result, horizon, event)
    table = result.dose_response
    if table.is_empty():
        raise InputError(
            'A dose–response curve needs strategies with a `value`, or method = "msm" and a dose in the '
            "outcome model, such as cumulative or average.",
            "estimate.outcome_model",
        )
    exposure = choose(exposure, table["exposure"].unique(maintain_order=True).to_list(), "exposure")
    events = {event: event_words(event, result) for event in events_of(result)}
    curves = table.filter(exposure=exposure).select(pl.col("event").replace(events), "dose", *parts.LIMITS)
    intervals = units(result.protocol.unit)
    titles = {
        "cumulative": f"{capital(intervals)} treated so far",
        "average": f"Share of {intervals} treated",
        "latest intervals treated": f"{capital(intervals)} treated, counting back from the present one",
    }
    shading = "; shading is the 95% interval" if curves["lower"].is_not_null().any() else ""
    caption = "The hazard of each event at each dose against no treatment, in the shape that the model allows"
    title, ticks = titles.get(exposure, exposure), parts.ticks(curves, "ratio")
    spec = _doses(tuple(events.values()), title, exposure != "average", ticks)
    return Figure(spec, {"doses": rows(curves), "no_effect": [{"estimate": 1}]}, f"{caption}{shading}.")


@template
def _doses(events: tuple[str, ...], title: str, whole: bool, ticks: parts.Ticks) -> alt.LayerChart:
    axis = alt.Axis(
        title=title, grid=False, tickCount=6, tickMinStep=int(whole), format="d" if whole else "~%"
    )
    x = alt.X("dose:Q", scale=alt.Scale(nice=False), axis=axis)
    y = parts.log_axis("estimate", "Hazard ratio", ticks)
    color = parts.colour(events, "event", parts.OTHER_COLOURS, **parts.LINE_KEY)
    tooltip = parts.estimate_tips("ratio", event="Event", dose="Dose|~r")
    return parts.frame(
        parts.band(parts.marks("doses"), x, color),
        parts.rule(parts.marks("no_effect"), dashed=False, y=y),
        *parts.curves(parts.marks("doses"), x, y, color, tooltip),
    )
