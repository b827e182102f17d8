"""Balance of the covariates across each censoring step, before and after weighting."""

from typing import TYPE_CHECKING

import altair as alt
import polars as pl

from timezero.charts import parts
from timezero.charts.figure import Figure, rows, template
from timezero.words.lookup import choose
from timezero.words.verdicts import BALANCE_THRESHOLD, step_words

if TYPE_CHECKING:
    from timezero.results.result import Result

_EDGE = 1.5
_NOTHING = "No weight model has covariates, so there is no balance to show."


def _step(table: pl.DataFrame, step: str | None) -> pl.DataFrame:
    if step is None:
        return table
    return table.filter(step=choose(step, table["step"].unique(maintain_order=True).to_list(), "step"))


def balance_figure(result: "Result", *, step: str | None = None, most: int = 12) -> Figure:
    """A Love plot: absolute standardised differences before and after weighting, the largest on top.

    It has every censoring step, or `step` alone, and the `most` covariates that are furthest from balance.
    """
    table = _step(result.balance, step).with_columns(pl.col("unweighted", "weighted").abs())
    steps = {name: f" ({step_words(name)})" for name in table["step"].unique()}
    label = pl.col("covariate") + pl.col("step").replace(steps) if len(steps) > 1 else pl.col("covariate")
    left = pl.col("left_to_outcome_model")
    table = table.with_columns(
        label=label + pl.when(left.any().over("covariate", "step")).then(pl.lit(" *")).otherwise(pl.lit(""))
    )
    worst = table.group_by("label").agg(pl.col("unweighted", "weighted").max())
    kept = worst.sort(
        pl.max_horizontal("unweighted", "weighted"), "label", descending=True, nulls_last=True
    ).head(most)
    labels = kept.sort("unweighted", "label", descending=True, nulls_last=True)["label"].to_list()
    points = table.filter(pl.col("label").is_in(labels)).select(
        "strategy",
        "label",
        "unweighted",
        "weighted",
        "noise",
        order=parts.place("label", labels),
        before=pl.col("unweighted").clip(upper_bound=_EDGE),
        after=pl.col("weighted").clip(upper_bound=_EDGE),
    )
    caption = (
        "Rings are before weighting, dots after: dots should be left of the dashes or on the grey of chance."
    )
    if worst.height > most:
        caption += f" These are the {most} largest of {worst.height}."
    if table["left_to_outcome_model"].any():
        caption += " * Left to the outcome model."
    datasets = {"balance": rows(points), "threshold": [{"after": BALANCE_THRESHOLD}]}
    spec = _love(parts.groups(result, table), len(labels))
    return Figure(spec, datasets, caption if labels else _NOTHING)


@template
def _love(names: tuple[str, ...], lines: int) -> alt.LayerChart:
    axis = alt.Axis(title="Absolute standardised difference (SD)", tickCount=5, format="~r", grid=False)
    x = alt.X("after:Q", scale=alt.Scale(domainMin=0), axis=axis)
    labels = alt.Axis(
        title=None, ticks=False, domain=False, labelLimit=150, labelPadding=8, grid=True, tickBand="extent"
    )
    y = alt.Y(
        "label:N",
        sort=alt.EncodingSortField("order", op="min"),
        axis=labels,
        scale=alt.Scale(paddingInner=0.3),
    )
    tooltip = parts.tips(
        strategy="Strategy",
        label="Covariate",
        unweighted="Unweighted|.3f",
        weighted="Weighted|.3f",
        noise="Standard error|.3f",
    )
    color = parts.colour(names, symbolType="circle", symbolStrokeWidth=4, symbolSize=20)
    base = parts.marks("balance").encode(
        y=y, yOffset=alt.YOffset("strategy:N", scale=alt.Scale(domain=list(names)))
    )

    def point(field: str, value: str, filled: bool) -> alt.Chart:
        shape = alt.ExprRef(f"datum.{value} > {_EDGE} ? 'triangle-right' : 'circle'")
        mark = base.mark_point(
            filled=filled, shape=shape, size=52 if filled else 36, opacity=1, strokeWidth=1.3
        )
        return mark.encode(x=f"{field}:Q", color=color, tooltip=tooltip)

    chance = base.transform_calculate(chance=f"min(2 * datum.noise, {_EDGE})")
    return parts.frame(
        chance.mark_rule(color=parts.NEUTRAL, strokeWidth=6, opacity=0.22, aria=False).encode(
            x="chance:Q", x2=alt.datum(0)
        ),
        parts.rule(parts.marks("threshold"), x=x),
        base.mark_rule(opacity=0.35, aria=False).encode(x="before:Q", x2="after:Q", color=color),
        point("before", "unweighted", False),
        point("after", "weighted", True),
        height=max(150, 75 + lines * min(40, 10 + 8 * len(names))),
    )


def balance_over_time_figure(
    result: "Result", *, covariate: str | None = None, step: str | None = None
) -> Figure:
    """One covariate's standardised difference in each interval: by default the furthest from balance."""
    protocol = result.protocol
    pooled = _step(result.balance, step).sort(pl.col("unweighted").abs(), descending=True, nulls_last=True)
    table = result.balance_over_time
    if pooled.height:
        covariate = choose(covariate, pooled["covariate"].unique(maintain_order=True).to_list(), "covariate")
        step = pooled.filter(covariate=covariate)["step"][0]
        table = table.filter(covariate=covariate, step=step)
    points = pl.concat(
        table.select("strategy", "followup", "noise", value=kind, curve=pl.lit(kind))
        for kind in ("weighted", "unweighted")
    )
    chance = (2 * pl.col("noise")).clip(upper_bound=_EDGE)
    datasets = {
        "balance": rows(points.with_columns(drawn=pl.col("value").clip(-_EDGE, _EDGE))),
        "chance": rows(table.select("strategy", "followup", lower=-chance, upper=chance)),
        "zero": [{"drawn": 0}],
    }
    title = f"Difference in {covariate} (SD)" if pooled.height else "Standardised difference (SD)"
    caption = _NOTHING
    if step is not None:
        caption = (
            f"Those who stay against those censored by {step_words(step)}: "
            "once weighted, the line should keep to the shading, which is what chance alone gives."
        )
    return Figure(
        _over_time(parts.groups(result, table), title, protocol.unit, protocol.trial.follow_up),
        datasets,
        caption,
    )


@template
def _over_time(names: tuple[str, ...], title: str, unit: str, follow_up: int) -> alt.LayerChart:
    x, y = parts.time_axis(unit, follow_up, "followup"), parts.value_axis("drawn", title)
    color, base = parts.colour(names, **parts.LINE_KEY), parts.marks("balance")
    tooltip = parts.tips(
        strategy="Strategy",
        followup="Time|d",
        curve="Curve",
        value="Difference|.3f",
        noise="Standard error|.3f",
    )
    fill = alt.condition("datum.curve == 'weighted'", alt.value(1), alt.value(0))
    return parts.frame(
        parts.band(parts.marks("chance"), x, color, 0.12),
        parts.rule(parts.marks("zero"), dashed=False, y=y),
        base.mark_line(strokeWidth=1.5).encode(
            x=x, y=y, color=color, strokeDash=parts.dashes(("weighted", "unweighted"), "curve")
        ),
        base.mark_circle(size=22, opacity=1, strokeWidth=1).encode(
            x=x,
            y=y,
            color=color,
            stroke=alt.Stroke("strategy:N", scale=color["scale"], legend=None),
            fillOpacity=fill,
            tooltip=tooltip,
        ),
    )
