"""The risks and their contrasts."""

from typing import TYPE_CHECKING

import polars as pl

from timezero.charts import comparisons, doses, incidence
from timezero.report.blocks import Block, Heading, Table, Text, picture
from timezero.report.small_counts import is_withheld
from timezero.words.headline import decomposition_sentence
from timezero.words.lookup import event_words, events_of, strategies_of
from timezero.words.numbers import ABSENT, capital, duration, landmarks, units, with_interval
from timezero.words.printing import estimates_table

if TYPE_CHECKING:
    from timezero.results.result import Result


def estimates(result: "Result", hide_below: int) -> list[Block]:
    protocol, events = result.protocol, events_of(result)
    blocks: list[Block] = [Heading("Risks")]
    for event in events:
        figure = incidence.risks_figure(result, event=event, hide_below=hide_below)
        blocks.append(picture(f"Risk of {event_words(event, result)}", figure))
    if len(events) > 1 and not hide_below:
        blocks.append(picture("All events", incidence.causes_figure(result)))
    blocks.append(_risks(result))
    if len(protocol.strategies) > 1:
        blocks += [Heading("Contrasts"), *_contrasts(result)]
    if doses.has_switch_times(result, least=3):
        blocks.append(picture("Risk by start of treatment", doses.switch_times_figure(result)))
    if protocol.estimate.modifier is not None:
        blocks += [
            Heading("Subgroups"),
            picture("Subgroups", comparisons.subgroups_figure(result)),
            _subgroups(result),
        ]
    if protocol.estimate.method in ("ccw", "msm"):
        blocks += _hazards(result)
    return blocks


def _limits(result: "Result") -> str:
    return "" if result.protocol.estimate.intervals == "none" else " Brackets hold 95% confidence intervals."


def _times(result: "Result") -> list[int]:
    """Up to three round times, the end of follow-up among them."""
    follow_up = result.protocol.trial.follow_up
    return sorted({*landmarks(follow_up, result.protocol.unit, 3)[1:], follow_up})[-3:]


def _risks(result: "Result") -> Table:
    times = _times(result)
    tables = [estimates_table(result, time, ()) for time in times]
    cells = [["Event", "Strategy", *(duration(time, result.protocol.unit) for time in times)]]
    cells += [[*lines[0][:2], *(line[2] for line in lines)] for lines in zip(*tables, strict=True)]
    return Table(
        "Risks", f"Cumulative incidence under each strategy.{_limits(result)}", cells, 2, result.risks
    )


def _contrasts(result: "Result") -> list[Block]:
    protocol, reference = result.protocol, strategies_of(result)[0]
    follow_up = protocol.trial.follow_up
    head = [
        "Event",
        "Strategy",
        "Risk difference, points",
        "Risk ratio",
        f"Time lost, {units(protocol.unit)}",
    ]
    lines = estimates_table(result, follow_up, ("difference", "ratio", "time_lost"))
    cells = [head, *(line[:2] + line[3:] for line in lines if line[1] != reference)]
    caption = (
        f"At {duration(follow_up, protocol.unit)}, against '{reference}'. Time lost is the difference in "
        f"the area under the risk curves.{_limits(result)}"
    )
    notes = result.contrasts.filter(horizon=follow_up)["note"].drop_nulls().unique(maintain_order=True)
    caption += "".join(f" {ABSENT} {capital(note.rstrip('.'))}." for note in notes)
    blocks: list[Block] = [Table("Contrasts", caption, cells, 2, result.contrasts)]
    if protocol.estimate.effect == "separable":
        blocks.append(Text(decomposition_sentence(result)))
    return [*blocks, picture("Risk difference over time", incidence.contrast_figure(result))]


def _subgroups(result: "Result") -> Table:
    protocol = result.protocol
    last = {"event": protocol.outcome, "horizon": protocol.trial.follow_up}
    contrasts = {
        (row["level"], row["strategy"], row["measure"]): with_interval(
            row["estimate"], row["lower"], row["upper"], row["measure"]
        )
        for row in result.subgroup_contrasts.filter(**last).iter_rows(named=True)
    }
    cells = [[str(protocol.estimate.modifier), "Strategy", "Risk", "Risk difference, points", "Risk ratio"]]
    for row in result.subgroup_risks.filter(**last).iter_rows(named=True):
        otherwise = "reference" if row["strategy"] == protocol.strategies[0].name else ABSENT
        cells.append(
            [
                str(row["level"]),
                row["strategy"],
                with_interval(row["risk"], row["lower"], row["upper"], "risk"),
            ]
            + [
                contrasts.get((row["level"], row["strategy"], name), otherwise)
                for name in ("difference", "ratio")
            ]
        )
    caption = (
        f"{capital(event_words(protocol.outcome, result))} at "
        f"{duration(protocol.trial.follow_up, protocol.unit)}."
    )
    return Table("Subgroups", caption + _limits(result), cells, 2)


def _hazards(result: "Result") -> list[Block]:
    protocol = result.protocol
    table = result.hazard_ratios.filter(
        ~pl.col("event").is_in([e for e in events_of(result) if is_withheld(result, e)])
    )
    if table.is_empty():
        return []
    marginal = protocol.estimate.method == "msm"
    cells = [["Event", "Term" if marginal else "Strategy", "Hazard ratio"]] + [
        [
            event_words(row["event"], result),
            row["strategy"],
            with_interval(row["estimate"], row["lower"], row["upper"], "ratio"),
        ]
        for row in table.iter_rows(named=True)
    ]
    against = "" if marginal else f", against '{protocol.strategies[0].name}'"
    caption = (
        f"One ratio for all of follow-up{against}. It compares those still at risk, whom the strategies "
        f"select differently, so the risks are the better guide.{_limits(result)}"
    )
    blocks: list[Block] = [Heading("Hazard ratios"), Table("Hazard ratios", caption, cells, 2)]
    if marginal and result.dose_response.height and table.height == result.hazard_ratios.height:
        blocks.append(picture("Dose and response", doses.dose_response_figure(result)))
    return blocks
