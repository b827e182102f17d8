"""Who was studied: their flow, their state at time zero, their follow-up, and what is missing."""

import math
from collections.abc import Sequence

import polars as pl

from timezero.analysis.overview import UNTREATED, treatments_taken
from timezero.analysis.result import Result
from timezero.base.errors import InputError, listing, suggestion
from timezero.display.charts.people import flow_figure
from timezero.display.report.blocks import Block, Heading, Table, Text, picture
from timezero.display.report.missing import Filling, uses
from timezero.words.characteristics import characteristics
from timezero.words.descriptions import rates_table, strategies_table
from timezero.words.flow import ending_words, endings, flow_count
from timezero.words.labels import labels_of
from timezero.words.methods import used_models
from timezero.words.numbers import ABSENT, capital, duration, tally, units


def participants(result: Result, hide_below: int) -> list[Block]:
    return [
        Heading("Participants"),
        picture("Flow of participants", flow_figure(result, hide_below=hide_below)),
    ]


def baseline(
    result: Result, hide_below: int, chosen: Sequence[str] | None, filled: Sequence[Filling]
) -> list[Block]:
    protocol, time_zeros, labels = result.protocol, result.time_zeros, labels_of(result)
    if chosen is None:
        read = uses(protocol, time_zeros.columns)
        chosen = [
            name for name, use in read.items() if not {"treatment", "loss", "events", "sampling"} & set(use)
        ]
    chosen = [chosen] if isinstance(chosen, str) else chosen
    for name in chosen:
        if name.casefold() == protocol.columns.id.casefold():
            raise InputError(
                f"'{name}' is the id, and a report names nobody. Leave it out of the baseline table."
            )
        if name not in time_zeros.columns:
            raise InputError(f"The data have no column '{name}'. {suggestion(name, time_zeros.columns)}")
    taken, sequential = treatments_taken(time_zeros, protocol.columns), protocol.trial.design != "single"
    levels = [level for level in taken.drop_nulls().unique().sort() if level != UNTREATED]
    groups = {"All eligible": time_zeros}
    if len(levels) < 2:
        groups["Treated at time zero"] = time_zeros.filter(taken != UNTREATED)
        groups["Untreated at time zero"] = time_zeros.filter(taken == UNTREATED)
        caption = "Unweighted. The difference is treated minus untreated, in standard deviations."
    else:
        for level in levels + [UNTREATED] * (UNTREATED in taken):
            name = (
                "Untreated" if level == UNTREATED else f"{labels.name(protocol.columns.treatment)} = {level}"
            )
            groups[name] = time_zeros.filter(taken == level)
        how = "the largest between any two" if len(groups) > 3 else "the first minus the second"
        caption = f"Unweighted, by treatment at time zero. The difference is {how}, in standard deviations."
    cells = characteristics(groups, chosen, protocol.columns.id, hide_below, sequential, labels)
    if mended := dict.fromkeys(
        labels.name(each.column) for each in filled if each.column in chosen and not each.is_imputed
    ):
        caption += f" It includes the filled values of {listing(list(mended), 200)}."
    if sequential:
        caption += " A person counts once for each trial that they enter."
    return [Heading("At time zero"), *_in_parts("Baseline characteristics", caption, cells)]


def _in_parts(name: str, caption: str, cells: list[list[str]]) -> list[Table]:
    """A table that may be too wide for the page, as several with up to four columns of numbers each."""
    width = len(cells[0]) - 1
    step = math.ceil(width / math.ceil(width / 4))
    return [
        Table(
            name + ", continued" * (first > 1),
            caption,
            [[row[0], *row[first : first + step]] for row in cells],
        )
        for first in range(1, width + 1, step)
    ]


def by_strategy(result: Result, shown: Result, hide_below: int) -> list[Block]:
    """The baseline table of each strategy, before and after weighting."""
    protocol, blocks = shown.protocol, list[Block]()
    who = "take its treatment" if protocol.estimate.traits.as_observed else "follow it"
    caption = f"For each strategy, time-zero values of those who {who} and are at risk in the first interval."
    if len(protocol.strategies) > 1:
        which = "the largest" if len(protocol.strategies) > 2 else "that"
        first = protocol.strategies[0].name
        caption += f" The difference is {which} from '{first}', in unweighted standard deviations."
    if any(each.treats_first is None for each in protocol.strategies):
        caption += " A strategy that leaves a choice at time zero shares people with the others."
    if shown.baseline.height:
        blocks += _in_parts(
            "Baseline by strategy, before weighting", caption, strategies_table(shown, hide_below)
        )
        if used_models(protocol) or protocol.columns.weight:
            caption = "The same, with the weights of the first interval" + " and the sampling weights" * bool(
                protocol.columns.weight
            )
            cells = strategies_table(shown, hide_below, weighted=True)
            blocks += _in_parts("Baseline by strategy, after weighting", f"{caption}.", cells)
    if hide_below and shown.baseline.height < result.baseline.height:
        blocks.append(Text("By strategy, a covariate is left out if it would describe few people.", "note"))
    return blocks


def rates(result: Result, hide_below: int) -> list[Block]:
    protocol, cells = result.protocol, rates_table(result, hide_below)
    caption = (
        f"Rates are per {duration(1000, protocol.unit)} at risk, counting the interval of an event in full."
    )
    if protocol.estimate.hazards == "subdistribution":
        caption += " Time at risk runs on after a competing event."
    if protocol.trial.design == "sequential":
        caption += " An event counts in each trial that it ends."
    if not (used_models(protocol) or protocol.columns.weight):
        cells = [line[:-1] for line in cells]
    return [Table("Events and rates", f"{caption} A crude rate is not adjusted for anything.", cells, 2)]


def follow_up(result: Result, hide_below: int) -> list[Block]:
    protocol, intervals = result.protocol, units(result.protocol.unit)
    is_msm = protocol.estimate.traits.as_observed
    steps = endings(result)["step"].unique(maintain_order=True).to_list()
    headings = [f"Time at risk, {intervals}", f"Median time at risk, {intervals}"]
    columns = [["", *(capital(ending_words(step, result)) for step in steps), *headings]]
    for (name,), arm in result.flow.group_by("strategy", maintain_order=True):
        counts = {row["step"]: flow_count(row, result, hide_below) for row in arm.iter_rows(named=True)}
        at_risk = result.at_risk.filter(pl.col("horizon") < protocol.trial.follow_up, strategy=name)
        entered, clones = arm.row(0, named=True), at_risk["clones"]
        # At least half last beyond each interval up to the median, and those censored at once last for none.
        median = ((clones > entered["clones"] / 2).sum() + (clones >= entered["clones"] / 2).sum()) / 2
        few = (at_risk["people"][0] if at_risk.height else 0) < hide_below
        times = [ABSENT] * 2 if few else [tally(int(clones.sum()), hide_below), f"{median:,g}"]
        columns.append(
            ["Everyone" if is_msm else str(name), *(counts.get(step, "0") for step in steps), *times]
        )
    caption = f"Unweighted counts of how follow-up ended{'' if is_msm else ' under each strategy'}."
    if protocol.estimate.hazards == "subdistribution":
        caption += " Time at risk runs on after a competing event."
    if protocol.trial.design == "sequential":
        caption += " They are person-trials, with distinct people in brackets."
    cells = [list(line) for line in zip(*columns, strict=True)]
    return [Heading("Follow-up"), *_in_parts("Follow-up and why it ended", caption, cells)]
