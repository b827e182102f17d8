"""The controls that open a study's files and say how each is read."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import ipywidgets as w

from timezero import InputError
from timezero.for_panels import FIRST, as_markers, as_pairs, capital, count
from timezero_widgets import fields as f
from timezero_widgets.intake import entries as e
from timezero_widgets.intake.files import Intake
from timezero_widgets.intake.labels import label_of
from timezero_widgets.intake.upload import Upload
from timezero_widgets.memory.files import Opened, Source
from timezero_widgets.parts import Part, box, button, mark, markup, show, tag

_FORMATS = "CSV, Excel, Parquet, Stata, SAS, SPSS or R"


def opener(
    intake: Intake, key: str, label: str, take: Callable[..., None], tip: str, several: bool = True
) -> w.Box:
    """An upload beside the entry of a path. `take` gets the files."""
    state = intake.state

    def typed(change: Any) -> None:
        if path := change.new.strip().strip('"'):  # Windows copies a path with its quotes.
            entry.value = ""
            take(Source(Path(path)))

    upload = Upload(
        lambda name: state.refuse(InputError(f"{name} is being uploaded.")),
        lambda sources: take(*sources),
        lambda reason: state.refuse(InputError(reason)) if reason else intake.resume(),
        label=label,
        tip=tip,
        multiple=several,
    )
    entry = w.Text(placeholder="or a path, then Enter", continuous_update=False, tooltip=tip)
    entry.observe(typed, "value")
    return box(f"tz-row tz-opener tz-key-data-{key}", upload, entry)


class Opener(Part):
    """Opens a study, and says how its build stands."""

    def __init__(self, intake: Intake) -> None:
        self._doing, self._bar = markup("tz-doing"), w.FloatProgress(max=1)
        self._working = box("tz-row tz-working", self._doing, self._bar, button("Cancel", intake.cancel))
        self._go_on = button("Go on building", intake.resume, "tz-link")
        self._back = button(
            "Go back", intake.give_up, "tz-link", "To the data in use, and the recipe that built it"
        )
        self._standing = box("tz-row tz-titled tz-standing", f.heading("Tables"), self._go_on, self._back)
        tip = f"Begin a study with one or several files: {_FORMATS}, or a recipe"
        first = opener(intake, "path", "Open files…", intake.open, tip)
        super().__init__(intake.state, "tz-group tz-intake", [first, self._working, self._standing])

    def show_status(self) -> None:
        opened, waiting = self.state.opened, self.state.waiting
        is_running = waiting is not None and waiting.job.is_running and not waiting.is_built
        progress = waiting.job.worker.progress if waiting and is_running else None
        mark(self, "tz-building", is_running)
        mark(self, "tz-unbuilt", waiting and not waiting.is_built)
        show(self._working, progress)
        show(self._standing, opened and not progress)
        mark(self, "tz-slow", progress)
        show(self._go_on, waiting and not is_running and not waiting.is_built)
        show(self._back, waiting and not is_running)
        if progress:
            self._doing.value = tag("span", f"{capital(progress[0])}…")
            self._bar.value = 1 if progress[1] is None else progress[1]
            mark(self._bar, "tz-unknown", progress[1] is None)


def table_names(opened: Opened) -> list[str]:
    """Those that have a file, and those that a step reads."""
    return list(
        dict.fromkeys([FIRST, *opened.sources, *(s["table"] for s in opened.sketch.steps if "table" in s)])
    )


def tables(intake: Intake) -> list[w.Widget]:
    state = intake.state

    def kept(_: object) -> str | None:
        sources = state.opened.sources.values() if state.opened else ()
        uploads = {each.uploaded_as: each.path.name for each in sources if each.uploaded_as and each.path}
        renamed = "".join(f", {name} as {kept}" for name, kept in uploads.items() if name != kept)
        return f"Uploads are kept beside the notebook{renamed}." if uploads else None

    def folds() -> list[w.Widget]:
        return (
            [_Table(intake, opened, name) for name in table_names(opened)] if (opened := state.opened) else []
        )

    return [
        f.Group(state, folds, shape=lambda _: state.opened and (state.opened, table_names(state.opened))),
        f.Hint(state, "kept", kept),
        opener(intake, "add", "Add tables…", intake.add, f"Further tables of this study: {_FORMATS}"),
    ]


class _Table(Part):
    """A table's name and size, over how it is read. It opens by itself when it cannot be."""

    def __init__(self, intake: Intake, opened: Opened, name: str) -> None:
        self._intake, self._opened, self._name = intake, opened, name
        self._is_open = self._was_at_fault = False
        self._heading, self._size = button(name, self._toggle, "tz-fold-heading"), markup("tz-aside-note")
        inner = f.Group(intake.state, self._controls, when=lambda _: self._is_open)
        super().__init__(
            intake.state, "tz-fold tz-table", [box("tz-row tz-line", self._heading, self._size), inner]
        )

    def _toggle(self) -> None:
        self._is_open = not self._is_open
        self.state.refresh()

    def sync(self) -> None:
        made, source = self._opened.made, self._opened.sources.get(self._name)
        is_at_fault = any(problem.key == f"tables.{self._name}" for problem in made.attempt.problems)
        self._is_open |= is_at_fault and not self._was_at_fault
        self._was_at_fault, reading = is_at_fault, made.readings.get(self._name)
        self._heading.description = source.name if source else f"{self._name}: no file"
        self._heading.tooltip = f"How '{self._name}' is read" + (
            f", from {source.path}" if source and source.path else ""
        )
        self._size.value = tag("span", count(reading.table.frame.height, "row")) if reading else ""
        mark(self._heading, "tz-open", self._is_open)
        mark(self._heading, "tz-at-fault", is_at_fault)

    def _controls(self) -> list[w.Widget]:
        intake, opened, name = self._intake, self._opened, self._name

        def is_file(_: object) -> bool:
            return name in opened.sources and opened.sources[name].path is not None

        def is_idle(_: object) -> bool:
            return name != FIRST and all(step.get("table") != name for step in opened.sketch.steps)

        def links() -> list[w.Widget]:
            start = button(
                "Start from this table", partial(intake.start_from, name), "tz-link", "As another study"
            )
            return [f.row(start, button("Remove", partial(intake.remove, name), "tz-link"))]

        again = button("Read again", intake.read_again, "tz-link", "After a correction of the files")
        return [
            opener(
                intake,
                f"file-{list(table_names(opened)).index(name)}",
                "Other file…",
                partial(intake.give, name),
                _FORMATS,
                False,
            ),
            f.Group(self.state, lambda: [*self._options(), again], when=is_file),
            f.Group(self.state, links, when=is_idle),
        ]

    def _options(self) -> list[w.Widget]:
        def read(option: str) -> Any:
            return self._opened.sketch.tables.get(self._name, {}).get(option)

        def typed(option: str) -> Any:
            """Entries by column are typed as `column = value`, with commas between them."""
            if not isinstance(value := read(option), Mapping):
                return value
            pairs = [
                (name, one)
                for name, some in value.items()
                for one in (some if isinstance(some, list) else [some])
            ]
            return ", ".join(f"{name} = {f.spelt(one)}" for name, one in pairs)

        def entry(option: str, hint: str, parse: Callable[[str], Any]) -> e.DataField:
            def act(text: str) -> None:
                self._intake.enter(self._name, option, parse(text) if text else None)

            return e.line(self.state, option, label_of("", option), hint, act, partial(typed, option))

        def choice(option: str, choices: Mapping[str, Any], usual: str = "from the file") -> e.DataField:
            act, offered = partial(self._intake.enter, self._name, option), {usual: None, **choices}
            return e.dropdown(
                self.state, option, label_of("", option), lambda: offered, act, lambda: read(option) or None
            )

        return [
            choice("date_order", {"day first": "dmy", "month first": "mdy"}),
            choice("decimal", {"point": ".", "comma": ","}),
            entry("missing", "unknown, -99", lambda text: as_markers(e.as_list(text) or [])),
            entry("types", "entry = date", lambda text: as_pairs(e.as_list(text) or [], "column = date")),
            entry("yes", "smoker = current", lambda text: as_pairs(e.as_list(text) or [], "column = label")),
            choice("separator", {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " "}),
            entry("encoding", "cp1252", str),
            entry("header_line", "from the file", f.parsed),
            entry("sheet", "its name or number", f.parsed),
            entry("columns", "all", e.as_list),
            choice("labels", {"labels": True}, "codes"),
        ]
