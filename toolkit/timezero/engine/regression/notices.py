"""Warnings that TMLE's influence-curve intervals are too narrow."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from timezero.base.notices import Notice, caution, serious
from timezero.engine.clones.arms import Estimand
from timezero.engine.clones.censoring import DEVIATED, LOST
from timezero.engine.estimate.curves import Curves
from timezero.engine.regression.sweep import Sweep
from timezero.engine.weights.truncation import Weighted

_UNDERSTATED = 1.5
"""The factor by which a standard error may fall short of what the outcome model expects."""


def unweighted_steps(arms: tuple[Weighted, ...], estimand: Estimand) -> Iterator[Notice]:
    """Warn of each step that censors clones and has no model: the influence curve leaves it out."""
    absent = {}
    for each in arms:
        fate = each.arm.clones.fate
        censors = {"treatment": fate == DEVIATED, "lost": fate == LOST}
        if estimand.effect == "controlled_direct":
            censors["competing"] = (fate > 0) & (fate != estimand.outcome)
        for kind, which in censors.items():
            if which.any() and each.raw.model(kind) is None:
                absent[f"weights.{kind}"] = True
    for key in absent:
        yield caution("narrow_intervals.unweighted", key, {"estimate.intervals": "bootstrap"})


def unseen_events(
    sweeps: Sequence[Sweep], curves: Curves, zeros: float, names: Sequence[str], events: Sequence[str]
) -> Iterator[Notice]:
    """Warn when a few heavy clones happen to have no event, so that a risk and its error are both too small.

        seen variance + Σ_k [Σ w² p (1 − p) − Σ w² (y − p)²] / n²  >  1.5² × seen variance

    p is the outcome model's hazard, w a clone's weight, and n the number of time `zeros`.
    """
    assert curves.influence is not None
    values = curves.influence(slice(None))
    for name, sweep, risk, variances in zip(
        names, sweeps, curves.risk, np.vecdot(values, values), strict=True
    ):
        if not (known := int(np.isfinite(risk[0]).sum())):
            continue
        seen = variances[:, known - 1]
        missing = sum(each[: len(events)] for k, each in sweep.shortfall.items() if k < known) / zeros**2
        if doubtful := list(compress(events, seen + missing > _UNDERSTATED**2 * seen)):
            yield serious("narrow_intervals", "estimate.method", strategy=name, events=tuple(doubtful))
