"""Whether those who pass each censoring step make up for those whom it censors."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from timezero.engine.diagnostics.steps import KINDS, step_totals
from timezero.engine.weights.product import ArmWeights
from timezero.engine.weights.truncation import Weighted


def table(arms: Sequence[Weighted]) -> pl.DataFrame:
    """Tabulate `ratios` by strategy, interval and step, wherever there is one."""
    tables = []
    for raw in (weighted.raw for weighted in arms if weighted.arm.borrows is None):
        ratio = ratios(raw).T
        k, kind = np.nonzero(~np.isnan(ratio))
        columns = pl.DataFrame(
            {"followup": k, "step": pl.Series(KINDS).gather(kind), "ratio": ratio[k, kind]}
        )
        tables.append(columns.select(pl.lit(raw.arm.name).alias("strategy"), pl.all()))
    return pl.concat(tables)


def ratios(raw: ArmWeights) -> np.ndarray:
    """The total weight after each censoring step over the total before it, which should be near 1.

        ratio(k) = Σ_{cells that pass} W / P(pass) / Σ_{cells that face the step} W

    W is the untruncated weight on reaching the step, without numerators except in a marginal structural
    model. Within a uniform grace period, its whole factor takes the place of 1 / P(pass).
    Shape: `KINDS` × intervals, with NaN where the step is not modelled or nobody faces it.
    """
    k, is_msm = np.arange(raw.arm.zeros.follow_up), raw.arm.clones.strategy is None
    found = np.full((len(KINDS), len(k)), np.nan)
    if not raw.fits:
        return found
    totals = step_totals(raw)
    for kind, ratio, before, after in zip(KINDS, found, totals.before, totals.after, strict=False):
        is_modelled = np.full(len(k), raw.model(kind) is not None)
        if kind == "treatment":  # In a marginal structural model it censors nobody.
            is_modelled = np.any([which for _, which in raw.treatment_models(k)], axis=0) & (not is_msm)
        np.divide(after, before, out=ratio, where=is_modelled & (before > 0))
    return found
