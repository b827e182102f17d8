"""A first protocol for a recipe's rows, and keeping the analyst's edits when the rows are built again."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import polars as pl

from timezero.base.errors import InputError
from timezero.data.recipe import roles
from timezero.data.recipe.roles import AS_GIVEN, WIDE
from timezero.data.recipe.sketch import Sketch
from timezero.engine.cohort.frames import as_table, columns_of
from timezero.engine.diagnostics.facts import default_balance, find_facts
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
        if step["step"] == "rename" and "table" not in step:
            columns = {role: step["columns"].get(name, name) for role, name in columns.items()}
            events = {(new := step["columns"].get(name, name)): named(new) for name in events}
    if not (events := events or dict(saved.events if saved else {})):
        raise InputError("Choose the column that says whether an event happened.", "events")
    if not treatment and columns["treatment"] not in rows.columns:
        raise InputError(roles.WHO_IS_TREATED, "treatment")
    return columns, events


def starting_protocol(sketch: Sketch, rows: pl.DataFrame) -> Protocol:
    """`first_trial`, with what the recipe says of the unit of time, earlier treatment and further outcomes.

    New users have passed their washout, so treatment before it does not count against them. Balance is not
    judged on an outcome, or its warning would propose to adjust for one.
    """
    columns, events = roles_in_rows(sketch, rows)
    table = as_table(rows, columns.values())
    sections = first_trial(table, columns)
    trial, earlier = sections["trial"], f"{columns['treatment']}_before_entry"
    if isinstance(interval := sketch.layout.get("interval"), str):
        trial["unit"] = interval.strip().removeprefix("1 ")
    if sketch.of_kind("new_users") and sketch.layout.get("entry") == "index_date":
        trial["new_users"] = True
    elif earlier in rows.columns and rows[earlier].cast(pl.Boolean).any():
        trial["eligible"] = f"NOT {named(earlier)}"
    if trial.get("initiators"):
        drugs = [strategy["treatment"] for strategy in sections["strategies"]]
        trial["follow_up"] = min(trial["follow_up"], *(_adherence(table, columns, drug) for drug in drugs))
    protocol, source, cache = Protocol(events=events, **sections), GivenData(rows), Cache()
    protocol = protocol.change(weighing(Draft(protocol), partial(find_facts, source, cached=cache)))
    if outcomes := roles.outcome_columns(sketch.steps, rows):
        judged = [name for name in default_balance(source, protocol, cache)[1] if name not in outcomes]
        protocol = protocol.change({"estimate.balance": judged})
    return protocol


def _adherence(rows: pl.DataFrame, columns: Mapping[str, str], drug: Any) -> int:
    """The number of intervals for which a quarter of a drug's users are seen to take it without a break."""
    taken = rows[columns["treatment"]]
    taken = taken.cast(pl.String) if isinstance(drug, str) else taken
    table = pl.DataFrame({"id": rows[columns["id"]], "time": rows[columns["time"]], "on": taken == drug})
    spells = table.sort("id", "time").with_columns(spell=pl.struct("id", "on").rle_id()).filter("on")
    lengths = spells.group_by("spell", maintain_order=True).agg(pl.first("id"), pl.len())
    return int(lengths.unique("id", keep="first")["len"].quantile(0.75) or 1)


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
