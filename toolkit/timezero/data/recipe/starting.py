"""A first protocol for a recipe's rows, and keeping the analyst's edits when the rows are built again."""

from functools import partial
from typing import Any

import polars as pl

from timezero.base.errors import InputError
from timezero.data.recipe import roles
from timezero.data.recipe.roles import AS_GIVEN, WIDE
from timezero.data.recipe.sketch import Sketch
from timezero.engine.cohort.frames import as_table, columns_of
from timezero.engine.diagnostics.facts import find_facts
from timezero.engine.run.cache import Cache
from timezero.engine.run.planning import GivenData
from timezero.protocol import Protocol
from timezero.protocol.criteria import named
from timezero.protocol.draft import Draft
from timezero.protocol.first import first_trial
from timezero.protocol.proposals import weighing


def roles_in_rows(sketch: Sketch, rows: pl.DataFrame) -> tuple[dict[str, str], dict[str, str]]:
    """The protocol's `columns` and `events` for the rows that a sketch has built."""
    layout, events = sketch.layout, sketch.events
    treatment = "treated" if layout.keys() & {"treatment", "treatment_start"} else None
    if layout["step"] in (WIDE, AS_GIVEN):
        treatment = roles.recoded(layout) or layout.get("treatment")
    lost = layout.get("lost") if layout["step"] == AS_GIVEN else "lost" if "lost" in rows.columns else None
    given = {"id": layout["id"], "time": sketch.time, "lost": next(iter(columns_of(rows, lost)), None)}
    saved = sketch.saved
    given["treatment"] = (
        treatment or sketch.supplied_treatment or (saved.columns.treatment if saved else "treated")
    )
    columns = {role: name for role, name in given.items() if name}
    events = events or {step["name"]: named(step["name"]) for step in sketch.of_kind("add_outcome")[:1]}
    for step in sketch.steps[(sketch.middle or 0) + 1 :]:
        if step["step"] == "rename":
            columns = {role: step["columns"].get(name, name) for role, name in columns.items()}
            events = {(new := step["columns"].get(name, name)): named(new) for name in events}
    if not (events := events or dict(saved.events if saved else {})):
        raise InputError("Choose the column that says whether an event happened.", "events")
    if not treatment and columns["treatment"] not in rows.columns:
        raise InputError(roles.WHO_IS_TREATED, "treatment")
    return columns, events


def starting_protocol(sketch: Sketch, rows: pl.DataFrame) -> Protocol:
    """`first_trial`, with what the recipe says of the unit of time and of earlier treatment.

    New users have passed their washout, so treatment before it does not count against them.
    """
    columns, events = roles_in_rows(sketch, rows)
    sections = first_trial(as_table(rows, columns.values()), columns)
    if isinstance(interval := sketch.layout.get("interval"), str):
        sections["trial"]["unit"] = interval.strip().removeprefix("1 ")
    earlier = f"{columns['treatment']}_before_entry"
    if earlier in rows.columns and not sketch.of_kind("new_users") and rows[earlier].cast(pl.Boolean).any():
        sections["trial"]["eligible"] = f"NOT {named(earlier)}"
    protocol = Protocol(events=events, **sections)
    look = partial(find_facts, GivenData(rows), cached=Cache())
    return protocol.change(weighing(Draft(protocol), look))


def with_edits(new: Protocol, proposed: Protocol, edited: Protocol) -> Protocol | None:
    """`new` with the changes that turned `proposed` into `edited`; None if they do not fit it."""
    try:
        return Protocol(**_merged(new.to_dict(), proposed.to_dict(), edited.to_dict()))
    except InputError:
        return None


def _merged(new: Any, proposed: Any, edited: Any) -> Any:
    if repr(edited) == repr(proposed):
        return new
    if not all(isinstance(value, dict) for value in (new, proposed, edited)):
        return edited
    merged = {key: _merged(new.get(key), proposed.get(key), edited.get(key)) for key in {**edited, **new}}
    return {key: value for key, value in merged.items() if value is not None}
