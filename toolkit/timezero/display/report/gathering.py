"""Sensitivity analyses, gathered for the report."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import polars as pl

from timezero.analysis.result import Result
from timezero.analysis.sensitivity.cells import Cell, table
from timezero.analysis.sensitivity.confounding import Confounding
from timezero.analysis.sensitivity.e_value import e_values
from timezero.analysis.sensitivity.summary import e_value_words, footnoted, tipping_words
from timezero.base.errors import InputError
from timezero.display.charts import sensitivity as charts
from timezero.display.charts.figure import Figure
from timezero.display.report.small_counts import WITHHELD, differ_by_few, is_withheld, shareable
from timezero.protocol import Protocol
from timezero.words.labels import labels_of

_REFUSED = "These data do not allow it. The reason is left out, because it may name people."


def for_report(
    result: Result,
    *,
    grid: Sequence[Cell] = (),
    truncation: Sequence[Cell] = (),
    leave_one_out: Sequence[Cell] = (),
    planned: int = 0,
    failed_pins: Mapping[str, str] = {},
    hide_below: int = 0,
) -> dict[str, Any]:
    """The report's `tables` and `figures`: whatever was run, with any E-values and tipping points.

    `planned` is the size of a grid that may have been stopped.
    """
    if result.protocol.missing_cause is not None:
        return {}

    tables: dict[str, pl.DataFrame] = {}
    figures: dict[str, Figure] = {}
    unit, stopped = result.protocol.unit, f" ({len(grid)} of {planned} were run)" * (len(grid) < planned)
    runs: dict[str, tuple[Sequence[Cell], Any, dict[str, Any]]] = {
        f"Grid of specifications{stopped}": (grid, charts.specifications_figure, {}),
        "Truncation": (truncation, charts.truncation_figure, {"hide_below": hide_below}),
        "Leaving out one covariate": (leave_one_out, charts.leave_one_out_figure, {}),
    }
    gives_back = _checker(result, hide_below)
    for title, (cells, figure, options) in runs.items():
        if cells:
            found = table([_shareable(cell, result, gives_back) for cell in cells])
            found = labels_of(result).left_out(found)
            with suppress(InputError):
                figures[title] = figure(found, unit=unit, **options)
            tables[title], notes = footnoted(found, "reported")
            if notes:
                numbers = [str(number + 1) for number in range(len(notes))]
                tables[f"{title}: notes"] = pl.DataFrame({"number": numbers, "text": notes})
    if failed_pins:
        tables["Pins that fail on these data"] = pl.DataFrame(
            {"pin": list(failed_pins), "reason": list(failed_pins.values())}
        )
    lines = []
    with suppress(InputError):
        lines += [
            (row["strategy"], "E-value", e_value_words(row)) for row in e_values(result).iter_rows(named=True)
        ]
    with suppress(InputError):
        confounding = Confounding(result)
        lines += [
            (each.name, "Tipping point", tipping_words(confounding, each.name))
            for each in result.protocol.strategies[1:]
        ]
        if not hide_below:  # Its many points rest on every step of the curves.
            figures["Unmeasured confounding"] = charts.confounding_figure(confounding)
    if lines:
        tables["Unmeasured confounding"] = pl.DataFrame(
            lines, schema=["strategy", "analysis", "finding"], orient="row"
        )
    return {"tables": tables, "figures": figures}


def _checker(result: Result, hide_below: int) -> Callable[[Protocol], bool]:
    """A test of whether a specification's estimate gives a small count back, alone or beside the others."""

    def clones_of(protocol: Protocol) -> object:
        estimate = protocol.estimate
        counted = (protocol.outcome, estimate.effect, estimate.hazards, estimate.traits.as_observed)
        return protocol.trial, protocol.strategies, protocol.events, counted

    told, known = [shareable(result, hide_below)], {clones_of(result.protocol): False}

    def gives_back(protocol: Protocol) -> bool:
        if hide_below and clones_of(protocol) not in known:
            other = shareable(
                result.emulator.emulate(protocol.change({"estimate.intervals": "none"})), hide_below
            )
            is_unsafe = is_withheld(other, protocol.outcome) or any(
                differ_by_few(other, each) for each in told
            )
            known[clones_of(protocol)] = is_unsafe
            told.extend([other] * (not is_unsafe))
        return known.get(clones_of(protocol), False)

    return gives_back


def _shareable(cell: Cell, result: Result, gives_back: Callable[[Protocol], bool]) -> Cell:
    """A refusal that came from the data may name people. One that came from the protocol alone cannot."""
    problem = _REFUSED if cell.problem and cell.protocol else cell.problem
    if cell.answer and gives_back(cell.answer.protocol):
        cell, problem = replace(cell, answer=None), f"The estimate is {WITHHELD}."
    return replace(cell, is_main=cell.protocol == result.protocol, problem=problem)
