"""The weighted Aalen–Johansen estimator."""

from collections.abc import Callable

import numpy as np

from timezero.engine.estimate.curves import Curves, event_free, risk_changes
from timezero.engine.kernels.people import add_person_totals
from timezero.engine.weights import correction
from timezero.engine.weights.correction import Derivative
from timezero.engine.weights.product import moments
from timezero.engine.weights.truncation import Weighted


def aalen_johansen(arms: tuple[Weighted, ...], inside: np.ndarray | None, intervals: str) -> Curves:
    """Estimate each arm's risks from its weighted hazards.

        h_j(k) = Σ w y_j / Σ w,    r_j(H) = Σ_{k<H} h_j(k) Π_{l<k} (1 − Σ_e h_e(l))

    The sums for h run over the arm's cells at interval k whose time zero is `inside` (None means all), w is
    the weight and y_j marks event j. A risk is NaN once nobody is left. There are influence values if
    `intervals` is `corrected` or `robust`. Shape: strategies × events × horizons.
    """
    risks, influences = [], []
    for weighted in arms:
        totals, events = interval_totals(weighted, inside)
        hazards = np.divide(events, totals, out=np.zeros_like(events), where=totals > 0)
        risk = np.cumsum(hazards * event_free(hazards[..., None])[:, 0], axis=1)
        risks.append(np.where(totals > 0, risk, np.nan))
        if intervals in ("corrected", "robust"):
            influences.append(_influence(weighted, inside, totals, hazards, intervals == "corrected"))
    if not influences:
        return Curves(np.stack(risks))
    return Curves(np.stack(risks), lambda people: np.stack([each(people) for each in influences]))


def interval_moments(weighted: Weighted, inside: np.ndarray | None, unclipped: bool = False) -> np.ndarray:
    """Σ w and Σ w² over each interval's cells whose time zero is `inside`, with w times any case weight.

    With `unclipped`, the cells whose weight was clipped are left out. Shape: 2 × intervals.
    """
    if inside is None and not unclipped:
        return weighted.counted_moments
    counts = weighted.raw.counts
    if inside is not None:
        counts = inside.astype(float) if counts is None else counts * inside
    values = (lambda *span: weighted.moving_between(*span)[1]) if unclipped else weighted.between
    return moments(weighted.arm.layout, values, counts).counted


def interval_totals(
    weighted: Weighted, inside: np.ndarray | None = None, unclipped: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return the hazards' denominators Σ w (intervals) and numerators Σ w y_j (events × intervals).

    With `unclipped`, the cells whose weight was clipped are left out.
    """
    arm, follow_up = weighted.arm, weighted.arm.zeros.follow_up
    totals = interval_moments(weighted, inside, unclipped)[0]
    at_ends = _event_weights(weighted, inside, unclipped)
    return totals, np.array(
        [np.bincount(arm.ends.k, at_ends * y, follow_up) for y in weighted.raw.outcomes], float
    )


def _event_weights(weighted: Weighted, inside: np.ndarray | None, unclipped: bool = False) -> np.ndarray:
    """Return the weights of the cells with an event: 0 if not `inside`, or if clipped and `unclipped`."""
    values = weighted.at_ends if inside is None else weighted.at_ends * inside[weighted.arm.ends.zero]
    return values * ~weighted.is_clipped_at_ends if unclipped else values


def _influence(
    weighted: Weighted, inside: np.ndarray | None, totals: np.ndarray, hazards: np.ndarray, corrected: bool
) -> Callable[[slice], np.ndarray]:
    """Return a function that gives some people's influence on one arm's risks.

        IF_i(h_j(k)) = [Σ_{cells of i at k} w (y_j − h_j(k)) + Σ_models D_j(k) IF_i(γ)] / Σ_{cells at k} w

    D_j(k) is the derivative of Σ w (y_j − h_j(k)) in a model's coefficients γ, at fixed h. Weights that are
    both rescaled and clipped add a term for the scale. `risk_changes` carries the result from the hazards
    (events × intervals) to the risks. Shape: events × horizons × people.
    """
    raw, arm, (events, follow_up) = weighted.raw, weighted.arm, hazards.shape
    per_total = np.divide(1, totals, out=np.zeros_like(totals), where=totals > 0)
    at_ends = _event_weights(weighted, inside)
    unclipped_at_ends = _event_weights(weighted, inside, unclipped=True)
    reads, derivative = correction.log_weight_slopes(raw, corrected), Derivative(hazards.size)
    of_totals = correction.truncated_total_by_interval(weighted, corrected, inside)
    for event, happened in enumerate(raw.outcomes):
        of_events, which = Derivative(follow_up), np.flatnonzero(happened)
        correction.add_derivative_by_interval(
            reads, arm.ends.pick(which), (unclipped_at_ends * happened)[which], of_events
        )
        if raw.fractions is not None:  # Under a clipped weight, an unknown cause's share still moves.
            correction.add_derivative_by_interval(
                correction.log_weight_slopes(raw, False), arm.ends, at_ends - unclipped_at_ends, of_events
            )
        if raw.causes is not None:
            which, places = raw.unknown_ends
            part = np.zeros((follow_up, raw.causes.slopes.shape[-1]))
            np.add.at(part, arm.ends.k[which], at_ends[which, None] * raw.causes.slopes[event, places])
            of_events.add(raw.causes, part)
        rows = slice(event * follow_up, (event + 1) * follow_up)
        derivative.include(of_events, per_total, rows)
        derivative.include(of_totals, -hazards[event] * per_total, rows)
    by_scale = None
    if corrected and raw.scale is not None and weighted.clipped_count:  # Without clipping, the scale cancels.
        unclipped_totals, unclipped_events = interval_totals(weighted, inside, unclipped=True)
        by_scale = ((unclipped_events - hazards * unclipped_totals) * per_total)[..., None]
    event_person, shares = arm.zeros.person[arm.ends.zero], raw.outcomes * at_ends * per_total[arm.ends.k]

    zeros, offsets, per_weight = arm.zeros, arm.layout.offsets, -hazards * per_total
    if by_scale is not None:
        correction.log_scale_influence(raw, slice(0, 1))  # What it remembers is made on all cores.

    def influence(people: slice) -> np.ndarray:
        shape = (events, follow_up, people.stop - people.start)
        changes = np.reshape(derivative.influence(people), shape) if derivative.parts else np.zeros(shape)
        for start, stop in arm.layout.spans_of(people):
            counts = np.ones(stop - start) if raw.counts is None else raw.counts[start:stop]
            add_person_totals(
                offsets[start : stop + 1] - offsets[start],
                weighted.between(start, stop),
                counts if inside is None else counts * inside[start:stop],
                zeros.person[start:stop] - people.start,
                per_weight,
                changes,
            )
        ends = slice(*np.searchsorted(event_person, [people.start, people.stop]))
        # A person's clones from different time zeros reach their one event in different intervals.
        changes[:, arm.ends.k[ends], event_person[ends] - people.start] += shares[:, ends]
        if by_scale is not None:
            changes -= by_scale * correction.log_scale_influence(raw, people)
        return risk_changes(hazards, changes)

    return influence
