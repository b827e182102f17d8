"""`emulate`, and the `Emulator` that remembers its stages."""

from typing import Any

import polars as pl

from timezero.analysis.pooling.emulation import emulate_imputed
from timezero.analysis.result import Result, check_protocol
from timezero.analysis.stages import PlainEmulator
from timezero.base.parallel import Workers
from timezero.base.progress import Listener, listening
from timezero.data.recipe.built import Built
from timezero.engine.cohort.frames import collected
from timezero.protocol import Protocol


def emulate(
    data: Any, protocol: Protocol, *, workers: Workers = 1, progress: Listener | None = None
) -> Result:
    """Emulate the trial of `protocol` on a Polars or pandas frame with one row per person and interval.

    `data` may also be what a `prepare.Recipe` has built. The result then knows of its exclusions and labels,
    and is pooled over imputed copies if the recipe asks for them.

    Of a LazyFrame only the columns that the protocol reads are collected. `workers` runs a bootstrap on
    that many processes (-1 for all cores) or on a Dask client, and changes no number. `progress` is called
    with what is being done and the fraction finished (or None), and cancels the work by raising.

    A `[missing_cause]` protocol takes one row per person, and gives a `missing_cause.CauseResult`.
    """
    return Emulator(data).emulate(protocol, workers=workers, progress=progress)


class Emulator(PlainEmulator):
    """Emulates many protocols on one table, repeating only the stages that a change reaches.

    It remembers the stages of its last eight analyses, or of fewer when they would take over about 1 GB.
    Where a recipe asks for imputation it remembers the imputed copies, and pools every emulation.
    """

    def __init__(self, data: Any) -> None:
        if isinstance(data, Built):
            data, self._origin = data.rows, data.origin
        super().__init__(data)
        self._imputed: tuple[object, list[pl.DataFrame]] = (None, [])

    def emulate(
        self, protocol: Protocol, *, workers: Workers = 1, progress: Listener | None = None
    ) -> Result:
        """The same as `timezero.emulate`."""
        options = self._origin.recipe.get("imputation")
        if options is None or check_protocol(protocol).missing_cause is not None:
            return super().emulate(protocol, workers=workers, progress=progress)
        from timezero.data.prepare import imputation, roles

        rows = collected(self.data)
        if not imputation.incomplete(rows, protocol, options.get("columns")):
            return super().emulate(protocol, workers=workers, progress=progress)
        with listening(progress):
            (key, copies), wanted = self._imputed, roles.for_imputation(protocol)
            if key != wanted:
                copies = imputation.impute(rows, protocol, workers=workers, **options)
                self._imputed = (wanted, copies)
            pooled = emulate_imputed(copies, protocol, workers=workers)
        pooled._emulator, pooled._origin = self, self._origin
        return pooled

    def _on(self, rows: pl.DataFrame) -> "Emulator":
        """An emulator for the same people's rows, cut or extended, under the same recipe."""
        return Emulator(Built(rows, self._origin))


def emulator_of(data: Any) -> Emulator:
    """`data` if it is an `Emulator` already, and otherwise a new one for that frame."""
    return data if isinstance(data, Emulator) else Emulator(data)
