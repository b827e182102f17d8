"""The same trial under other estimands, methods or switch times, each with whatever the change needs."""

from contextlib import suppress
from typing import Any

from timezero.errors import InputError
from timezero.protocol.document import Protocol
from timezero.protocol.draft import Draft
from timezero.protocol.proposals import propose

_SWITCH_TIMES = 4


def _proposed(protocol: Protocol, changes: dict[str, Any]) -> Protocol:
    return propose(Draft(protocol), changes).draft.protocol()


def by_estimand(protocol: Protocol) -> list[Protocol]:
    """Total, controlled direct and composite; and separable where the strategies and the method allow it."""

    def under(effect: str) -> Protocol:
        return (
            protocol
            if effect == protocol.estimate.effect
            else _proposed(protocol, {"estimate.effect": effect})
        )

    found = [under(effect) for effect in ("total", "controlled_direct", "composite")]
    with suppress(InputError):
        separable = under("separable")
        if (separable.strategies, separable.estimate.method) == (
            protocol.strategies,
            protocol.estimate.method,
        ):
            found.append(separable)
    return found


def by_method(protocol: Protocol) -> list[Protocol]:
    """Weighting (by a marginal structural model, if that is the protocol's), the g-formula and TMLE."""
    own = protocol.estimate.method
    return [
        protocol if method == own else _proposed(protocol, {"estimate.method": method})
        for method in ("msm" if own == "msm" else "ccw", "gformula", "tmle")
    ]


def with_switch_times(protocol: Protocol) -> Protocol:
    """Never treating, against starting for good at a few times spread evenly over follow-up."""
    follow_up = protocol.trial.follow_up
    starts = [
        {"name": f"start at {time}", "rule": "start", "window": [time, time]}
        for time in range(0, follow_up, -(-follow_up // _SWITCH_TIMES))
    ]
    return _proposed(protocol, {"strategies": [{"name": "never", "rule": "never"}, *starts]})
