"""Simultaneous 95% bands for risks and cumulative hazards, by normal multipliers."""

import numpy as np
import polars as pl

from timezero.base import memory, progress
from timezero.base.parallel import Workers
from timezero.engine.missing_cause.curves import RISK, limits_of
from timezero.engine.missing_cause.process import suprema
from timezero.engine.missing_cause.study import FEW, Study
from timezero.engine.missing_cause.tables import labelled, labels_of

KINDS = ("equal_precision", "hall_wellner")
SCHEMA = {
    **dict.fromkeys(["profile", "event", "measure", "band"], pl.String),
    **dict.fromkeys(["time", "estimate", "lower", "upper"], pl.Float64),
}
_EARLY_SHARE = 0.05


def band_times(study: Study, cause: int) -> np.ndarray:
    """The first time of a cause's bands, every failure time after it, and the last time.

    Normal theory fails at both ends of follow-up. So unless the protocol sets the range, it opens once
    `FEW` failures of the cause, and a twentieth of them, have been observed, and closes when only `FEW`
    people are at risk.
    """
    people = study.people
    seen = people.time[people.cause == cause]
    if study.section.band_range:
        start, end = (
            max(study.section.band_range[0], seen[0]),
            min(study.section.band_range[1], people.time[-1]),
        )
    elif len(seen) >= FEW:
        start, end = seen[max(FEW - 1, int(_EARLY_SHARE * len(seen)))], people.time[-FEW]
    else:
        return np.zeros(0)
    inside = people.times[(people.times > start) & (people.times < end)]
    return np.unique(np.r_[start, inside, end]) if start <= end else np.zeros(0)


def bands(study: Study, workers: Workers) -> pl.DataFrame:
    """Tabulate both kinds of band for every curve that has any.

        margin(t) = c v(t),    v = se(t) for equal precision,    v = 1 + n se(t)² for Hall–Wellner

    n is the number of people, and c is the 95th percentile of max_t |Σ_i ξ_i IF_i(t)| / v(t) over normal
    multipliers ξ. `limits_of` turns the margin into limits. Source: Bakoyannis, Zhang and Yiannoutsos,
    section 3.2, but with a risk's band on the log(−log(1 − risk)) scale.
    """
    people, section, frames = study.people, study.section, [pl.DataFrame(schema=SCHEMA)]
    ranges = [band_times(study, cause) for cause in range(len(people.causes))]
    curves, coefficients = 2 * len(ranges), len(study.hazards.influence)
    memory.require(
        22 * sum(map(len, ranges)) * (coefficients + len(ranges) + 40 * len(study.rows))
        + 8 * people.size * (3 * coefficients + 2 * curves),
        f"The bands of {curves * len(study.rows):,} curves at {len(people.times):,} times",
        "Use fewer profiles or terms, a narrower `band_range`, or rounded times.",
    )
    for profile, rows in study.rows.items():
        found, weighted = [], []
        progress.report(doing := f"Drawing the bands of '{profile}'")
        for curve in study.hazards.curves(rows):
            times = ranges[curve.cause]
            estimate = curve.estimate[people.position(times)]
            usable = (estimate > 0) & (estimate < (1 if curve.measure == RISK else np.inf))
            if usable.any():
                process = curve.process.at(people.position(times[usable]))
                se = process.standard_errors()
                widths = np.array([np.maximum(se, 1e-150), 1 + people.size * se**2])
                found.append((labels_of(study, profile, curve), times[usable], estimate[usable], widths))
                weighted.append((process, 1 / widths))
        if not found:
            continue
        largest = suprema(weighted, section.draws, section.seed, workers, doing)
        for (labels, times, estimate, widths), critical in zip(
            found, np.quantile(largest, 0.95, axis=-1), strict=True
        ):
            for kind, margin in zip(KINDS, critical[:, None] * widths, strict=True):
                lower, upper = limits_of(estimate, margin, labels["measure"])
                frames.append(
                    labelled(
                        {**labels, "band": kind}, time=times, estimate=estimate, lower=lower, upper=upper
                    )
                )
    return pl.concat(frames)


def at_horizons(bands: pl.DataFrame, horizons: tuple[float, ...]) -> pl.DataFrame:
    """Return the row of each band that is in force at each horizon within the band's range."""
    keys = ["profile", "event", "measure", "band"]
    ends = bands.group_by(keys, maintain_order=True).agg(start=pl.min("time"), end=pl.max("time"))
    wanted = ends.join(pl.DataFrame({"horizon": horizons}), how="cross", maintain_order="left_right")
    wanted = wanted.filter(pl.col("horizon").is_between("start", "end"))
    found = wanted.join_asof(bands, left_on="horizon", right_on="time", by=keys, check_sortedness=False)
    return found.drop("start", "end", "time")
