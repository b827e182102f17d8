"""The controls under the steps: missing covariates, labels and units, and the recipe's file."""

from dataclasses import replace
from functools import partial
from typing import Any

import ipywidgets as w
import polars as pl

from timezero import InputError
from timezero.for_panels import AS_GIVEN, PERSONS, Label, as_names, changed, covariates, incomplete
from timezero_widgets import fields as f
from timezero_widgets.intake import entries as e
from timezero_widgets.intake.files import Intake
from timezero_widgets.intake.steps import add_step
from timezero_widgets.memory.files import Opened
from timezero_widgets.parts import button


def finishing(intake: Intake, opened: Opened) -> list[w.Widget]:
    state = intake.state

    def has_rows_to_cut(_: object) -> bool:
        return bool(opened.sketch.layout["step"] == AS_GIVEN)

    def varies(_: object) -> bool:
        return opened.sketch.layout["step"] != PERSONS or bool(opened.sketch.of_kind("add_measurements"))

    def save() -> None:
        try:
            intake.save_recipe()
        except InputError as error:
            state.notes = [str(error)]
        state.refresh()

    def saved(_: object) -> str | None:
        return f"Saved beside the notebook as {opened.recipe_file}." if opened.recipe_file else None

    return [
        _switch(
            intake,
            opened,
            "cut",
            "cut_after_event",
            "Cut the rows after the first event",
            when=has_rows_to_cut,
        ),
        f.heading("Missing covariates"),
        _switch(
            intake, opened, "carry_forward", "carry_forward", "Carry the last value forward", when=varies
        ),
        _switch(
            intake, opened, "indicators", "add_missing_indicators", "Fill in, and add missing indicators"
        ),
        *_imputation(intake, opened),
        f.Fold(state, "Labels and units", partial(_labels, intake, opened)),
        f.Hint(state, "recipe", saved),
        button("Save the recipe", save, "tz-link", "As a file, for timezero run or for other data"),
    ]


def _rows(opened: Opened) -> pl.DataFrame:
    return opened.made.attempt.before(opened.sketch, len(opened.sketch.steps))


def _switch(intake: Intake, opened: Opened, name: str, kind: str, label: str, **more: Any) -> e.DataField:
    """A tick that adds a step of a kind, or removes the last."""

    def act(is_on: bool) -> None:
        sketch = opened.sketch
        if not is_on:
            intake.follow(
                sketch.without(max(n for n, step in enumerate(sketch.steps) if step["step"] == kind))
            )
        elif kind == "cut_after_event" or incomplete(sketch, _rows(opened)):
            add_step(intake, opened, kind, opens=False)
        else:
            intake.state.notes = ["No covariate lacks a value, so there is nothing to fill."]
            intake.state.refresh()

    return e.check(intake.state, name, label, act, lambda: opened.sketch.of_kind(kind), **more)


def _imputation(intake: Intake, opened: Opened) -> list[w.Widget]:
    state = intake.state

    def put(options: Any) -> None:
        intake.follow(replace(opened.sketch, imputation=options))

    def read(name: str) -> Any:
        return (opened.sketch.imputation or {}).get(name)

    def set(name: str, value: Any) -> None:
        put(changed(opened.sketch.imputation or {}, **{name: value}))

    def number(name: str, label: str, usual: str) -> e.DataField:
        return e.line(
            state, f"imputation.{name}", label, usual, lambda t: set(name, f.parsed(t)), partial(read, name)
        )

    def columns(name: str, label: str, find: Any) -> e.DataField:
        return e.ticks(
            state,
            f"imputation.{name}",
            label,
            lambda: find(opened.sketch, _rows(opened)),
            lambda ticked: set(name, ticked or None),
            lambda: as_names(read(name)),
        )

    def rarer() -> list[w.Widget]:
        wanted = columns("columns", "Impute (those of the models, if none is ticked)", incomplete)
        return [wanted, number("iterations", "Iterations", "10"), number("seed", "Seed", "1")]

    def build() -> list[w.Widget]:
        auxiliary = columns("auxiliary", "Also predict from", covariates)
        return [
            number("copies", "Imputed copies", "20"),
            auxiliary,
            f.Fold(state, "More of the imputation", rarer),
        ]

    def is_on(_: object = None) -> bool:
        return opened.sketch.imputation is not None

    tip = "Every analysis is repeated on each imputed copy, and pooled by Rubin's rules"
    switch = e.check(
        state, "imputation", "Multiple imputation", lambda on: put({} if on else None), is_on, tip=tip
    )
    return [switch, f.Group(state, build, when=is_on)]


def _labels(intake: Intake, opened: Opened) -> list[w.Widget]:
    """One column at a time. An emptied entry goes back to what the file says."""
    state, chosen = intake.state, dict[str, str]()

    def known(name: str) -> Label:
        reached = opened.made.attempt.reached
        return replace(
            reached.origin.labels.get(name, Label()) if reached else Label(),
            **opened.sketch.labels.get(name, {}),
        )

    def choices() -> dict[str, str]:
        rows = _rows(opened)
        names = dict.fromkeys([*covariates(opened.sketch, rows), *rows.columns, *opened.sketch.labels])
        return {f"{name}: {known(name).label}" if known(name).label else name: name for name in names}

    def column() -> str:
        return chosen.get("column") or next(iter(choices().values()), "")

    def choose(name: str) -> None:
        chosen["column"] = name
        state.refresh()

    def set(part: str, text: str) -> None:
        name, labels = column(), dict(opened.sketch.labels)
        labels[name] = changed(labels.get(name, {}), **{part: text or None})
        intake.follow(replace(opened.sketch, labels={name: label for name, label in labels.items() if label}))

    return [
        e.dropdown(state, "labelled", "Column", choices, choose, column),
        e.line(state, "label", "Label", "its name", partial(set, "label"), lambda: known(column()).label),
        e.line(state, "unit", "Unit", "none", partial(set, "unit"), lambda: known(column()).unit),
    ]
