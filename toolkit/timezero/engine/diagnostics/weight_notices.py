"""Warnings about one strategy's weights."""

from collections.abc import Iterator

import numpy as np

from timezero.base.notices import Notice, Whom, caution, serious
from timezero.engine.clones.arms import Arm
from timezero.engine.clones.cells import Cells
from timezero.engine.diagnostics.counts import effective_sizes
from timezero.engine.diagnostics.positivity import ratios
from timezero.engine.diagnostics.steps import KINDS
from timezero.engine.diagnostics.thresholds import (
    EFFECTIVE_SHARE,
    EFFECTIVE_SIZE,
    HEAVIEST,
    HEAVY_SHARE,
    SERIOUS_EFFECTIVE_SIZE,
    SERIOUS_WEIGHT_KEPT,
    WEIGHT_KEPT,
    WEIGHT_TRUNCATED,
)
from timezero.engine.run.plan import Plan
from timezero.engine.weights.truncation import Weighted

_UNTRUNCATED = {"weights.truncate": None, "weights.cap": None}
_STEPS = {"treatment": "deviating", "lost": "loss", "competing": "the competing event"}


def strategy_of(arm: Arm) -> str | None:
    """The arm's name; None for the people as observed."""
    return None if arm.clones.strategy is None else arm.name


def about_weights(plan: Plan, weighted: Weighted) -> Iterator[Notice]:
    yield from (deadline := list(_deadline(weighted, plan.key_of(weighted.arm.name))))
    if plan.method.uses_weights:
        if not any(notice.code == "deadline_truncated" for notice in deadline):
            yield from _truncation(weighted)
        yield from _positivity(weighted)
        yield from _precision(weighted)


def _deadline(weighted: Weighted, key: str) -> Iterator[Notice]:
    """Warn if nobody starts at a deadline, or if truncation leaves those who do under 80% of their weight."""
    arm, clones = weighted.arm, weighted.arm.clones
    if clones.strategy is None or clones.start is None:
        return
    deadline = clones.deadline
    waited = (deadline < np.minimum(clones.faced, clones.limit)) & (clones.start >= deadline)
    starts = waited & (clones.start == deadline)
    if waited.any() and not starts.any():
        when = () if clones.strategy.when else (int(deadline[0]),)
        remedies = [{f"{key}.grace": "uniform"}] if clones.grace is not None and not clones.is_uniform else []
        yield serious(
            "positivity.deadline",
            f"{key}.window",
            *remedies,
            strategy=arm.name,
            deadline=when,
            rule=clones.strategy.rule,
        )
    kept = np.flatnonzero(starts & (deadline < arm.layout.lengths))
    if clones.grace is not None and weighted.is_truncated and len(kept):
        raw = weighted.raw.at(Cells(kept, deadline[kept]))
        if (share := weighted.clip(raw).sum() / raw.sum()) < WEIGHT_KEPT:
            yield serious(
                "deadline_truncated",
                "weights.truncate",
                _UNTRUNCATED,
                {f"{key}.grace": "uniform"},
                strategy=arm.name,
                share=1 - share,
                rule=clones.strategy.rule,
            )


def _truncation(weighted: Weighted) -> Iterator[Notice]:
    """Warn if Σ max(untruncated − truncated, 0) / Σ untruncated, over the arm's rows, is more than a
    tenth."""
    if (
        weighted.clipped_count
        and (share := weighted.extent.removed / weighted.extent.raw_total) > WEIGHT_TRUNCATED
    ):
        yield serious(
            "heavy_truncation",
            "weights.truncate",
            _UNTRUNCATED,
            strategy=strategy_of(weighted.arm),
            share=share,
        )


def _positivity(weighted: Weighted) -> Iterator[Notice]:
    """Warn if a censoring step changes the total weight by over a fifth, or stabilised weights stray from
    1."""
    for kind, ratio in zip(KINDS, ratios(weighted.raw), strict=True):
        if len(off := np.flatnonzero((ratio < WEIGHT_KEPT) | (ratio > 1 / WEIGHT_KEPT))):
            worst = off[np.argmax(np.abs(np.log(np.maximum(ratio[off], 1e-300))))]
            yield (caution if SERIOUS_WEIGHT_KEPT <= ratio[worst] <= 1 / SERIOUS_WEIGHT_KEPT else serious)(
                "positivity.total",
                f"weights.{kind}",
                strategy=strategy_of(weighted.arm),
                step=_STEPS[kind],
                intervals=tuple(off),
                ratio=ratio[worst],
                worst=(worst,) * (len(off) > 1),
            )
    raw = weighted.raw
    numerators = sum(fit.model.is_numerator for fit in raw.fits)
    is_stabilised = raw.arm.clones.strategy is None and 0 < numerators == len(raw.fits) / 2
    if is_stabilised and raw.arm.layout.size:
        lengths = raw.arm.layout.lengths  # A target population scales every weight by its h.
        mean = weighted.extent.raw_total / (lengths.sum() if raw.tilt is None else lengths @ raw.tilt.values)
        if not WEIGHT_KEPT < mean < 1 / WEIGHT_KEPT:
            yield serious("positivity.mean", "weights.treatment", mean=mean)


def _precision(weighted: Weighted) -> Iterator[Notice]:
    """Warn if Kish's size (Σ w)² / Σ w² is small in some interval, or five people carry a quarter of Σ w."""
    arm, layout = weighted.arm, weighted.arm.layout
    sizes, present = effective_sizes(weighted), layout.at_risk
    if len(
        small := np.flatnonzero(
            (present > 0) & ((sizes < EFFECTIVE_SIZE) | (sizes < EFFECTIVE_SHARE * present))
        )
    ):
        kind, threshold = "small_effective_size.share", EFFECTIVE_SHARE
        if (sizes[small] < EFFECTIVE_SIZE).any():
            kind, threshold = "small_effective_size", EFFECTIVE_SIZE
        yield (serious if sizes[small].min() < SERIOUS_EFFECTIVE_SIZE else caution)(
            kind, "trial.follow_up", strategy=strategy_of(arm), threshold=threshold, intervals=tuple(small)
        )
    if not (layout.size and weighted.raw.fits):
        return
    totals = weighted.by_person
    heaviest = np.argsort(totals)[: -HEAVIEST - 1 : -1]
    if (
        np.count_nonzero(totals) >= 20 * HEAVIEST
        and (share := totals[heaviest].sum() / totals.sum()) > HEAVY_SHARE
    ):
        cohort = arm.zeros.cohort
        yield caution(
            "heavy_people",
            "weights.truncate",
            strategy=strategy_of(arm),
            whom=Whom.of(cohort.ids(cohort.bounds[heaviest])),
            share=share,
        )
