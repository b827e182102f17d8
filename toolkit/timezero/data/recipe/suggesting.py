"""A new step for a sketch, with the options that its tables suggest. What cannot be told is left out."""

import re
from collections.abc import Callable, Mapping
from datetime import date
from typing import Any, NamedTuple

import polars as pl

from timezero.base.names import BOOKKEEPING, looks_like, plain_name
from timezero.data.prepare.clock import is_dated
from timezero.data.prepare.grid import START
from timezero.data.prepare.inputs import MOST_TREATMENTS, without_nan
from timezero.data.recipe.columns import Unclaimed, is_code, is_label, is_moment, picked, says, unused
from timezero.data.recipe.guessing import BEGINS, BIRTH, ENDS, guess_id, guess_interval
from timezero.data.recipe.roles import AS_GIVEN, PERSONS, Options, changed, columns_read, outcome_columns
from timezero.data.recipe.running import FIRST
from timezero.data.recipe.sketch import Sketch
from timezero.data.recipe.steps import STEPS
from timezero.engine.cohort.frames import PLAIN
from timezero.protocol.criteria import named

_DRUG = r"drugs?|atc|ndc|medic\w+|meds?|substance|product|rx|treatment"
_DISPENSED = rf"{_DRUG}|dispens\w*|prescri\w*|pharm\w*|fills?|supply|doses?"
_DIAGNOSED = r"diagnos\w*|dx\d*|icd\d*|conditions?|admissions?|hospital\w*|events?|outcomes?"
_MEASURED = r"labs?|laborator\w*|measure\w*|tests?|results?|values?|vitals?|visits?"
_SUBJECTS = {
    **dict.fromkeys(("new_users", "add_prescriptions", "add_cumulative_dose"), _DISPENSED),
    **dict.fromkeys(("add_history", "add_first", "add_outcome"), _DIAGNOSED),
    **dict.fromkeys(("add_measurements", "lose_after_gap"), _MEASURED),
}
_OBSERVED = r"observ\w*|regist\w*|insur\w*|enrol\w*|cover\w*|eligib\w*|entry|entered|referr\w*|from|since"
_NAMES = {"add_history": "prior_{}", "add_first": "{}_date", "add_outcome": "{}"}


class _Setting(NamedTuple):
    """What a step's options are guessed from."""

    sketch: Sketch
    table: pl.DataFrame
    """The table that the step will be given."""
    records: Unclaimed
    """The columns of its second table, without the id."""

    def at(self) -> str | None:
        """The time of each record: the column that is named most like one, or else the first of dates."""
        take, never = self.records.take, f"{BIRTH}|{ENDS}"
        dates = [name for name in self.records.free if is_dated(self.records.table[name])]
        found = take(is_dated, f"date|{BEGINS}", never=never) or next(iter(dates), None)
        found = found or take(lambda column: looks_like(column.name, "date"))
        return found or take(lambda column: looks_like(column.name, "time") and is_moment(column))

    def entry(self) -> str | None:
        return "index_date" if self.sketch.of_kind("new_users") else self.sketch.layout.get("entry")

    def year(self) -> str | int:
        return "1 year" if any(map(is_dated, self.records.table)) else 365

    def drug(self) -> str | None:
        take = self.records.take
        return take(is_code, _DRUG, never="id") or take(is_code, "code|name") or take(is_label)

    def supply(self) -> dict[str, str | None]:
        supply = self.records.take(lambda column: column.dtype.is_numeric(), "days|supply|duration")
        return {"supply": supply, "stop": None if supply else self.records.take(is_moment, f"{ENDS}|until")}


def _new_users(setting: _Setting) -> Options:
    at = setting.at()
    observed = Unclaimed(setting.table).take(is_dated, f"{_OBSERVED}|{BEGINS}", never=f"{BIRTH}|{ENDS}|until")
    earliest = at and setting.records.table[at].min()
    return dict(at=at, drug=setting.drug(), washout=setting.year(), observed_from=observed or earliest)


def _prescriptions(setting: _Setting) -> Options:
    start, supply, drug = setting.at(), setting.supply(), setting.drug()
    first = next(iter(setting.sketch.of_kind("new_users")), {})
    drug = first["drug"] if first.get("drug") in setting.records.table.columns else drug
    has_levels = drug and 1 < setting.records.table[drug].n_unique() < MOST_TREATMENTS
    return dict(start=start, **supply, drug=drug if first or has_levels else None, where=first.get("where"))


def _doses(setting: _Setting) -> Options:
    dose = setting.records.take(lambda column: column.dtype.is_numeric(), "doses?|amount|mg|ddds?|quantity")
    return dict(start=setting.at(), dose=dose, **setting.supply())


def _measurements(setting: _Setting) -> Options:
    at, take = setting.at(), setting.records.take
    value = take(lambda column: column.dtype.is_numeric(), "value|result")
    variable = value and (take(is_label, "test|variable|analyte|name|code|measure|type") or take(is_label))
    return dict(at=at, variable=variable, value=variable and value)


def _age(setting: _Setting) -> Options:
    birth = Unclaimed(setting.table).take(is_moment, BIRTH)
    return dict(birth=birth, at=setting.entry(), name=unused("age", setting.table.columns))


def _cut(setting: _Setting) -> Options:
    sketch = setting.sketch
    lost = sketch.layout.get("lost") if sketch.layout["step"] == AS_GIVEN else "lost"
    events = {name: text for name, text in sketch.events.items() if isinstance(text, str)}
    return dict(time=sketch.time, events=events, lost=lost)


def covariates(sketch: Sketch, rows: pl.DataFrame) -> list[str]:
    """The columns of numbers or labels that have no role."""
    layout = sketch.layout
    read = {
        name for text in [*sketch.events.values(), layout.get("lost")] for name in columns_read(rows, text)
    }
    made = outcome_columns(sketch.steps, rows)
    taken = {layout.get("id"), sketch.time, *columns_read(rows, layout.get("treatment")), *read, *made}
    return [
        name
        for name in rows.select(PLAIN).columns
        if name not in {*taken, "treated", "lost", START, *BOOKKEEPING}
    ]


def incomplete(sketch: Sketch, rows: pl.DataFrame) -> list[str]:
    """The covariates that lack some of their values."""
    return [name for name in covariates(sketch, rows) if 0 < without_nan(rows[name]).count() < rows.height]


_OPTIONS: dict[str, Callable[[_Setting], Options]] = {
    "new_users": _new_users,
    "add_history": lambda setting: dict(at=setting.at(), before=setting.entry()),
    "add_first": lambda setting: dict(at=setting.at(), after=setting.entry()),
    "add_outcome": lambda setting: dict(at=setting.at()),
    "add_age": _age,
    "add_prescriptions": _prescriptions,
    "add_cumulative_dose": _doses,
    "add_measurements": _measurements,
    "lose_after_gap": lambda s: dict(at=s.at(), gap=s.year(), events=list(s.sketch.events)),
    "cut_after_event": _cut,
    "carry_forward": lambda s: dict(columns=incomplete(s.sketch, s.table) or None, time=s.sketch.time),
    "add_missing_indicators": lambda s: dict(columns=incomplete(s.sketch, s.table) or None),
    "exclude": lambda s: dict(time=s.sketch.time if s.sketch.layout["step"] == AS_GIVEN else None),
}


def _table_for(kind: str, tables: Mapping[str, pl.DataFrame]) -> str:
    """The table whose name, or else whose columns, say most of the step's subject; of equals, the newest."""

    def fitness(name: str) -> tuple[bool, int]:
        table = tables[name]
        if kind not in _SUBJECTS:
            return (id := guess_id(table)) is not None and table[id].is_unique().all(), 0
        return says(name, _SUBJECTS[kind]), sum(says(column, _SUBJECTS[kind]) for column in table.columns)

    return max(reversed([name for name in tables if name != FIRST]), key=fitness, default=FIRST)


def _id_in(records: pl.DataFrame, id: str | None) -> str | None:
    """The column of a second table that has the id's name, or else that is named like an id."""
    return next((n for n in records.columns if plain_name(n) == plain_name(id or "")), None) or guess_id(
        records
    )


def with_one_id(sketch: Sketch, index: int, tables: Mapping[str, pl.DataFrame]) -> tuple[Sketch, int]:
    """Rename the id of a step's second table where it has another name; and give the step's new position."""
    step = sketch.steps[index]
    id, theirs = step.get("id"), _id_in(tables.get(step.get("table", ""), pl.DataFrame()), step.get("id"))
    if id is None or theirs is None or plain_name(theirs) == plain_name(id) or step["table"] == FIRST:
        return sketch, index
    renaming = {"step": "rename", "table": step["table"], "columns": {theirs: id}}
    return (
        (sketch, index) if renaming in sketch.steps[:index] else (sketch.inserted(index, renaming), index + 1)
    )


def suggested(
    kind: str,
    sketch: Sketch,
    table: pl.DataFrame,
    tables: Mapping[str, pl.DataFrame],
    second: str | None = None,
) -> dict[str, Any]:
    """A step that is to be given `table`, and to read the `second` of `tables` or else the likeliest."""
    known, id = STEPS[kind].options, sketch.layout.get("id") or guess_id(table)
    second = (second or _table_for(kind, tables)) if STEPS[kind].has_table else None
    records = tables.get(second or "", pl.DataFrame())
    records = records.drop(name for name in records.columns if name == _id_in(records, id))
    options = {"id": id, **_OPTIONS.get(kind, lambda _: {})(_Setting(sketch, table, Unclaimed(records)))}
    if kind == "add_outcome" and second == FIRST:
        options["at"] = None
    return changed({"step": kind}, table=second, **{n: value for n, value in options.items() if n in known})


def with_new_step(
    sketch: Sketch, kind: str, table: pl.DataFrame, tables: Mapping[str, pl.DataFrame]
) -> Sketch:
    """New users enter at their index date, and a treatment from prescriptions replaces any other."""
    new = sketch.inserted(sketch.place_of(kind), suggested(kind, sketch, table, tables))
    layout = new.layout
    if kind == "new_users" and layout["step"] == PERSONS:
        drug = None if new.supplied_treatment else "index_drug"
        dated = (
            is_dated(tables[step["table"]][step["at"]]) if "at" in (step := new.of_kind(kind)[-1]) else True
        )
        interval = "month" if dated else guess_interval(layout, table)
        layout = changed(layout, entry="index_date", interval=interval)
    elif kind == "add_prescriptions" and not sketch.supplied_treatment:
        drug = None
    else:
        return new
    layout = changed(layout, treatment=drug, treatment_start=None, treatment_stop=None)
    return new if new.middle is None else new.with_step(new.middle, layout)


def last_date(table: pl.DataFrame) -> date | None:
    """The latest day in any of a table's columns, which may be that on which its register was closed."""
    days = [column.dt.date().max() for column in table if column.dtype == pl.Datetime]
    days += [column.max() for column in table if column.dtype == pl.Date]
    return max((day for day in days if isinstance(day, date)), default=None)


def code_column(records: pl.DataFrame, step: Options) -> str | None:
    """The column whose values a condition on these records is likely to pick."""
    columns = Unclaimed(records.drop(name for name in [step.get("id")] if name in records.columns))
    found = columns.take(is_code, f"{_DIAGNOSED}|code", never="id") or columns.take(is_label, never="id")
    return step["drug"] if step.get("drug") in records.columns else found


def with_option(step: Options, option: str, value: Any, records: pl.DataFrame) -> dict[str, Any]:
    """Until the analyst names a step's column, it is named after the first of the codes that it seeks.

    A further outcome whose date is empty for those without it is sought where that date is filled in.
    """
    new = changed(step, **{option: value})
    if (
        step["step"] == "add_outcome"
        and step.get("table") == FIRST
        and option == "at"
        and value in records.columns
    ):
        name = re.sub(r"(?i)[ ._]date$", "", value)
        name = f"{name}_event" if name in records.columns else name
        if records[value].has_nulls():
            return changed(new, where=f"{named(value)} IS NOT NULL", name=name)
    if option == "where" and step["step"] in _NAMES and step.get("name") in (None, _name_for(step)):
        return changed(new, name=_name_for(new) or step.get("name"))
    return new


def _name_for(step: Options) -> str | None:
    column, codes = picked(step.get("where"))
    if not codes:
        return None
    word = re.sub(r"\W+", "_", str(codes[0])).strip("_")
    return _NAMES[step["step"]].format(word if word[:1].isalpha() else f"{column}_{word}")
