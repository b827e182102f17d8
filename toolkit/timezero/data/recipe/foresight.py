"""Keeping a person's future out of their rows, through the steps that come before the intervals.

The step for the intervals leaves out the columns that it can see to lie after entry, but not those made from
them. So each earlier step is tried on the table as it could have been known at entry (for a start–stop row,
at its start): what then comes out differently depends on the future.
"""

from collections.abc import Mapping, Sequence

import polars as pl

from timezero.base.errors import InputError, people, quoted
from timezero.base.names import plain_name
from timezero.data.prepare.clock import Clock, is_dated
from timezero.data.prepare.columns import derive
from timezero.data.prepare.cutting import as_conditions
from timezero.data.prepare.inputs import as_names
from timezero.data.prepare.wide import numbered_series
from timezero.data.reading.notices import notify
from timezero.data.recipe.steps import STEPS, Step
from timezero.engine.cohort.frames import as_table, columns_of, holds
from timezero.protocol.conditions import parse_value

_TIMES = ("end", "stop", "lost_at", "treatment_start", "treatment_stop")


class Foresight:
    def __init__(self, steps: Sequence[Step]) -> None:
        self._layout = next((step for step in steps if STEPS[step.step].place == "intervals"), None)
        options = self._layout.options if self._layout else {}
        own = [as_names(columns) for columns in options.get("event_times", {}).values()]
        self._entry: str | None = options.get("entry", options.get("start"))
        self._times = {*(options[name] for name in _TIMES if name in options), *(each[0] for each in own)}
        """The columns of times, of which those after entry are the future."""
        self._endings = [
            *as_conditions(options.get("events")).values(),
            *(status for each in own for status in each[1:]),
            *filter(None, [options.get("lost")]),
        ]
        self._planned = [options.get("origin"), options.get("study_end")]
        self._roles = {*self._times, *self._planned, self._entry, options.get("id")}
        self._varying = options.get("varying")
        self._future: list[str] = []
        """The columns that the steps so far have made from the future."""

    def cleared(self, step: Step, table: pl.DataFrame) -> pl.DataFrame:
        """The table to give to a step. That for the intervals lacks what was made from the future."""
        if step is not self._layout:
            return table
        self._layout, options = None, step.options
        conditions = [*self._endings, options.get("treatment")]
        roles = {*self._roles, *(name for text in conditions for name in columns_of(table, text))}
        roles |= self._of_visits(table, 0)
        late = [name for name in columns_of(table, options.get("treatment")) if name in self._future]
        if late and "treatment_start" not in options:
            notify(
                "immortal_time",
                f"{quoted(late)} depends on what happened after entry, but `treatment` counts people as "
                "treated from entry. Give the time at which treatment began as `treatment_start`.",
            )
        names = [name for name in self._future if name in table.columns and name not in roles]
        if kept := [name for name in names if name in as_names(options.get("keep"))]:
            raise InputError(
                f"{quoted(kept)} depends on what happened after entry, so it is no covariate. Remove it from "
                "`keep`."
            )
        if names and "keep" not in options:
            notify("future_columns", f"Left out, because they depend on what follows entry: {quoted(names)}.")
        return table.drop(pl.selectors.by_name(names))

    def note(self, step: Step, before: pl.DataFrame, after: pl.DataFrame) -> None:
        """Judge a step that has been taken."""
        options = step.options
        if self._layout is None:
            return
        if step.step == "rename":
            self._future = [options["columns"].get(name, name) for name in self._future]
        elif step.step == "exclude" and (where := options.get("where")):
            table = as_table(before, [options["id"]], [where])
            known = holds(self._at_entry(table, columns_of(table, where)), where)
            if (differs := holds(table, where).fill_null(False) & ~known.fill_null(False)).any():
                notify(
                    "excluded_by_future",
                    f"`{where}` leaves out {people(table[options['id']].filter(differs))} for what happened "
                    "after entry. No trial could have done so, and it biases the risks. Let them enter.",
                )
        elif step.step == "derive":
            read = parse_value(options["value"]).columns
            now = after[options["name"]]
            known = derive(self._at_entry(as_table(before, read), read), **options)[now.name]
            is_unknown_no = known.is_null() & (now == 0) if now.dtype == pl.Int8 else False
            if known.dtype != now.dtype or not (known.eq_missing(now) | is_unknown_no).all():
                self._future.append(now.name)
        elif step.step in ("add_age", "add_history"):
            moment = options["at" if step.step == "add_age" else "before"]
            table = as_table(before, [moment])
            if isinstance(moment, str):
                is_late = not self._at_entry(table, [moment])[moment].equals(table[moment])
            else:
                is_late = self._after_entry(table, pl.repeat(moment, table.height, eager=True)).any()
            self._future += [options.get("name", "age")] * is_late
        elif step.step == "add_first":
            self._times.add(options["name"])
            self._future += [options["name"]] * (not is_dated(after[options["name"]]))

    def _at_entry(self, table: pl.DataFrame, names: Sequence[str]) -> pl.DataFrame:
        """The table with these columns empty wherever they were not yet known at entry."""
        endings = {plain_name(name) for text in self._endings for name in columns_of(table, text)}
        endings |= set(map(plain_name, self._of_visits(table, 1)))
        times, changed = set(map(plain_name, self._times)), []
        for column in (table[name] for name in names if name not in (self._entry, *self._planned)):
            if plain_name(column.name) in times or (is_dated(column) and self._entry in table.columns):
                late = self._after_entry(table, column)
                changed.append(pl.select(pl.when(~late).then(column)).to_series().alias(column.name))
            elif plain_name(column.name) in endings or column.name in self._future:
                changed.append(column.clear(len(column)))
        return table.with_columns(changed)

    def _of_visits(self, table: pl.DataFrame, first: int) -> set[str]:
        """The columns of a wide table's variables, from one visit on, whether or not they exist yet."""
        if isinstance(self._varying, Mapping):
            series = list(self._varying.values())
        else:
            found = numbered_series(table.columns).values() if self._varying else ()
            series = [[columns[visit] for visit in sorted(columns)] for columns in found if len(columns) > 1]
        return {name for names in series for name in names[first:]}

    def _after_entry(self, table: pl.DataFrame, times: pl.Series) -> pl.Series:
        """While a later step has yet to give the time of entry, the times with a role all count as after."""
        if self._entry is not None and self._entry not in table.columns:
            return pl.repeat(bool(times.name in self._times), table.height, eager=True)
        entry = table[self._entry] if self._entry else pl.zeros(table.height, eager=True).alias("")
        if is_dated(times) and not is_dated(entry):
            return pl.repeat(False, table.height, eager=True)
        clock = Clock.of(entry, times)
        return (clock.read(times, days_since_reference=True) > clock.read(entry)).fill_null(False)
