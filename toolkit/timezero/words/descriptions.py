"""What a paper tabulates besides risks, as text: baseline values, rates, survival and pairs."""

import math
from itertools import combinations
from typing import Any

import polars as pl

from timezero.words.labels import labels_of
from timezero.words.layout import Cells
from timezero.words.lookup import event_words
from timezero.words.numbers import (
    ABSENT,
    decimal,
    known,
    repeated,
    rounded,
    tally,
    units,
    with_interval,
)
from timezero.words.tables import Tables

MOST_PAIRED = 4
"""Of more strategies than this, only the pairs with the first are written out."""


def strategies_table(result: Tables, hide_below: int = 0, weighted: bool = False) -> Cells:
    """`baseline` before or after weighting, under a header: a column for each strategy, and the difference.

    Among more than two strategies that is the largest from the first.
    """
    names, kind = [each.name for each in result.protocol.strategies], "weighted_" * weighted
    cells = [["", *names, "Difference"]]
    if not (weighted or result.protocol.estimate.traits.as_observed):
        sizes = result.at_risk.filter(pl.col("strategy").is_in(names), horizon=0).select("clones", "people")
        counted = "People" if result.protocol.trial.design == "single" else "Person-trials"
        cells.append([counted, *(repeated(n, people, hide_below) for n, people in sizes.rows()), ""])
    labels = labels_of(result).among(result.baseline["covariate"])
    for (name, level), lines in result.baseline.group_by("covariate", "level", maintain_order=True):
        moments = lines.select(f"{kind}mean", f"{kind}sd").rows()
        if level is None:
            typical = max(lines["sd"].drop_nulls(), default=0)
            digits = (
                min(6, max(0, 2 - bool(hide_below) - math.floor(math.log10(typical))))
                if typical > 1e-9
                else 1
            )
            label = f"{labels.heading(name)}, mean (SD)"
            texts = [
                f"{decimal(mean, digits)} ({decimal(sd, digits)})" if known(mean) else ABSENT
                for mean, sd in moments
            ]
        else:
            label = f"{labels.name(name)} = {level}, %"
            texts = [decimal(mean and 100 * mean, int(not hide_below)) for mean, _ in moments]
        largest = max(lines[f"{kind}difference"].drop_nulls(), key=abs, default=None)
        cells.append([label, *texts, decimal(largest)])
    return [line[:-1] for line in cells] if len(names) == 1 else cells


def rates_table(result: Tables, hide_below: int = 0) -> Cells:
    """`rates` under a header, per 1,000 intervals. Where counts are rounded, the crude rate is theirs."""
    intervals = units(result.protocol.unit)
    cells = [["Event", "Strategy", "Events", f"Time at risk, {intervals}", "Rate", "Weighted rate"]]

    def rate(value: float | None) -> str:
        if not known(value) or value == 0:
            return decimal(value, 0)
        return decimal(1000 * value, max(0, 2 - bool(hide_below) - math.floor(math.log10(1000 * value))))

    for (event,), lines in result.rates.group_by("event", maintain_order=True):
        for row in lines.iter_rows(named=True):
            events, time, crude = row["events"], row["person_time"], row["rate"]
            if hide_below and known(crude):
                crude = rounded(events, hide_below) / max(rounded(time, hide_below), 1)
            name = "Everyone" if result.protocol.estimate.traits.as_observed else row["strategy"]
            counts = [tally(events, hide_below), tally(time, hide_below)]
            cells.append([event_words(event, result), name, *counts, rate(crude), rate(row["weighted_rate"])])
    return cells


def restricted_means_table(result: Tables, horizon: int) -> Cells:
    """Each strategy's restricted mean survival and its difference from the first, under a header."""
    first, intervals = result.protocol.strategies[0].name, units(result.protocol.unit)
    at = {"horizon": horizon, "measure": "restricted_mean"}

    def texts(table: pl.DataFrame) -> dict[str, str]:
        lines = table.filter(**at).select("strategy", "estimate", "lower", "upper").rows()
        return {name: with_interval(value, lower, upper, "time_lost") for name, value, lower, upper in lines}

    gains = texts(result.survival_contrasts.filter(reference=first))
    cells = [["Strategy", f"Restricted mean, {intervals}", f"Difference, {intervals}"]]
    cells += [[name, text, gains.get(name, "reference")] for name, text in texts(result.survival).items()]
    return cells if gains else [line[:2] for line in cells]


def pairs_table(result: Tables, horizon: int, in_full: bool = True) -> Cells:
    """The outcome's number needed to treat for each pair of strategies, `in_full` with their contrasts."""
    protocol = result.protocol
    names, measures = [each.name for each in protocol.strategies], ("difference", "ratio") * in_full
    cells = [["Strategy", "Against", *["Difference, points", "Ratio"] * in_full]]
    cells[0].append(f"Number needed, {event_words(protocol.outcome, result)}")
    at: dict[str, Any] = {"event": protocol.outcome, "horizon": horizon}
    contrasts, needed = result.pairwise_contrasts.filter(**at), result.number_needed.filter(**at)
    for reference, name in list(combinations(names, 2))[
        : None if len(names) <= MOST_PAIRED else len(names) - 1
    ]:
        pair = {"strategy": name, "reference": reference}
        found = contrasts.filter(pl.col("measure").is_in(measures), **pair)
        texts = [
            with_interval(*each) for each in found.select("estimate", "lower", "upper", "measure").rows()
        ]
        numbers = [number_needed_words(row) for row in needed.filter(**pair).iter_rows(named=True)]
        cells.append([name, reference, *texts, *(numbers or [ABSENT])])
    return cells


def number_needed_words(row: dict[str, Any]) -> str:
    """A row of `number_needed`: `25 for one fewer (14 to 120)`.

    An interval that holds no effect passes through infinity: `(14 to ∞ to 60 for one more)`.
    """
    if not known(row["estimate"]):
        return ABSENT

    def number(name: str) -> str:
        return decimal(row[name], int(row[name] < 10)) if known(row[name]) else "∞"

    said = f"{number('estimate')} for one {row['direction']}"
    other = "more" if row["direction"] == "fewer" else "fewer"
    opposite = f" to {number('opposite')} for one {other}" if known(row["opposite"]) else ""
    return f"{said} ({number('lower')} to {number('upper')}{opposite})" if known(row["lower"]) else said
