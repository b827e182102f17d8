"""`emulate`, and the `Emulator` that remembers its stages."""

from typing import Any

import polars as pl

from timezero.analysis.cause_result import analyse
from timezero.analysis.result import Result, check_protocol
from timezero.base.origin import Origin
from timezero.base.parallel import Workers
from timezero.base.progress import Listener, listening
from timezero.base.threads import one_thread
from timezero.engine.cohort.frames import as_polars
from timezero.engine.run.cache import Cache
from timezero.engine.run.emulation import run
from timezero.engine.run.planning import GivenData
from timezero.protocol import Protocol


def emulate(
    data: Any, protocol: Protocol, *, workers: Workers = 1, progress: Listener | None = None
) -> Result:
    """Emulate the trial of `protocol` on a Polars or pandas frame with one row per person and interval.

    Of a LazyFrame only the columns that the protocol reads are collected. `workers` runs a bootstrap on
    that many processes (-1 for all cores) or on a Dask client, and changes no number. `progress` is called
    with what is being done and the fraction finished (or None), and cancels the work by raising.

    A `[missing_cause]` protocol takes one row per person, and gives a `missing_cause.CauseResult`.
    """
    return Emulator(data).emulate(protocol, workers=workers, progress=progress)


class Emulator:
    """Emulates many protocols on one table, repeating only the stages that a change reaches.

    It remembers the stages of its last eight analyses, or of fewer when they would take over about 1 GB.
    """

    def __init__(self, data: Any) -> None:
        self._source, self._cached = GivenData(as_polars(data).clone()), Cache()
        self._origin = Origin()

    @property
    def data(self) -> pl.DataFrame | pl.LazyFrame:
        return self._source.frame

    def emulate(
        self, protocol: Protocol, *, workers: Workers = 1, progress: Listener | None = None
    ) -> Result:
        """The same as `timezero.emulate`."""
        check_protocol(protocol)
        with listening(progress), one_thread():
            if protocol.missing_cause is not None:
                return analyse(self.data, protocol, workers=workers)
            return Result(self, run(self._source, protocol, self._cached, workers))


def emulator_of(data: Any) -> Emulator:
    """`data` if it is an `Emulator` already, and otherwise a new one for that frame."""
    return data if isinstance(data, Emulator) else Emulator(data)
