"""The front of the report: the answer in brief, the question, and the methods."""

from timezero.analysis.result import Result
from timezero.display.report.blocks import Block, Heading, Items, Table, Text, authors
from timezero.display.report.privacy import warning_items
from timezero.display.report.small_counts import explanation
from timezero.display.report.sources import data_section, grave_warnings
from timezero.words.estimands import estimand, is_randomised
from timezero.words.headline import headline
from timezero.words.labels import labels_of
from timezero.words.methods import methods_paragraph
from timezero.words.printing import summary as one_line
from timezero.words.protocol_table import protocol_table
from timezero.words.verdicts import verdicts

_POOLED = (
    "The whole analysis, weights included, was repeated on each of {} imputed data sets, and the estimates "
    "were pooled by Rubin's rules. Counts and diagnostics are means over the data sets. The first baseline "
    "table describes the observed values, at the time zeros of the first data set."
)
_OBSERVATIONAL = ", and say in it that observational data were used to emulate a trial."
_GRADES = {"good": "", "neutral": "", "caution": ", caution", "bad": ", serious"}


def summary(result: Result, shown: Result, hide_below: int) -> list[Block]:
    """What is withheld from `shown` still counts towards a verdict's level, but is not described."""
    checks, of_rows = [], grave_warnings(shown, hide_below)
    is_doubted = any(style == "bad" for style, _, _ in of_rows)
    for whole, verdict in zip(verdicts(result), verdicts(shown, hide_below=hide_below), strict=True):
        is_emptied = whole.topic == "Balance" and result.balance.height and shown.balance.is_empty()
        is_told = verdict.level == whole.level and not is_emptied
        phrase = verdict.phrase if is_told else "the figures behind this are withheld"
        level = "neutral" if is_doubted and whole.level == "good" else str(whole.level)
        checks.append((level, f"{whole.topic}{_GRADES[whole.level]}:", f"{phrase}."))
    return [
        Text(headline(shown), "lead"),
        Text(one_line(shown, hide_below=hide_below)),
        Items(checks + warning_items(shown, of_rows)),
        *explanation(hide_below),
        authors("Write the abstract" + ("." if is_randomised(shown.protocol) else _OBSERVATIONAL)),
    ]


def introduction(shown: Result) -> list[Block]:
    asked = estimand(labels_of(shown).described(shown.protocol))
    return [
        Text(asked.question, "lead"),
        Text(asked.explanation),
        authors("What is already known, which decision hangs on the answer, and why no trial can supply it."),
    ]


def methods(shown: Result, hide_below: int, copies: int) -> list[Block]:
    protocol, labels = shown.protocol, labels_of(shown)
    components = [["Component", "Target trial", "Emulation"], *map(list, protocol_table(protocol, labels))]
    caption = "The trial that would answer the question, and how the data stand in for it."
    return [
        Heading("Data"),
        authors(
            "Where the records come from, whom and which years they cover, why they were collected, and how "
            "sources were linked. Define each column named below, with its codes and how well it is measured."
        ),
        *data_section(shown, hide_below, bool(copies)),
        Heading("The target trial and its emulation"),
        Table("Protocol", caption, components, 3),
        Heading("Assumptions"),
        Text("The estimates are causal only if all of these hold."),
        Items([("", "", assumption) for assumption in estimand(labels.described(protocol)).assumptions]),
        authors("Why these covariates were chosen, and which confounders the data lack."),
        Heading("Analysis"),
        Text(methods_paragraph(protocol, labels)),
        *([Text(_POOLED.format(copies))] if copies else []),
    ]
