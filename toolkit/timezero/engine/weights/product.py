"""Each cell's weight: the product of its factors from time zero through its own interval."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from timezero.base.errors import InputError
from timezero.engine.clones.arms import Arm, Estimand
from timezero.engine.clones.cells import Cells, reaching
from timezero.engine.cohort.table import UNKNOWN, running_count
from timezero.engine.weights.causes import CauseSplit
from timezero.engine.weights.draws import Draw, case_weights
from timezero.engine.weights.factors import Bound, Slopes, Term, WeightFactor, log_product
from timezero.engine.weights.fitting import ModelFit
from timezero.engine.weights.separable import crossed_factor
from timezero.engine.weights.strata import OF_TREATMENT
from timezero.engine.weights.tilting import Tilt

T = TypeVar("T")

_LARGEST_LOG = 200.0


@dataclass(eq=False)
class ArmWeights:
    """One arm's weights before truncation."""

    arm: Arm
    fits: list[ModelFit]
    """The models that it uses."""
    terms: list[Term]
    first: int
    """The first interval whose treatment is weighted."""
    counts: np.ndarray | None
    """Each time zero's case weight: the sampling weight times how often its person was drawn. None is 1."""
    outcomes: np.ndarray
    """The arm's outcomes, with unknown causes split."""
    causes: CauseSplit | None = None
    values: np.ndarray = field(init=False)
    """Every cell's weight. A large arm keeps none, so passes over its cells use `between` and `at`."""
    scale: np.ndarray | None = None
    """The mean by interval that `values` were divided by, if they were rescaled."""
    consulted: list[ModelFit] = field(default_factory=list)
    """`fits`, and the competing-event model of a separable effect."""
    censoring_outcome: int = 0
    """The code of the event of interest if the others censor; else 0."""
    fractions: tuple[np.ndarray, np.ndarray] | None = None
    """The cells that count only as the outcome's share of an unknown cause, and that share of `values`."""
    drawn: np.ndarray | None = None
    """How often each time zero's person was drawn, in a bootstrap replicate."""
    tilt: Tilt | None = None
    """The factor of the target population, unless that is everyone."""
    _remembered: dict[Hashable, Any] = field(default_factory=dict)

    @property
    def whole(self) -> np.ndarray:
        """`values` as if every cell counted in full. This is what truncation judges."""
        if self.fractions is None:
            return self.values
        values = self.values.copy()
        values[self.fractions[0]] /= self.fractions[1]
        return values

    def between(self, first: int, last: int) -> np.ndarray:
        """The weights of all cells of the time zeros from `first` up to `last`. Do not write to them."""
        offsets = self.arm.layout.offsets
        return self.values[offsets[first] : offsets[last]]

    def at(self, cells: Cells) -> np.ndarray:
        """The weights of some cells."""
        return self.values[self.arm.layout.place(cells)]

    def remember(self, name: Hashable, make: Callable[[], T]) -> T:
        """Return `make()`, cached under `name`. Only for values that do not depend on truncation."""
        if name not in self._remembered:
            self._remembered[name] = make()
        return self._remembered[name]

    def model(self, kind: str) -> ModelFit | None:
        """Return the denominator model of one kind, if there is one."""
        return next((f for f in self.fits if f.model.kind == kind and not f.model.is_numerator), None)

    def treatment_models(self, k: np.ndarray) -> list[tuple[ModelFit, np.ndarray]]:
        """Return each denominator model of treatment, and which of the intervals `k` it weights."""
        assignment, treatment = self.model("assignment"), self.model("treatment")
        spans = (
            (assignment, (k == 0) & (self.first == 0)),
            (treatment, k >= (1 if assignment else self.first)),
        )
        return [(fit, which) for fit, which in spans if fit is not None]

    def product(self, keep: Callable[[WeightFactor], bool] = lambda _: True) -> Callable[[Cells], np.ndarray]:
        """Return a function for the product of the factors kept, on any cells that the clones pass.

            W(k) = exp(Σ_{j≤k} Σ_factors log factor(j))

        Under a uniform grace period the treatment factor brings Π_{j≤k} q(observed) with it. The function
        returns one value for each cell.
        """
        logs, clones = log_product(term for term in self.terms if keep(term.factor)), self.arm.clones
        treatment = self.model("treatment")
        is_uniform = clones.is_uniform and treatment is not None and keep(treatment.factor)

        def weights(cells: Cells) -> np.ndarray:
            values = logs(cells)
            np.exp(np.minimum(values, _LARGEST_LOG, out=values), out=values)
            if is_uniform:
                last = np.minimum(cells.k, clones.faced[cells.zero] - 1)
                values *= clones.uniform_chance(cells.zero, last)
            return values

        return weights

    def unstabilised(self) -> Callable[[Cells], np.ndarray]:
        """Return `product` without the numerators."""
        return self.product(lambda factor: not factor.is_numerator)

    @property
    def unknown_ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Which of the arm's ends have an unknown cause, and their places among the cause model's rows."""
        assert self.causes is not None
        ends = self.arm.ends
        which = np.flatnonzero(self.arm.clones.fate[ends.zero] == UNKNOWN)
        return which, np.searchsorted(self.causes.rows, self.arm.zeros.row[ends.zero[which]] + ends.k[which])


def weigh(
    arm: Arm,
    fits: Sequence[ModelFit],
    estimand: Estimand,
    *,
    by_regression: bool = False,
    rescale: bool = False,
    causes: CauseSplit | None = None,
    draw: Draw | None = None,
    tilt: Tilt | None = None,
) -> ArmWeights:
    """Return the inverse-probability weight of each of the arm's cells, as one vector in the layout's order.

        W(k) = h Π_{j≤k} [1 / Σ_allowed p] × [1 / P(not lost at j)] × [1 / P(no competing event at j)]

    h is the `tilt` towards the target population. p is the fitted probability of a level of treatment, from
    the assignment model at j = 0 if there is one. In a uniform grace period that factor is q(A_j) / p(A_j),
    where q is the strategy's probability, and it is 1 at j = 0 if `by_regression` leaves that to the outcome
    model. The last factor is for a controlled direct effect only. A numerator multiplies a factor
    by its own probability of what was observed, as in Hernán, Brumback and Robins (2000). `rescale` divides
    W(k) by its mean over the arm's cells in interval k.
    """
    clones, zeros, layout = arm.clones, arm.zeros, arm.layout
    own = [fit for fit in fits if fit.model.strategy in (None, clones.name)]
    collected = _Terms(arm)
    has_assignment = any(fit.model.kind == "assignment" for fit in own)
    if tilt is not None:
        collected.add(tilt.factor, stop=np.ones_like(clones.faced))
    for fit in own:
        if fit.model.kind in OF_TREATMENT:
            is_later = has_assignment and fit.model.kind == "treatment"
            span = int(by_regression or is_later), 1 if fit.model.kind == "assignment" else zeros.follow_up
            _check_uniform(arm, fit, span)
            for first, stop in clones.prescribed:
                collected.add(fit.factor, np.maximum(first, span[0]), np.minimum(stop, span[1]))
            for first, stop in clones.narrowed:
                assert clones.machine is not None
                collected.add(
                    fit.among(clones.machine.own), np.maximum(first, span[0]), np.minimum(stop, span[1])
                )
        elif fit.model.kind == "lost" or estimand.effect == "controlled_direct":
            collected.add(fit.factor)
    competing = [fit for fit in own if fit.model.kind == "competing"]
    if arm.borrows is not None:
        crossed, origin = crossed_factor(arm, competing[0], draw), layout.offsets[:-1]
        collected.terms += [
            Term(crossed, Bound(origin, True), 1.0),
            Term(crossed, Bound(origin, False), -1.0),
        ]
    if causes is not None and estimand.effect == "controlled_direct":
        collected.add(_cause_factor(causes, zeros.cohort.rows, competing))
    factors = [fit for fit in own if estimand.effect != "separable" or fit not in competing]
    counts = case_weights(zeros.cohort, draw, zeros.person)
    weights = ArmWeights(
        arm, factors, collected.terms, int(by_regression), counts, arm.outcomes, consulted=own
    )
    weights.tilt, weights.drawn = tilt, None if draw is None else draw.counts[zeros.person]
    weights.censoring_outcome = estimand.outcome if estimand.effect == "controlled_direct" else 0
    if causes is not None and estimand.effect == "controlled_direct":
        which = np.flatnonzero(clones.fate[arm.ends.zero] == UNKNOWN)
        share = weights.product(lambda factor: factor.kind == "cause")(arm.ends.pick(which))
        weights.fractions = arm.end_places[which], share
    if causes is not None and estimand.effect == "total":
        weights.causes, weights.outcomes = causes, arm.outcomes.copy()
        which, places = weights.unknown_ends
        weights.outcomes[:, which] = causes.shares[:, places]

    weights.values, product = np.empty(layout.size), weights.product()
    totals = np.zeros(zeros.follow_up)
    for block in layout.blocks("Weighting the clones"):
        values = weights.values[block.span] = product(block.cells)
        if rescale:
            counted = values if counts is None else values * counts[block.cells.zero]
            totals += np.bincount(block.cells.k, counted, zeros.follow_up)
    if rescale:
        present = reaching(layout.lengths, zeros.follow_up, counts)
        weights.scale = np.divide(totals, present, out=np.ones_like(totals), where=totals > 0)
        for block in layout.blocks():
            weights.values[block.span] /= weights.scale[block.cells.k]
    return weights


class _Terms:
    """Collects terms, sharing a bound wherever two factors run over the same intervals."""

    def __init__(self, arm: Arm) -> None:
        self.terms: list[Term] = []
        self.row, self.faced = arm.zeros.row.astype(np.intp), arm.clones.faced
        self.reach = np.maximum(arm.layout.lengths, self.faced)
        self.through_cell, self.time_zero = Bound(self.row, True), Bound(self.row, False)
        self.bounds: list[Bound] = []

    def add(
        self, factor: WeightFactor, first: np.ndarray | None = None, stop: np.ndarray | None = None
    ) -> None:
        """Include `factor` from interval `first` up to `stop`. It is frozen once the clone's rows end."""
        stop = self.faced if stop is None else np.minimum(stop, self.faced)
        first = np.zeros_like(stop) if first is None else np.minimum(first, stop)
        if (first == stop).all():
            return
        low, high = first if first.max() > 1 else None, stop if (stop < self.reach).any() else None
        end = self.through_cell if low is None and high is None else Bound(self.row, True, low, high)
        start = Bound(self.row + first, False) if first.any() else self.time_zero
        self.terms += [Term(factor, self._shared(end), 1.0), Term(factor, self._shared(start), -1.0)]

    def _shared(self, bound: Bound) -> Bound:
        """Return an equal bound that is already in use, or else this one."""
        for other in self.bounds:
            mine, theirs = (bound.origin, bound.low, bound.high), (other.origin, other.low, other.high)
            if other.moves == bound.moves and all(
                a is b or (a is not None and b is not None and np.array_equal(a, b))
                for a, b in zip(mine, theirs, strict=True)
            ):
                return other
        self.bounds.append(bound)
        return bound


def _check_uniform(arm: Arm, fit: ModelFit, span: tuple[int, int]) -> None:
    """Refuse a model whose `rows` leave out part of a uniform grace period, in its `span` of intervals."""
    clones, cohort = arm.clones, arm.zeros.cohort
    if not (clones.is_uniform and fit.model.spec.rows and clones.grace):
        return
    outside = running_count(~fit.model.used & (cohort.treated != UNKNOWN))
    first, stop = (arm.zeros.row + np.minimum(np.clip(k, *span), clones.faced) for k in clones.grace)
    if (left_out := outside[stop] > outside[first]).any():
        raise InputError(
            f"The uniform grace period of '{clones.name}' needs the probability of treatment on all its "
            f"rows, but `rows` leaves some out for {cohort.whom(first[left_out])}. Widen it.",
            f"weights.{fit.model.kind}.rows",
        )


def _cause_factor(causes: CauseSplit, size: int, competing: list[ModelFit]) -> WeightFactor:
    """Under a controlled direct effect, a row of unknown cause stays in as the outcome's share of it.

    The factor is share(outcome | x) on those rows, and 1 on the others of the cohort's `size` rows.
    """
    share, logs = np.maximum(causes.shares[causes.outcome - 1], 1e-30), np.zeros(size)
    logs[causes.rows] = np.log(share)
    slopes = [(Slopes.of(causes, causes.rows, size, causes.slopes[causes.outcome - 1].T / share), 1.0)]
    # The factor 1 / P(no competing event) has minus the score as its slope only where the response is 0.
    for model in competing:
        for fit in model.strata:
            if fit.optimum is None:
                continue
            if (split := np.isin(fit.rows, causes.rows) & (fit.response[0] < 1)).any():
                extra = model.model.matrix(fit.rows[split]) * fit.response[0, split]
                sign = -1.0 if model.model.is_numerator else 1.0
                slopes.append((Slopes.of(fit, fit.rows[split], size, extra), sign))
    return WeightFactor.of("cause", logs, slopes)
