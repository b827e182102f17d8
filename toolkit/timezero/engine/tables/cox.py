"""The table of the weighted Cox model, with errors that allow for the weight models."""

import numpy as np
import polars as pl

from timezero.base import memory
from timezero.base.errors import InputError
from timezero.engine.estimate.curves import Coefficients
from timezero.engine.estimate.outcome_design import KEY, OutcomeDesign
from timezero.engine.models.newton import Evaluation, aliases, maximise
from timezero.engine.run.plan import Plan
from timezero.engine.tables import ratios, tidy
from timezero.engine.tables.cox_rows import CoxPoint, CoxRows, cox_columns
from timezero.engine.weights.truncation import Weighted


def cox_table(plan: Plan, arms: tuple[Weighted, ...]) -> pl.DataFrame:
    """Each event's cause-specific Cox model on the weighted rows, with Efron's ties.

        λ_j(k | x) = λ_0j(k) exp(x'β_j)

    Terms in `followup` alone give way to the baseline hazard λ_0j. With inverse probability weights this is
    the marginal structural Cox model of Hernán, Brumback and Robins (2000).
    """
    model = cox_design(plan, arms)
    fitted = None if model is None else fit_coefficients(plan, model, arms)
    return tidy.coefficients(plan.estimand.events, fitted).with_columns(
        hazard_ratio=ratios.as_ratio("estimate")
    )


def cox_design(plan: Plan, arms: tuple[Weighted, ...]) -> OutcomeDesign | None:
    """The design of the Cox model, if the analysis has one."""
    model = ratios.summary_model(plan)
    if model is not None and any(w.raw.causes is not None for w in arms):
        raise InputError("A Cox model cannot count fractions of events. Use `hazard_ratios`.")
    return model


def fit_coefficients(plan: Plan, model: OutcomeDesign, arms: tuple[Weighted, ...]) -> Coefficients:
    """The coefficients (events × terms) and each person's influence on them (events × terms × people).

    The influence is I⁻¹ times the person's part of the score. A coefficient with no finite estimate is NaN.
    """
    kept, people = cox_columns(model), plan.zeros.cohort.people
    shape, has_errors = (len(plan.estimand.events), len(kept)), plan.protocol.estimate.intervals != "none"
    memory.require(
        8 * len(kept) * (people * (2 * shape[0] + 2) + 8 * sum(len(w.arm.ends.k) for w in arms))
        + 8 * len(plan.zeros) * len(model.of_zero)
        + 64 * min(sum(w.arm.layout.size for w in arms), 400_000),
        f"The Cox model, with {len(kept):,} terms for {people:,} people",
        "Use fewer terms, or a sample of the people.",
    )
    values, influence = np.full(shape, np.nan), np.zeros((*shape, people))
    events = [j for j in range(shape[0]) if any((w.raw.outcomes[j] == 1).any() for w in arms)]
    if len(kept) and events:
        plain = CoxRows(model, arms, None)
        (free, basis, lost), ranges = _basis(plain), plain.ranges()
        for event in events if free.any() else ():
            rows = CoxRows(model, arms, event)
            rounding = max(1e-12, 1e-14 * lost) * rows.weights.sum()
            point = _maximum(rows, basis, rounding)
            information = basis.T @ point.information @ basis
            inverse = basis @ np.linalg.pinv(information, rtol=1e-15, hermitian=True) @ basis.T
            if has_errors:
                influence[event] = inverse @ rows.scores(point, ratios.is_corrected(plan))
            # A coefficient with no finite estimate still moves in a further step, or has no information.
            sizes, axes = np.linalg.eigh(information)
            flat = np.abs(basis @ axes[:, sizes < rounding]).sum(axis=1)
            drift = (np.abs(inverse @ point.score) + flat) * ranges
            values[event] = np.where(free & (drift < 0.02), point.coefficients, np.nan)
    expanded = model.design.expanded[np.ix_(kept, kept)]
    values = np.where(np.isnan(values) @ (expanded.T != 0), np.nan, np.nan_to_num(values) @ expanded.T)
    terms = [model.design.names[index] for index in kept]
    return Coefficients(terms, values, expanded @ influence if has_errors else None)


def _basis(rows: CoxRows) -> tuple[np.ndarray, np.ndarray, float]:
    """Which columns vary within intervals in a way of their own, and a basis of them (columns × directions).

    The basis is orthonormal within intervals, which keeps a calendar year and its square from passing for a
    flat direction. The last result is how much it magnifies the rounding error of a sum of squares.
    """
    gram, squares = rows.variation()
    size = sum(weighted.arm.layout.size for _, weighted in rows.arms)
    varies = gram.diagonal() > np.maximum(1e-11 * squares, 1e-18 * size)
    free = ~aliases(gram * np.outer(varies, varies))[0]
    basis = np.zeros((len(free), free.sum()))
    basis[free] = np.linalg.inv(np.linalg.cholesky(gram[np.ix_(free, free)] / size)).T
    return free, basis, float((squares / size @ basis**2).max(initial=0))


def _maximum(rows: CoxRows, basis: np.ndarray, rounding: float) -> CoxPoint:
    """The maximum over the directions whose information at β = 0 is more than `rounding`.

    A column that varies only in intervals without events has none.
    """
    at_zero = rows.at(np.zeros(len(basis)))
    sizes, axes = np.linalg.eigh(basis.T @ at_zero.information @ basis)
    axes = basis @ axes[:, sizes > rounding]
    if not axes.size:
        return at_zero

    def objective(coefficients: np.ndarray, _: np.ndarray) -> Evaluation:
        point = rows.at(axes @ coefficients[0]) if coefficients.any() else at_zero
        return np.array([point.value]), (point.score @ axes)[None], (axes.T @ point.information @ axes)[None]

    found = maximise(objective, np.zeros((1, axes.shape[1])), KEY, float(rows.weights.mean()))
    return rows.at(axes @ found.coefficients[0])
