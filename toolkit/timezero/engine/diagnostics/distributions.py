"""The weights and the fitted probabilities, summarised so that no chart needs a person's row."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import polars as pl

from timezero.engine.diagnostics.counts import kish
from timezero.engine.kernels.running import blocks, blocks_by, each_block, summed
from timezero.engine.weights.fitting import ModelFit, StratumFit
from timezero.engine.weights.product import KEPT_WEIGHTS, ArmWeights
from timezero.engine.weights.strata import OF_TREATMENT
from timezero.engine.weights.truncation import Weighted

_DOING = "Summing up the weights"
_BINS = 40
_MOST_PANELS = 6
_QUARTILES = {"min": 0.0, "q1": 0.25, "median": 0.5, "q3": 0.75, "max": 1.0}


def summary(arms: Sequence[Weighted]) -> pl.DataFrame:
    """Summarise each arm's final weights w over all its N cells.

    mean = Σ w / N,    sd² = (Σ w² − (Σ w)² / N) / (N − 1),    effective_size = (Σ w)² / Σ w²
    """
    rows = []
    for weighted in arms:
        total, squares = (each.sum() for each in weighted.moments)
        spread: list[float | None] = [None] * 4
        if size := weighted.arm.layout.size:
            sd = np.sqrt(max(squares - total**2 / size, 0) / max(size - 1, 1))
            spread = [total / size, sd, weighted.extent.least, weighted.extent.most]
        rows.append((weighted.arm.name, size, *spread, float(kish(total, squares)), weighted.clipped_count))
    numbers = dict.fromkeys(("mean", "sd", "min", "max", "effective_size"), pl.Float64)
    schema = {"strategy": pl.String, "rows": pl.Int64, **numbers, "truncated": pl.Int64}
    return pl.DataFrame(rows, schema, orient="row")


def histogram(arms: Sequence[ArmWeights]) -> pl.DataFrame:
    """Count the untruncated weights in bins of equal width on the log scale, shared by the strategies."""
    ends = [raw.remember("range", partial(_range, raw)) for raw in arms if raw.arm.layout.size] or [
        (1.0, 1.0)
    ]
    low, high = np.log(np.maximum([np.min(ends), np.max(ends)], 1e-300))
    margin = max(0.2 - (high - low), 0) / 2 + 1e-9
    edges = np.exp(np.linspace(low - margin, high + margin, _BINS + 1))

    def rows(raw: ArmWeights) -> np.ndarray:
        def count(first: int, last: int) -> tuple[np.ndarray]:
            return (np.histogram(raw.between(first, last), edges)[0],)

        return raw.remember(("histogram", low, high), lambda: summed(count, raw.arm.layout.spans, _DOING)[0])

    return pl.concat(
        pl.DataFrame({"strategy": raw.arm.name, "lower": edges[:-1], "upper": edges[1:], "rows": rows(raw)})
        for raw in arms
    )


def _range(raw: ArmWeights) -> tuple[float, float]:
    return Weighted(raw, None, None).extent[:2]


def over_time(arms: Sequence[Weighted]) -> pl.DataFrame:
    """Tabulate the mean, extremes and quartiles of each arm's final weights, by interval."""
    return pl.concat(_over_time(weighted) for weighted in arms)


def _over_time(weighted: Weighted) -> pl.DataFrame:
    """Interpolate each quantile q linearly at rank q (N − 1) among an interval's N sorted weights."""
    raw, present = weighted.raw, weighted.arm.layout.at_risk
    k = np.flatnonzero(present)
    ranks = np.outer(present[k] - 1, list(_QUARTILES.values()))

    def neighbours() -> np.ndarray:
        """Return the raw weights on either side of each quantile. Shape: 2 × intervals × quantiles.

        Truncation clips the weights but never reorders them, so these serve for any truncation.
        """
        found = np.empty((2, len(k), len(_QUARTILES)))
        for index, values in _sorted_by_interval(raw):
            found[:, index] = values[np.array([np.floor(ranks[index]), np.ceil(ranks[index])], int)]
        return found

    below, above = weighted.clip(raw.remember("quartiles", neighbours))
    quartiles = dict(zip(_QUARTILES, (below + ranks % 1 * (above - below)).T, strict=True))
    table = pl.DataFrame(
        {"followup": k, "rows": present[k], **quartiles, "mean": weighted.moments[0][k] / present[k]}
    )
    return table.select(pl.lit(weighted.arm.name).alias("strategy"), pl.all())


def _sorted_by_interval(raw: ArmWeights) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each interval that has cells, with their sorted weights. A pass gathers several intervals."""
    layout = raw.arm.layout
    starts, rank = np.append(0, np.cumsum(layout.at_risk)), np.empty(len(layout.lengths), np.int32)
    rank[np.argsort(-layout.lengths, kind="stable")] = np.arange(len(rank))  # Its place in every interval.

    def gathered(low: int, high: int) -> list[np.ndarray]:
        values = np.empty(starts[high] - starts[low])

        def fill(first: int, last: int) -> None:
            zero, k = layout.block(first, last).cells
            own = np.flatnonzero((low <= k) & (k < high))
            values[starts[k[own]] - starts[low] + rank[zero[own]]] = raw.between(first, last)[own]

        each_block(fill, layout.spans, _DOING)
        parts = np.split(values, starts[low + 1 : high] - starts[low])
        each_block(lambda index, _: parts[index].sort(), blocks(len(parts), 1), _DOING)
        return parts

    for low, high in blocks_by(starts, max(KEPT_WEIGHTS, layout.size // 6)):
        yield from ((k, values) for k, values in enumerate(gathered(low, high), low) if len(values))


def overlap(fits: Sequence[ModelFit]) -> pl.DataFrame:
    """Count the fitted probabilities of treatment in bins, among the treated and the untreated rows.

    Each stratum of a model of treatment has its own bins, unless so many are fitted that they are pooled.
    Among more than two levels each treatment has its own, and `treated` means that it was the one taken.
    """
    groups: dict[str, list[tuple[StratumFit, int]]] = {}
    for kind in OF_TREATMENT:
        own = [fit for fit in fits if fit.model.kind == kind and not fit.model.is_numerator]
        strata = [stratum for fit in own for stratum in fit.strata if stratum.varies]
        for stratum in strata:
            cohort = stratum.model.zeros.cohort
            parts = ["time zero" * (kind == "assignment"), stratum.where * (len(strata) <= _MOST_PANELS)]
            where = ", ".join(filter(None, parts)) or "all rows"
            for index, level in enumerate(cohort.levels.gather(stratum.categories[1:])):
                name = f"{where}: {cohort.columns.treatment} = {level}" if len(cohort.levels) > 2 else where
                groups.setdefault(name, []).append((stratum, index))
    schema = {"stratum": pl.String, "treated": pl.Boolean, "lower": pl.Float64, "upper": pl.Float64}
    tables = [pl.DataFrame(schema={**schema, "rows": pl.Int64})]
    for name, group in groups.items():
        probability = np.concatenate([stratum.probability()[index] for stratum, index in group])
        response = np.concatenate([stratum.response[index] for stratum, index in group]) == 1
        low, high = np.floor(probability.min() * 50) / 50, np.ceil(probability.max() * 50) / 50
        edges = np.linspace(low, max(high, low + 0.02), _BINS + 1)
        for treated in (False, True):
            rows = np.histogram(probability[response == treated], edges)[0]
            columns = {
                "stratum": name,
                "treated": treated,
                "lower": edges[:-1],
                "upper": edges[1:],
                "rows": rows,
            }
            tables.append(pl.DataFrame(columns))
    return pl.concat(tables)
