"""`Bootstraps`: how long one would take on the data in use, and those that have been waited for."""

from collections.abc import Hashable
from typing import Generic

from timezero import Protocol
from timezero_widgets.shown import R

_KEPT = 4


class Bootstraps(Generic[R]):
    """A replicate refits the whole analysis, so it takes about as long as the estimate did.

    A weighted estimate mostly comes from stages that were kept. Its pace is therefore known only once a
    bootstrap has run.
    """

    def __init__(self) -> None:
        self.finished: dict[Protocol, R] = {}
        """The latest few, so that Undo or a pin leads back to one at no cost."""
        self._timed: set[Protocol] = set()
        self._of_estimate: dict[Hashable, float] = {}
        self._of_replicate: dict[Hashable, float] = {}

    def keep(self, result: R) -> None:
        self.finished = dict([*self.finished.items(), (result.protocol, result)][-_KEPT:])

    def estimate_took(self, protocol: Protocol, seconds: float) -> None:
        """A protocol's second emulation comes from the cache, and tells nothing."""
        if protocol.estimate.traits.regresses_backwards and (key := _untitled(protocol)) not in self._timed:
            self._timed.add(key)
            self._of_estimate[_size(protocol)] = seconds

    def replicate_took(self, protocol: Protocol, seconds: float) -> None:
        self._of_replicate[_size(protocol)] = seconds

    def seconds(self, protocol: Protocol) -> float | None:
        """About how long a bootstrap of this protocol would take, if that is known."""
        each = self._of_replicate.get(_size(protocol), self._of_estimate.get(_size(protocol)))
        return None if each is None else each * protocol.estimate.replicates


def _untitled(protocol: Protocol) -> Protocol:
    return protocol.change(dict.fromkeys(["title", "estimate.replicates", "estimate.seed"]))


def _size(protocol: Protocol) -> Hashable:
    """What mostly decides the time of a fit."""
    estimate = protocol.estimate
    learners = [len(model.learners) for model in protocol.weights.models.values()]
    shape = protocol.trial, len(protocol.strategies), estimate.method, estimate.effect
    return *shape, len(estimate.learners), sum(learners)


def waiting_time(seconds: float) -> str:
    """`about 40 s`, `about 3 min` or `about 2 h`."""
    if seconds < 55:
        return f"about {max(1, round(seconds)) if seconds < 10 else 5 * round(seconds / 5)} s"
    return f"about {round(seconds / 60)} min" if seconds < 5400 else f"about {round(seconds / 3600)} h"
