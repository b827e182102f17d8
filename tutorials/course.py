"""What the lessons share: a table of estimates beside the truth, and the check of an exercise."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import polars as pl
from IPython.display import Markdown

import timezero as tz

pl.Config(tbl_rows=20, tbl_hide_column_data_types=True, tbl_hide_dataframe_shape=True)


def difference(found: tz.Result | pl.DataFrame, event: str | None = None) -> float:
    """The second strategy's risk less the first's at the end of follow-up, in percentage points.

    `found` is a result, or the table of a simulator's `truth`.
    """
    first, second, *_ = _last_risks(found, event).values()
    return 100 * (second - first)


def scoreboard(analyses: Mapping[str, tz.Result | pl.DataFrame], event: str | None = None) -> Markdown:
    """A line for each result or truth: the first two strategies' last risks, and their difference."""
    leader = next(iter(analyses.values()))
    names, event_name = list(_last_risks(leader, event))[:2], event or _outcome(leader)
    event_name = "any event" if event_name == "composite" else event_name
    lines = [[f"Risk of {event_name}", *names, "Difference, points", "95% interval"], [":--", *["--:"] * 4]]
    for label, found in analyses.items():
        risks = list(_last_risks(found, event).values())[:2]
        change = None if None in risks else risks[1] - risks[0]
        cells = [*(_hundredths(risk, "%") for risk in risks), _hundredths(change), _interval(found, event)]
        lines.append([label, *cells])
    return Markdown("\n".join(f"| {' | '.join(line)} |" for line in lines))


def rounded(table: pl.DataFrame, digits: int = 1) -> pl.DataFrame:
    """The table with fewer decimals, for reading."""
    return table.with_columns(pl.col(pl.Float64).round(digits))


def _outcome(found: tz.Result | pl.DataFrame) -> str:
    return str(found["event"][0] if isinstance(found, pl.DataFrame) else found.protocol.outcome)


def _at_end(table: pl.DataFrame, event: str) -> pl.DataFrame:
    return table.filter(event=event, horizon=pl.col("horizon").max())


def _last_risks(found: tz.Result | pl.DataFrame, event: str | None) -> dict[str, Any]:
    risks = found if isinstance(found, pl.DataFrame) else found.risks
    return dict(_at_end(risks, event or _outcome(found)).select("strategy", "risk").rows())


def _interval(found: tz.Result | pl.DataFrame, event: str | None) -> str:
    if isinstance(found, pl.DataFrame):
        return ""
    row = _at_end(found.contrasts, event or _outcome(found)).filter(measure="difference").row(0, named=True)
    return "" if row["lower"] is None else f"{_hundredths(row['lower'])} to {_hundredths(row['upper'])}"


def _hundredths(value: float | None, unit: str = "") -> str:
    return "no estimate" if value is None else f"{100 * value:z.1f}{unit}".replace("-", "−")


@dataclass(frozen=True, repr=False)
class Verdict:
    """True if the answer was right."""

    is_right: bool
    words: str

    def __bool__(self) -> bool:
        return self.is_right

    def __repr__(self) -> str:
        return self.words

    def _repr_markdown_(self) -> str:
        return self.words


def check(exercise: str, answer: object) -> Verdict:
    """Compare an answer with the key in `answers.toml`. A wrong one gets a hint, never the answer."""
    key = tomllib.loads(Path(__file__).with_name("answers.toml").read_text(encoding="utf-8"))[exercise]
    if answer is ...:
        return Verdict(False, "Put your answer in place of the three dots, and run the cell again.")
    right = key["answer"]
    if isinstance(right, str):
        if not isinstance(answer, str):
            return Verdict(False, "✗ This answer is text: put it in quotes.")
        is_right = answer.strip().lower() == right
    else:
        if not isinstance(answer, Real):
            return Verdict(False, "✗ This answer is one number. `.item()` takes it out of a table's cell.")
        value, within = float(answer), key.get("within", 1e-6)
        is_right = abs(value - right) <= within
        if not is_right and abs(100 * value - right) <= within:
            return Verdict(False, "✗ That is the proportion. Multiply it by 100.")
    return Verdict(True, "✓ Right.") if is_right else Verdict(False, f"✗ Not yet. {key['hint']}")
