"""Several answers in one picture: estimands, named results, subgroups, and a forest plot."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import altair as alt
import polars as pl

from timezero.charts import parts
from timezero.charts.figure import Figure, rows, template
from timezero.charts.incidence import contrast_curves
from timezero.errors import InputError, quoted
from timezero.protocol import Protocol
from timezero.words.estimands import METHODS, estimand_name
from timezero.words.lookup import choose, event_words, events_of, strategies_of
from timezero.words.numbers import capital, measure_title, with_interval

if TYPE_CHECKING:
    from timezero.results.result import Result


def _shared(results: Mapping[str, "Result"]) -> tuple[tuple[str, ...], str, int]:
    """The strategies of all the results, their common unit of time, and the longest follow-up."""
    if not results:
        raise InputError("There is nothing to compare. Give at least one result.")
    units = {result.protocol.unit for result in results.values()}
    if len(units) > 1:
        raise InputError(f"These results count time in {quoted(sorted(units))}. Compare those with one unit.")
    names = dict.fromkeys(name for result in results.values() for name in strategies_of(result))
    return tuple(names), units.pop(), max(result.protocol.trial.follow_up for result in results.values())


def _curves(result: "Result", event: str | None, measure: str) -> pl.DataFrame:
    event = choose(event, events_of(result), "event")
    if measure == "risk":
        risks = result.risks.filter(event=event)
        curves = risks.select("strategy", "horizon", pl.col("risk").alias("estimate"), "lower", "upper")
    else:
        curves = contrast_curves(result, event, measure)
    return curves.with_columns(event=pl.lit(event_words(event, result)))


def _risk_title(curves: pl.DataFrame) -> str:
    events = curves["event"].unique()
    return f"Risk of {events[0]} (%)" if len(events) == 1 else "Risk (%)"


def _named(
    results: "Mapping[str, Result] | Sequence[Result]", name: Callable[[Protocol], str], what: str
) -> Mapping[str, "Result"]:
    if isinstance(results, Mapping):
        return results
    named = {name(result.protocol): result for result in results}
    if len(named) < len(results):
        raise InputError(f"Two of these results have the same {what}. Name them: {{'name': result, …}}.")
    return named


def methods_figure(
    results: "Mapping[str, Result] | Sequence[Result]", *, event: str | None = None, bands: bool = True
) -> Figure:
    """Weighting, the g-formula and TMLE on one trial: a panel for each strategy, a colour for each."""
    results = _named(results, lambda protocol: capital(METHODS[protocol.estimate.method]), "method")
    names, unit, follow_up = _shared(results)
    curves = pl.concat(
        _curves(result, event, "risk").with_columns(method=pl.lit(name)) for name, result in results.items()
    ).with_columns(panel="strategy", order=parts.place("strategy", names))
    caption = (
        "The methods lean on different models: where their curves part, doubt at least one of those models."
    )
    spec = _methods(tuple(results), names, _risk_title(curves), unit, follow_up, bands)
    return Figure(spec, {"risks": rows(curves)}, caption)


@template
def _methods(
    methods: tuple[str, ...], names: tuple[str, ...], title: str, unit: str, follow_up: int, bands: bool
) -> alt.FacetChart:
    x, y = parts.time_axis(unit, follow_up, most=4), parts.measure_axis("risk", title)
    color = parts.colour(methods, "method", parts.OTHER_COLOURS, **parts.LINE_KEY)
    tooltip = [*parts.tips(method="Method", strategy="Strategy"), *parts.estimate_tips("risk")]
    shading = [parts.band(alt.Chart(), x, color, 0.1)] if bands else []
    return parts.side_by_side([*shading, *parts.curves(alt.Chart(), x, y, color, tooltip)], "risks", names)


def estimands_figure(results: "Mapping[str, Result] | Sequence[Result]") -> Figure:
    """The outcome's risk under each estimand, side by side on one scale. A list is labelled by estimand."""
    results = _named(results, estimand_name, "estimand")
    names, unit, follow_up = _shared(results)
    curves = pl.concat(
        _curves(result, None, "risk").with_columns(panel=pl.lit(name), order=order)
        for order, (name, result) in enumerate(results.items())
    )
    caption = "Each panel asks a different question of the same trial, so they need not agree."
    return Figure(
        _panels(names, tuple(results), _risk_title(curves), unit, follow_up), {"risks": rows(curves)}, caption
    )


def subgroups_figure(result: "Result", *, event: str | None = None) -> Figure:
    """The risk of `event` under each strategy, one panel for each level of `estimate.modifier`."""
    protocol, event = result.protocol, choose(event, events_of(result), "event")
    modifier = protocol.estimate.modifier
    if modifier is None:
        raise InputError("This result has no subgroups. Name a baseline column.", "estimate.modifier")
    curves = result.subgroup_risks.filter(event=event).select(
        "strategy",
        "horizon",
        "lower",
        "upper",
        estimate="risk",
        event=pl.lit(event_words(event, result)),
        panel=pl.lit(f"{modifier} = ") + pl.col("level").cast(pl.String).fill_null("missing"),
    )
    levels = tuple(curves["panel"].unique(maintain_order=True))
    spec = _panels(
        strategies_of(result), levels, _risk_title(curves), protocol.unit, protocol.trial.follow_up
    )
    caption = f"The effect differs by {modifier} if the gap between the curves differs between the panels."
    return Figure(spec, {"risks": rows(curves.with_columns(order=parts.place("panel", levels)))}, caption)


@template
def _panels(
    names: tuple[str, ...], panels: tuple[str, ...], title: str, unit: str, follow_up: int
) -> alt.FacetChart:
    x, y = parts.time_axis(unit, follow_up, most=4), parts.measure_axis("risk", title)
    color = parts.colour(names, **parts.LINE_KEY)
    tooltip = [*parts.tips(strategy="Strategy", event="Event"), *parts.estimate_tips("risk")]
    layers = [parts.band(alt.Chart(), x, color), *parts.curves(alt.Chart(), x, y, color, tooltip)]
    return parts.side_by_side(layers, "risks", panels)


def overlay_figure(
    results: Mapping[str, "Result"], *, measure: str = "risk", event: str | None = None, bands: bool = False
) -> Figure:
    """Named results on one pair of axes: the `"risk"` of each one's outcome (or `event`), or a contrast."""
    names, unit, follow_up = _shared(results)
    title = None if measure == "risk" else measure_title(measure, unit)
    curves = pl.concat(
        _curves(result, event, measure).with_columns(result=pl.lit(name)) for name, result in results.items()
    )
    datasets = {
        "curves": rows(curves),
        "bands": rows(curves) if bands else [],
        "no_effect": [{"estimate": int(measure == "ratio")}],
    }
    if measure == "risk":
        caption = "Colour is the strategy and the dash is the analysis: lines that lie together agree."
    else:
        names = tuple(curves["strategy"].unique(maintain_order=True))
        caption = "Each colour is one analysis, against its own first strategy; the grey line is no effect."
    spec = _overlay(names, tuple(results), measure, title or _risk_title(curves), unit, follow_up)
    return Figure(spec, datasets, caption)


@template
def _overlay(
    names: tuple[str, ...], results: tuple[str, ...], measure: str, title: str, unit: str, follow_up: int
) -> alt.LayerChart:
    x, y = parts.time_axis(unit, follow_up), parts.measure_axis(measure, title)
    if measure == "risk":
        color, dash = (
            parts.colour(names, **parts.LINE_KEY),
            parts.dashes(results, "result"),
        )
    else:
        color = parts.colour(results, "result", parts.OTHER_COLOURS, **parts.LINE_KEY)
        dash = parts.dashes(names, "strategy")
    tooltip = [
        *parts.tips(result="Analysis", strategy="Strategy", event="Event"),
        *parts.estimate_tips(measure),
    ]
    return parts.frame(
        parts.band(parts.marks("bands"), x, color, 0.1, detail=["result:N", "strategy:N"]),
        parts.rule(parts.marks("no_effect"), dashed=False, y=y),
        *parts.curves(parts.marks("curves"), x, y, color, tooltip, strokeDash=dash),
    )


def forest_figure(
    table: pl.DataFrame, *, label: str = "label", measure: str = "difference", title: str | None = None
) -> Figure:
    """One line for each row of `table`: its `label`, and `estimate` from `lower` to `upper`.

    `measure` sets the scale: `"difference"` in percentage points, `"ratio"` on a log scale, `"time_lost"` as
    it is. Rows whose optional column `causal` is false are hollow and marked as not causal.
    """
    usual = measure_title(measure, "interval")
    if absent := [name for name in (label, "estimate", "lower", "upper") if name not in table.columns]:
        raise InputError(
            f"A forest plot needs the column {quoted(absent)}. The table has {quoted(table.columns, 12)}."
        )
    values = pl.col("estimate", "lower", "upper").cast(pl.Float64)
    texts = [
        with_interval(value, low, high, measure) for value, low, high in table.select(values).iter_rows()
    ]
    causal = pl.col("causal") if "causal" in table.columns else pl.lit(True)
    lines = table.select(
        pl.when(values > 0).then(values) if measure == "ratio" else values,
        label=pl.col(label).cast(pl.String)
        + pl.when(causal).then(pl.lit("")).otherwise(pl.lit(" (not causal)")),
        causal=causal,
        text=pl.Series(texts, dtype=pl.String),
    ).with_row_index("line")
    datasets = {"estimates": rows(lines), "no_effect": [{"estimate": int(measure == "ratio")}]}
    caption = "Each point is an estimate with its 95% interval; the grey line is no effect."
    return Figure(_forest(measure, title or usual, table.height), datasets, caption)


@template
def _forest(measure: str, title: str, lines: int) -> alt.LayerChart:
    x = parts.across(parts.measure_axis(measure, title))
    y, base, ink = alt.Y("line:O", axis=None), parts.marks("estimates"), parts.OTHER_COLOURS[4]
    tooltip = parts.tips(label="Analysis", text="Estimate (95% interval)")
    tone = alt.condition("datum.causal", alt.value(ink), alt.value(parts.NEUTRAL))
    fill = alt.condition("datum.causal", alt.value(ink), alt.value("transparent"))
    return parts.frame(
        parts.rule(parts.marks("no_effect"), dashed=False, x=x),
        base.mark_rule(strokeWidth=1.5).encode(x="lower:Q", x2="upper:Q", y=y, stroke=tone, tooltip=tooltip),
        base.mark_point(size=60, opacity=1).encode(x=x, y=y, stroke=tone, fill=fill, tooltip=tooltip),
        base.mark_text(align="right", dx=-10, limit=240).encode(
            x=alt.value(0), y=y, text="label:N", tooltip=tooltip
        ),
        base.mark_text(align="left", dx=10).encode(x=alt.value("width"), y=y, text="text:N"),
        height=50 + 26 * lines,
    )
