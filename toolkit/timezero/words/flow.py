"""The words and counts of the flow from people to clones to events."""

from typing import Any

import polars as pl

from timezero.base.origin import Origin, Performed
from timezero.words.estimands import is_randomised
from timezero.words.labels import Labels, labels_of
from timezero.words.numbers import duration, either, tally
from timezero.words.populations import first_treatments
from timezero.words.tables import Tables

_ENDINGS = {
    "cloned": "entered",
    "deviated": "censored on deviating",
    "lost": "lost to follow-up",
    "end of data": "data ended",
    "completed": "completed follow-up",
}


_HIDDEN = "hidden"
HIDDEN_LEFT_OUT = f"“{_HIDDEN}” stands for the small exclusions, which a total would give back."


def ending_words(step: str, result: Tables | None = None) -> str:
    """A step of the flow table for a reader. An event keeps its own name, or takes its label in `result`."""
    events = labels_of(result).events(result.protocol) if result is not None else {}
    return _ENDINGS.get(step) or events.get(step, step)


def endings(result: Tables) -> pl.DataFrame:
    """The flow table without the kinds of censoring that befall nobody."""
    unused = pl.col("step").is_in(["deviated", "lost", "end of data"]) & (
        pl.col("clones").sum().over("step") == 0
    )
    return result.flow.filter(~unused)


def flow_count(row: dict[str, Any], result: Tables, hide_below: int = 0) -> str:
    """The clones of a row of the flow table; in sequential trials, with the distinct people in brackets."""
    if result.protocol.trial.design == "single":
        return tally(row["clones"], hide_below)
    if 0 < row["people"] < hide_below:
        return f"({tally(row['people'], hide_below)})"
    return f"{tally(row['clones'], hide_below)} ({tally(row['people'], hide_below)})"


def building_exclusions(origin: Origin, hide_below: int = 0) -> tuple[str, str, list[tuple[str, str]]]:
    """The source population, how many a recipe left out, and each reason that left out any with how many.

    The totals read `1,470 + hidden` if any count is hidden. Rounded with it, they would say how large it is.
    """
    counts = [
        (_reason(reason, step, Labels(origin.labels)), number)
        for step in origin.steps
        for reason, number in step.excluded
        if number
    ]
    hidden = sum(number for _, number in counts if number < hide_below)
    excluded = sum(number for _, number in counts) - hidden
    more = [_HIDDEN] * bool(hidden)
    source = [tally((origin.people or 0) - hidden, hide_below), *more]
    total = [tally(excluded, hide_below)] * bool(excluded) + more
    return " + ".join(source), " + ".join(total), [(why, tally(number, hide_below)) for why, number in counts]


def _reason(reason: str, step: Performed, labels: Labels) -> str:
    """An exclusion without a reason of its own goes by its condition."""
    where = step.options.get("where") if step.step == "exclude" and not step.options.get("reason") else None
    return reason.replace(where, labels.text(where)) if where else reason


def exclusions(result: Tables, hide_below: int = 0) -> tuple[int, list[tuple[str, str]], int]:
    """The people in the data, each criterion that excludes any with how many, and the people eligible."""
    table = result.eligibility
    everyone = round(table["remaining"][0] + table["excluded"][0])
    if not hide_below:  # Means over imputed data sets become whole numbers that still add up.
        remaining = pl.col("remaining").round().cast(pl.Int64)
        table = table.with_columns(remaining, excluded=remaining.shift(fill_value=everyone) - remaining)
    lines = []
    for step, excluded, missing in table.select("step", "excluded", "missing").iter_rows():
        if excluded:
            unknown = f" ({tally(missing, hide_below)} missing)" if missing else ""
            lines.append((_failing(step, result), tally(excluded, hide_below) + unknown))
    return everyone, lines, table["remaining"][-1]


def _failing(step: str, result: Tables) -> str:
    """The washout, the treatment of initiators and the assigned arms are the last steps, in that order."""
    trial, steps = result.protocol.trial, result.eligibility["step"].to_list()
    if is_randomised(result.protocol) and step == steps.pop():
        return "Assigned to no strategy"
    if trial.initiators and step == steps.pop():
        return f"Not taking {either(first_treatments(result.protocol.strategies))}"
    washout = trial.washout
    if not washout or step != steps[-1]:
        return f"Not meeting: {labels_of(result).text(step)}"
    if washout == "ever":
        return "Treated earlier"
    return f"Treated in the previous {duration(washout, result.protocol.unit)}"
