"""The table of several outcomes, as text."""

from collections.abc import Iterable

import polars as pl

from timezero.protocol import Protocol
from timezero.words.labels import labels_of
from timezero.words.layout import Cells
from timezero.words.numbers import capital, percent, with_interval
from timezero.words.tables import Described

MAIN, OTHER, CONTROL = "main outcome", "other outcome", "negative control"


def labelled_outcomes(table: pl.DataFrame, main: Described, others: Iterable[Described]) -> pl.DataFrame:
    """The table of outcomes with each event's label, from the results that it was made of."""
    protocols = [*(each.protocol for each in others), main.protocol]
    labels = labels_of(main).among(name for protocol in protocols for name in protocol.events)
    words = {name: label for protocol in protocols for name, label in labels.events(protocol).items()}

    def labelled(names: str) -> str:
        return words.get(names) or " or ".join(words.get(name, name) for name in names.split(" or "))

    return table.with_columns(
        pl.col(column).replace({names: labelled(names) for names in table[column].drop_nulls()})
        for column in ("outcome", "competing")
    )


def outcomes_cells(table: pl.DataFrame, protocol: Protocol) -> Cells:
    """A line for each outcome and strategy under a header. The first three columns hold names."""
    cells = [["Outcome", "Role", "Strategy", "Risk", f"Under '{protocol.strategies[0].name}'"]]
    cells[0] += ["Difference, points", "Ratio"]
    for _, lines in table.group_by("outcome", "strategy", maintain_order=True):
        row = lines.row(0, named=True)
        cells.append(
            [row["outcome"], row["role"].removesuffix(" outcome"), row["strategy"]]
            + [percent(row["risk"]), percent(row["reference_risk"])]
            + [with_interval(*each) for each in lines.select("estimate", "lower", "upper", "measure").rows()]
        )
    return cells


def outcomes_notes(table: pl.DataFrame) -> str:
    """What competes with each outcome, and the warnings that it has and the main outcome lacks."""
    said, known = [], (table["warnings"][0] or "").split(", ")
    for row in table.unique("outcome", keep="first", maintain_order=True).iter_rows(named=True):
        facts = []
        if row["competing"] and row["effect"] == "controlled_direct":
            facts.append(f"the risk if {row['competing']} could not occur")
        elif row["competing"]:
            facts.append(f"{row['competing']} competes")
        if codes := [code for code in (row["warnings"] or "").split(", ") if code and code not in known]:
            facts.append(f"its own result also warns of {', '.join(codes)}")
        said += [f"{capital(row['outcome'])}: {'; '.join(facts)}."] * bool(facts)
    return " ".join(["Each outcome ends follow-up for its own analysis.", *said])
