"""What estimating the weights adds to an influence value.

An estimating equation is a sum of W u over cells, where the weight W depends on the coefficients γ of the
weight models. Estimating them adds this to person i's influence on the sum:

    Σ_models D IF_i(γ),    D = Σ_cells W u ∂ log W / ∂γ

In all these sums a cell counts by its case weight. `corrected` intervals include it, with the truncation
limits held fixed. `robust` intervals leave it out.
"""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array

from timezero.engine.clones.cells import Cells, Layout, reaching
from timezero.engine.weights.factors import Bound, Fitted, Slopes, Term, by_bound
from timezero.engine.weights.product import ArmWeights
from timezero.engine.weights.truncation import Weighted

LogWeightSlopes = dict[Bound, list[tuple[Slopes, float]]]
"""The running slopes that make up the derivative of a log weight, with their signs."""


class Derivative:
    """The derivative D of some quantities in the coefficients of several models.

    `parts` holds one matrix for each model. Shape: quantities × that model's coefficients.
    """

    def __init__(self, quantities: int, parts: Iterable[tuple[Fitted, np.ndarray]] = ()) -> None:
        self.quantities = quantities
        self.parts: dict[Fitted, np.ndarray] = {}
        for model, part in parts:
            self.add(model, part)

    def add(self, model: Fitted, part: np.ndarray, rows: slice = slice(None)) -> None:
        """Add `part` to the derivative of the quantities `rows` in one model's coefficients."""
        if model not in self.parts:
            self.parts[model] = np.zeros((self.quantities, part.shape[-1]))
        self.parts[model][rows] += part

    def include(
        self, other: "Derivative", times: np.ndarray | float = 1.0, rows: slice = slice(None)
    ) -> None:
        """Add `other`, each of its quantities multiplied by `times`."""
        for model, part in other.parts.items():
            self.add(model, part * np.reshape(times, (-1, 1)), rows)

    def __add__(self, other: "Derivative") -> "Derivative":
        return Derivative(self.quantities, [*self.parts.items(), *other.parts.items()])

    @cached_property
    def _joined(self) -> np.ndarray:
        return np.hstack(list(self.parts.values()))

    def influence(self, people: slice) -> np.ndarray | float:
        """Each person's influence on the quantities through the models' coefficients γ.

            Σ_models D IF_i(γ)

        Shape: quantities × people, or 0 without models. Nothing may be added after the first call.
        """
        if not self.parts:
            return 0.0
        return self._joined @ np.vstack([model.influence[:, people] for model in self.parts])


def log_weight_slopes(weights: ArmWeights, corrected: bool) -> LogWeightSlopes:
    """Collect the running slopes that make up ∂ log W / ∂γ, by the bound at which they are read.

    Unless `corrected`, only the cause model's are kept: robust intervals hold just the weight models fixed.
    """
    from timezero.engine.weights.causes import CauseSplit

    def slopes(terms: list[Term]) -> list[tuple[Slopes, float]]:
        every = [(part, sign * term.sign) for term in terms for part, sign in term.factor.slopes]
        return [pair for pair in every if corrected or isinstance(pair[0].model, CauseSplit)]

    return {bound: found for bound, terms in by_bound(weights.terms).items() if (found := slopes(terms))}


def derivative_of_block(
    reads: LogWeightSlopes,
    layout: Layout,
    span: tuple[int, int],
    quantities: int,
    gather: Callable[[Bound, int, int], np.ndarray],
) -> Derivative:
    """The derivative of some weighted sums over the cells of the time zeros in `span`.

        D = Σ_cells v (∂ log W / ∂γ)',    where a cell's v has a number for each quantity

    `gather(bound, start, stop)` returns Σ v over the cells that read the bound at each position from `start`
    up to `stop`, as positions × quantities. Every cell's position lies among them. Any thread may ask.
    """
    found, (first, last) = Derivative(quantities), span
    for bound, parts in reads.items():
        origin = bound.origin[first:last]
        start, stop = int(origin.min()), int((origin + layout.lengths[first:last] * bound.moves).max()) + 1
        stop = stop if bound.low is None else max(stop, int((origin + bound.low[first:last]).max()) + 1)
        totals = gather(bound, start, stop)
        for slopes, sign in parts:
            positions = np.minimum(np.arange(start, stop), slopes.size)
            found.add(slopes.model, sign * (totals.T @ slopes.running[slopes.rank(positions)]))
    return found


def add_derivative_by_interval(
    reads: LogWeightSlopes,
    cells: Cells,
    values: np.ndarray,
    into: Derivative,
    counts: np.ndarray | None = None,
) -> None:
    """Add each interval's derivative of a weighted sum to `into`.

        D(k) += Σ_{cells at k} value × ∂ log W / ∂γ

    `values` has one number for each of `cells`, and `into` has one quantity for each interval. The values
    are multiplied by any `counts`, which are by time zero.
    """
    if not len(values):
        return
    values = values if counts is None else values * counts[cells.zero]
    for bound, parts in reads.items():
        positions = bound.positions(cells)
        for slopes, sign in parts:
            running = slopes.running
            spread = coo_array((values, (cells.k, slopes.rank(positions))), (into.quantities, len(running)))
            into.add(slopes.model, sign * (spread @ running).reshape(into.quantities, -1))


def total_by_interval(weights: ArmWeights, corrected: bool) -> Derivative:
    """The derivative of each interval's total weight, before truncation and with any rescaling held fixed.

        D(k) = Σ_{cells at k} W ∂ log W / ∂γ

    Shape: intervals × coefficients, for each model.
    """

    def make() -> Derivative:
        total, reads = Derivative(weights.arm.zeros.follow_up), log_weight_slopes(weights, corrected)
        for block in weights.arm.layout.blocks("Correcting for the weight models") if reads else ():
            add_derivative_by_interval(reads, block.cells, weights.values[block.span], total, weights.counts)
        return total

    return weights.remember(("derivative of totals", corrected), make)


def truncated_total_by_interval(weighted: Weighted, corrected: bool, inside: np.ndarray | None) -> Derivative:
    """The derivative of each interval's total weight, after truncation.

        D(k) = Σ_{unclipped cells at k} W ∂ log W / ∂γ

    Only the clones of the time zeros `inside` count; None means all. A clipped weight has no derivative,
    except through the share of an unknown cause. Shape: intervals × coefficients, for each model.
    """
    raw, layout, clipped = weighted.raw, weighted.arm.layout, weighted.clipped
    total, reads = Derivative(layout.zeros.follow_up), log_weight_slopes(raw, corrected)
    if not reads:
        return total
    if shares := log_weight_slopes(raw, corrected=False):  # An unknown cause's share moves even if clipped.
        ends, values = weighted.arm.ends, weighted.at_ends * np.isin(weighted.arm.end_places, clipped)
        add_derivative_by_interval(
            shares, ends, values if inside is None else values * inside[ends.zero], total
        )
    # Taking the clipped cells from the remembered total is quick, but a vast weight would swamp the rest.
    if inside is None and (not len(clipped) or raw.values[clipped].max() < 1e5 * weighted.values.mean()):
        total.include(total_by_interval(raw, corrected))
        zero = np.searchsorted(layout.offsets, clipped, side="right") - 1
        add_derivative_by_interval(
            reads, Cells(zero, clipped - layout.offsets[zero]), -raw.values[clipped], total, raw.counts
        )
        return total
    for block in layout.blocks("Correcting for the weight models"):
        values = weighted.unclipped(raw.values[block.span], block.span)
        add_derivative_by_interval(
            reads,
            block.cells,
            values if inside is None else values * inside[block.cells.zero],
            total,
            raw.counts,
        )
    return total


def person_totals(
    weights: ArmWeights, people: slice, values: Callable[[Cells, slice], np.ndarray]
) -> np.ndarray:
    """Sum `values(cells, span)` over each person's clones, by interval, times their sampling weight.

    Shape: intervals × people.
    """
    zeros, width = weights.arm.zeros, people.stop - people.start
    first, stop = np.searchsorted(zeros.person, np.array([people.start, people.stop], np.int32))
    block = weights.arm.layout.block(first, stop)
    place = block.cells.k * width + np.repeat(zeros.person[block.zeros] - people.start, block.lengths)
    totals = np.bincount(place, values(block.cells, block.span), zeros.follow_up * width)
    totals = totals.astype(float, copy=False).reshape(-1, width)
    return totals if zeros.cohort.case_weights is None else totals * zeros.cohort.case_weights[people]


def log_scale_influence(weights: ArmWeights, people: slice) -> np.ndarray:
    """Each person's influence on the log of c(k), the mean by which the weights at k were divided.

        IF_i(log c(k)) = [Σ_{cells of i at k} (W − 1) + Σ_models D(k) IF_i(γ)] / N(k)

    W is the rescaled weight, D is `total_by_interval` and N counts the cells. Shape: intervals × people.
    """
    direct = person_totals(weights, people, lambda _, span: weights.values[span] - 1)
    layout = weights.arm.layout
    present = (
        layout.at_risk if weights.counts is None else reaching(layout.lengths, len(direct), weights.counts)
    )
    present = np.where(present > 0, present, 1)[:, None]
    return (direct + total_by_interval(weights, True).influence(people)) / present
