"""The controls of a model: covariates by tick box or as a formula, strata, and learners."""

from contextlib import suppress
from typing import Any

import ipywidgets as w
import polars as pl

from timezero import InputError
from timezero.for_panels import (
    LEARNERS,
    Draft,
    columns_of,
    confounders,
    percent,
    possible_outcomes,
    proposals,
    quoted,
    usual_covariates,
    with_columns,
    without_columns,
)
from timezero_widgets import fields as f
from timezero_widgets.parts import button
from timezero_widgets.shown import Scene
from timezero_widgets.state import State
from timezero_widgets.views import table, text_sheet

_ROWS_LOOKED_AT, _MOST_GROUPS = 5_000, 12


def _events(state: State) -> list[str]:
    """The columns that look like further outcomes, worked out once for each set of 0/1 columns."""
    protocol = state.protocol
    flags = [name for name in possible_outcomes(state.emulator, protocol) if name not in protocol.events]
    key = f"events among {flags}, beside {protocol.events} and {protocol.columns}"
    with suppress(InputError):
        if key not in state.set_aside:
            state.set_aside[key] = confounders.passing_events(state.data, protocol, flags)
    marked = [step.options["name"] for step in state.built.origin.steps if step.step == "add_outcome"]
    return list(dict.fromkeys([*state.set_aside.get(key, []), *(name for name in flags if name in marked)]))


def _not_offered(state: State) -> str | None:
    if not (names := _events(state)):
        return None
    earlier = f"lag({with_columns(None, names[:1])})"
    return f"Not offered, as they look like outcomes: {quoted(names)}. A formula can use the past: {earlier}."


def candidates(state: State, *, treatment: bool = False) -> list[str]:
    """The data's columns that can be covariates. Ids, and what is only known later, come last."""
    barred = _events(state)  # The first drug is the choice that the weights are about.
    barred += ["index_drug"] * any(step.step == "new_users" for step in state.built.origin.steps)
    usable = [name for name, kind in state.data.schema.items() if not (kind.is_temporal() or name in barred)]
    names = proposals.candidates(state.protocol, usable, treatment=treatment)
    columns = state.protocol.columns
    usual = {*(usual_covariates(state.emulator, state.protocol) or names), columns.time, columns.treatment}
    return sorted(names, key=lambda name: name not in usual)


def groupings(state: State, *, treatment: bool = False) -> list[str]:
    """The candidates with few enough values to make groups of, by the look of the first rows."""
    first = state.data.head(_ROWS_LOOKED_AT)
    names = [name for name in candidates(state, treatment=treatment) if name != state.protocol.columns.time]
    return [name for name in names if first[name].n_unique() <= _MOST_GROUPS]


def sampling_weights(state: State) -> list[str]:
    """The columns that are positive and constant within a person, by the look of the first rows."""
    first, person = state.data.head(_ROWS_LOOKED_AT), state.protocol.columns.id
    names = proposals.candidates(state.protocol, first.select(pl.selectors.numeric()).columns)
    if person not in first.columns:
        return []
    fit = first.select(((pl.col(n) > 0) & (pl.col(n).n_unique().over(person) == 1)).all() for n in names)
    return [name for name in names if fit[name][0] and first[name].n_unique() > 1]


def covariate_ticks(state: State, key: str, *, treatment: bool) -> f.Field:
    """A tick adds a plain term and leaves the others as typed; unticking removes the column's terms."""

    def write(ticked: list[str]) -> dict[str, Any]:
        formula = state.draft[key] or "1"
        formula = with_columns(without_columns(formula, set(columns_of(formula)) - set(ticked)), ticked)
        return _fitted(state, {key: formula}) if key.startswith("weights.treatment") else {key: formula}

    return f.ticks(
        state,
        key,
        "",
        lambda _: candidates(state, treatment=treatment),
        read=lambda draft: list(columns_of(draft[key])),
        write=write,
        shows_errors=False,
    )


def _fitted(state: State, changes: dict[str, Any]) -> dict[str, Any]:
    """These changes to the treatment model, and the terms that the choice at time zero then needs."""
    draft = Draft(state.draft.base, state.draft.changes)
    draft.update(changes)
    return changes | proposals.weighing(draft, state.look)


def weight_model(state: State, kind: str, label: str) -> list[w.Widget]:
    key, follows_treatment = f"weights.{kind}", kind in ("lost", "competing")
    is_first = kind == "treatment"

    def strata(draft: Draft) -> list[str]:
        own = ["previous", "ever_treated", *["strategy"] * (not draft.traits.as_observed)]
        return [*own, state.protocol.columns.time, *groupings(state, treatment=follows_treatment)]

    def own_first() -> list[w.Widget]:
        def add() -> None:
            first = proposals.weight_model(state.draft, "assignment", state.look)
            state.edit({"weights.assignment": first, "trial.initiators": state.draft["trial.initiators"]})

        return [button("+ A separate model for time zero", add, "tz-link")]

    def rarer() -> list[w.Widget]:
        tip = (
            f"Tick '{state.draft['columns.time']}' for a model per interval, 'strategy' for one per strategy"
        )
        return [
            f.ticks(state, f"{key}.by", "A separate fit for each", strata, tip=tip),
            f.text(state, f"{key}.rows", "Only on rows where", "all rows"),
            f.text(state, f"{key}.numerator", "Numerator", "none: unstabilised"),
            learners(state, f"{key}.learners"),
            *([f.Group(state, own_first, when=lambda d: not d["weights.assignment"])] if is_first else []),
        ]

    def given() -> list[w.Widget]:
        return [
            covariate_ticks(state, f"{key}.model", treatment=follows_treatment),
            f.text(
                state,
                f"{key}.model",
                "",
                "a formula: age + spline(egfr)",
                tip="The formula. Enter applies it.",
            ),
            *([f.Hint(state, "events", lambda _: _not_offered(state))] if is_first else []),
            f.Fold(
                state,
                "Strata, rows, numerator, learners",
                rarer,
                keys=tuple(f"{key}.{name}" for name in ("by", "rows", "numerator", "learners")),
            ),
        ]

    return [
        f.switch(
            state,
            key,
            label,
            lambda draft: proposals.weight_model(draft, kind, state.look),
            style="tz-section",
        ),
        f.Group(state, given, when=lambda draft: draft[key]),
    ]


def learners(state: State, key: str) -> f.Group:
    def controls() -> list[w.Widget]:
        return [
            f.ticks(state, key, "Super learner (none: one logistic fit)", lambda _: LEARNERS),
            f.number(state, "estimate.folds", "Folds", when=lambda draft: draft[key]),
        ]

    return f.Group(state, controls)


def _shares(scene: Scene) -> str:
    lines = [[model, learner, percent(share)] for model, learner, share in scene.result.learners.rows()]
    return table(["Model", "Learner", "Share"], lines, "What cross-validation chose, on average", names=2)


def _has_learners(draft: Draft) -> bool:
    return any(draft[f"{key}.learners"] for key in ("estimate", *draft.weight_models))


SHARES = text_sheet("Learners", "learners", _shares, when=_has_learners)
