"""Which horizons get regressions of their own. Each needs one in every interval before it."""

from collections.abc import Iterable

import numpy as np

from timezero.engine.clones.arms import Estimand
from timezero.engine.clones.cells import reaching
from timezero.engine.cohort.time_zeros import TimeZeros
from timezero.protocol import Protocol
from timezero.protocol.formulas import parse_formula
from timezero.protocol.sections import Estimate

SETTING_UP = 4
"""Preparing an interval takes about as long as so many fits in it."""
_ROW_SECONDS, _TERM_SECONDS, _INTERVAL_SECONDS = 4e-8, 1.2e-8, 4e-3
"""What a fit takes for each row, and for each term on each row; and what an interval takes besides."""
_SPARSE_INTERVALS, _SPARSE_SECONDS = 12, 1.25e-3
"""In about so many intervals before its horizon a fit has few events, and its many steps take this a term."""


class AtHorizons(Estimate):
    """A request for the same estimate at some horizons alone. It is never saved, nor shown as a protocol."""

    horizons: tuple[int, ...] = ()


def at_horizons(protocol: Protocol, horizons: Iterable[int]) -> Protocol:
    """Ask for a sequential regression's risks at these horizons and at the end of follow-up.

    There are no limits, because TMLE's depend on the whole curve. Emulate the request as it is: `change`
    would make an ordinary protocol of it.
    """
    follow_up = protocol.trial.follow_up
    kept = tuple(sorted({follow_up, *(each for each in horizons if 0 < each < follow_up)}))
    settings = {**dict(protocol.estimate), "intervals": "none", "horizons": kept}
    return protocol.model_copy(update={"estimate": AtHorizons.model_construct(**settings)})


def asked_horizons(spec: Estimate) -> tuple[int, ...] | None:
    """The horizons of a request, or None for all."""
    return spec.horizons if isinstance(spec, AtHorizons) else None


def without_request(protocol: Protocol) -> Protocol:
    """The ordinary protocol that gives the same risks, at every horizon."""
    if not isinstance(protocol.estimate, AtHorizons):
        return protocol
    settings = {name: getattr(protocol.estimate, name) for name in Estimate.model_fields}
    return protocol.model_copy(update={"estimate": Estimate.model_construct(**settings)})


def fitted_horizons(zeros: TimeZeros, asked: Iterable[int] | None) -> np.ndarray:
    """The horizons to fit, in increasing order, which give those `asked` (or all).

    If no row has an event in interval H − 1, its response is 0 and so is every prediction. Horizon H then
    has the very regressions of horizon H − 1, and needs none of its own. Horizon 1 is always fitted.
    """
    lengths = zeros.recorded.astype(np.intp)
    eventful = np.union1d(1, lengths[zeros.cohort.event[zeros.row + lengths - 1] != 0])
    if asked is None:
        return eventful
    return np.union1d(1, eventful[np.searchsorted(eventful, list(asked), side="right") - 1])


def expected_seconds(zeros: TimeZeros, protocol: Protocol, asked: Iterable[int] | None) -> float:
    """Roughly the CPU time of a sequential regression on these time zeros, at the horizons `asked` or all.

    It is in proportion to the rows of all fits, and is doubled where the data end before follow-up does.
    """
    rows = reaching(zeros.recorded, zeros.follow_up)
    horizons, intervals = fitted_horizons(zeros, asked), np.arange(zeros.follow_up)
    fits = len(horizons) - np.searchsorted(horizons, intervals, side="right")
    last = zeros.row + zeros.recorded - 1
    ends = (zeros.recorded < zeros.follow_up) & (zeros.cohort.event[last] == 0) & ~zeros.cohort.lost[last]
    again = np.bincount(zeros.recorded[ends] - 1, minlength=zeros.follow_up) > 0
    curves = len(Estimand.of(protocol).events) * len(protocol.strategies)
    terms = len(parse_formula(protocol.estimate.outcome_model or "1").terms)
    fitted_rows = float(rows @ ((fits * curves + SETTING_UP) * (1 + again)))
    sparse = min(_SPARSE_INTERVALS * len(horizons), zeros.follow_up) * _SPARSE_SECONDS * terms
    return fitted_rows * (_ROW_SECONDS + _TERM_SECONDS * terms) + zeros.follow_up * _INTERVAL_SECONDS + sparse
