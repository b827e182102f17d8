"""Controls that act on a study's files or recipe instead of the protocol, and how their values are typed."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime
from typing import Any

import ipywidgets as w

from timezero import InputError
from timezero_widgets import fields as f
from timezero_widgets.parts import mark
from timezero_widgets.state import State

Choices = Callable[[], Mapping[str, Any]]
Act = Callable[[Any], None]
Read = Callable[[], Any]


class DataField(f.Field):
    """A field whose key is `data.NAME`. It is marked while a problem has that name as its key."""

    def __init__(
        self, state: State, name: str, label: str, control: w.Widget, act: Act, read: Read, **more: Any
    ) -> None:
        self._name, self._act = name, act
        more = {"style": "tz-inline", "read": lambda _: read(), **more}
        super().__init__(state, f"data.{name}", label, control, shows_errors=False, **more)

    def show_status(self) -> None:
        opened = self.state.opened
        attempt = opened.made.attempt if opened and opened.is_built else None
        is_here = opened and attempt and attempt.failed in (None, opened.editing)
        mark(self, "tz-invalid", attempt and is_here and any(e.key == self._name for e in attempt.problems))

    def _worked(self, change: Any) -> None:
        if not self._is_syncing:
            try:
                self._act(change.new)
            except InputError as error:
                self.state.refuse(error)


def dropdown(
    state: State, name: str, label: str, choices: Choices, act: Act, read: Read, **more: Any
) -> DataField:
    control = w.Dropdown()
    return DataField(
        state, name, label, control, act, read, prepare=lambda _: f.offer(control, choices(), read()), **more
    )


def line(
    state: State, name: str, label: str, hint: str, act: Act, read: Read, *, code: bool = False, **more: Any
) -> DataField:
    """Typed text, applied by Enter or on leaving. `code` gets the whole width, and wraps."""
    control = (w.Textarea if code else w.Text)(placeholder=hint, continuous_update=False)
    more.setdefault("style", "" if code else "tz-inline")
    return DataField(
        state, name, label, control, lambda text: act(text.strip()), lambda: spelt(read()), **more
    )


def check(state: State, name: str, label: str, act: Act, read: Read, **more: Any) -> DataField:
    control = w.Checkbox(description=label, indent=False)
    return DataField(state, name, "", control, act, lambda: bool(read()), style="", **more)


def ticks(state: State, name: str, label: str, values: Read, act: Act, read: Read, **more: Any) -> DataField:
    """Any of `values`, which need not be text, and of those that are ticked besides."""
    control = f.Ticks()

    def known() -> dict[str, Any]:
        return {_called(value): value for value in (*values(), *read())}

    return DataField(
        state,
        name,
        label,
        control,
        lambda ticked: act([known()[each] for each in ticked]),
        lambda: [_called(value) for value in read()],
        prepare=lambda _: control.offer({each: each for each in known()}),
        style="",
        **more,
    )


def _called(value: Any) -> str:
    return "(empty)" if value is None else str(value)


def listed(names: Sequence[str], none: str) -> dict[str, str | None]:
    """A list of columns, under what it means to choose none."""
    return {f"({none})": None, **{name: name for name in names}}


def spelt(value: Any) -> str:
    """A value as it is typed: a mapping as `name: value; name: value`, and anything deeper as JSON."""
    if not isinstance(value, Mapping):
        return f.spelt(value)
    if all(isinstance(each, str | int | float) and ":" not in name for name, each in value.items()):
        return "; ".join(f"{name}: {f.spelt(each)}" for name, each in value.items())
    return json.dumps(value, ensure_ascii=False, default=str)


def as_mapping(text: str, parse: Callable[[str], Any] = str.strip) -> Any:
    if text.startswith("{"):
        with suppress(ValueError):
            return json.loads(text)
    parts = [
        part.partition(":") for part in re.findall(r"""(?:'[^']*'|"[^"]*"|[^;])+""", text) if part.strip()
    ]
    if not all(name.strip() and value.strip() for name, _, value in parts):
        raise InputError(f"'{text}' cannot be read. Write name: value; name: value.")
    return {name.strip(): parse(value) for name, _, value in parts}


def as_list(text: str) -> list[str] | None:
    return [part.strip() for part in text.split(",") if part.strip()] or None


def as_moment(text: str) -> Any:
    """A date, a date with a time, or a number. Anything else is taken for a column's name."""
    for kind in (date, datetime) if "-" in text[1:] else ():
        with suppress(ValueError):
            return kind.fromisoformat(text)
    return f.parsed(text)
