"""`Figure`: a chart whose spec is built once and whose rows are replaced as the result changes."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import polars as pl
import polars.selectors as cs

if TYPE_CHECKING:
    import altair as alt

Spec = dict[str, Any]
Rows = list[dict[str, Any]]

# Pixels that a row of facets needs beside and between its plots, and above and below them.
FACET_MARGINS = {"left": 62, "between": 16, "vertical": 100}


@dataclass(frozen=True)
class Figure:
    """A Vega-Lite spec over named data, the rows for each name, and a line on how to read it.

    `spec` is shared between figures, so copy it before changing it. It is either one view that fits its
    `width` and `height`, axes, legend and risk table included, or one row of facets, which Vega-Lite cannot
    fit. Then `spec["usermeta"]["facets"]` holds their `count` and margins: `sized` shows the arithmetic.
    Neutral marks are mid-grey, and text marks take `config.text.color`, so that any theme can be laid over.
    """

    spec: Spec
    datasets: dict[str, Rows]
    caption: str

    def sized(self, width: int, height: int | None = None) -> Spec:
        """The spec for a box of this many pixels in all. Without a height, it keeps its own."""
        facets = self.spec.get("usermeta", {}).get("facets")
        if facets is None:
            return {**self.spec, "width": width, "height": height or self.spec["height"]}
        plot = dict(self.spec["spec"])
        plot["width"] = max(40, (width - facets["left"]) // facets["count"] - facets["between"])
        if height is not None:
            plot["height"] = max(40, height - facets["vertical"])
        return {**self.spec, "spec": plot}

    @property
    def chart(self) -> "alt.TopLevelMixin":
        """A plain Altair chart with the rows inside."""
        from timezero.charts.static import offline_chart

        return offline_chart(json.loads(json.dumps({**self.spec, "datasets": self.datasets})), self.caption)


def rows(frame: pl.DataFrame) -> Rows:
    """A frame as JSON-safe rows: what is not a finite number is null, and a date is text."""
    return frame.with_columns(
        pl.when(cs.float().is_finite()).then(cs.float()), cs.temporal().cast(pl.String)
    ).to_dicts()
