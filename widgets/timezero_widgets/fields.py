"""Controls bound to protocol keys. Each writes its own keys alone, and only when the user works it."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from math import isclose
from typing import Any

import ipywidgets as w

from timezero.for_panels import Draft
from timezero_widgets.owning import close_unused
from timezero_widgets.parts import Part, box, button, is_shown, mark, markup, show, tag
from timezero_widgets.state import State

Label = str | Callable[[Draft], str]
When = Callable[[Draft], object]
Options = Mapping[str, Any] | Callable[[Draft], Mapping[str, Any]]


class Field(Part):
    """A label, a control and the place for its error.

    The control shows `read(draft)` and a new value makes the changes `write(value)`; by default both are
    plainly the key's. A key without a dot that starts with `@` is an option of the display instead.
    `prepare` sets the control's choices or range, `when` says if it applies, and `blamed` lists further
    keys whose errors it shows.
    """

    def __init__(
        self,
        state: State[Any],
        key: str,
        label: Label,
        control: w.Widget,
        *,
        read: Callable[[Draft], Any] | None = None,
        write: Callable[[Any], Mapping[str, Any]] | None = None,
        prepare: Callable[[Draft], None] | None = None,
        when: When | None = None,
        blamed: Sequence[str] = (),
        shows_errors: bool = True,
        tip: str = "",
        style: str = "",
    ) -> None:
        self.key, self.control, self._blamed = key, control, {key, *blamed} if shows_errors else set()
        self._read, self._write, self._prepare, self._when = read, write, prepare, when
        self._message = markup("tz-error")
        self._label, self._tip, self._heading = label, tip, markup("tz-label") if label else None
        if control.has_trait("description"):  # Without one, a tooltip breaks the browser's view.
            control.tooltip = tip or (label if isinstance(label, str) else "") or None
        name = re.sub(r"\W", "-", key.removeprefix("@"))
        children = filter(None, [self._heading, control, self._message])
        super().__init__(state, f"tz-field tz-key-{name} {style}", children)
        self._is_syncing = False
        control.observe(self._worked, "value")

    def current(self, draft: Draft) -> Any:
        if self._read:
            return self._read(draft)
        return self.state.options.get(self.key[1:], False) if self.key[0] == "@" else draft[self.key]

    def sync(self) -> None:
        draft = self.state.draft
        show(self, self._when is None or self._when(draft))
        if not is_shown(self):
            return
        if self._heading:
            label = self._label(draft) if callable(self._label) else self._label
            self._heading.value = tag("span", label, tip=self._tip)
        self._is_syncing = True
        try:
            with self.control.hold_sync() if _position(self.control) is None else _unanswered(self.control):
                self._set(draft)
        finally:
            self._is_syncing = False

    def _set(self, draft: Draft) -> None:
        if self._prepare:
            self._prepare(draft)
        value = self.current(draft)
        if isinstance(self.control, w.Dropdown):  # To its `value`, None would mean no choice at all.
            self.control.index = [known for _, known in self.control.options].index(value)
        elif not _is_rounding(value, self.control.value):
            self.control.value = value

    def show_status(self) -> None:
        error = self.state.error
        is_mine = error is not None and error.key in self._blamed
        text = str(error).removeprefix(f"{error.key}: ") if error and is_mine else ""
        self._message.value = text and tag("span", text.replace("this key is required.", "Fill this in."))
        mark(self, "tz-invalid", is_mine)

    def _worked(self, change: Any) -> None:
        if self._is_syncing or _is_rounding(change.new, change.old):
            return
        if self.key[0] == "@" and not self._write:
            self.state.choose(self.key[1:], change.new)
        else:
            self.state.edit(self._write(change.new) if self._write else {self.key: change.new})


def _position(control: w.Widget) -> tuple[Any, ...] | None:
    """Of a slider that reports during a drag."""
    is_live = control.has_trait("readout") and control.has_trait("step") and control.continuous_update
    return (control.min, control.max, control.step, control.value) if is_live else None


@contextmanager
def _unanswered(slider: w.Widget) -> Iterator[None]:
    """A browser fits a new value to the slider's old range and step, and reports that as the user's move."""
    before = _position(slider)
    with slider.hold_sync():
        yield
        slider.continuous_update = _position(slider) == before
    slider.continuous_update = True


def _is_rounding(one: Any, other: Any) -> bool:
    return isinstance(one, float) and isinstance(other, float) and isclose(one, other, rel_tol=1e-12)


def text(
    state: State, key: str, label: Label, placeholder: str = "", *, code: bool = True, **more: Any
) -> Field:
    """A condition, a formula or a name, applied by Enter or on leaving. Emptied, it removes the key."""
    control = (w.Textarea if code else w.Text)(placeholder=placeholder, continuous_update=False)
    more.setdefault("read", lambda draft: draft[key] or "")
    more.setdefault("write", lambda value: {key: value.strip() or None})
    return Field(state, key, label, control, **more)


def number(state: State, key: str, label: Label, placeholder: str = "", **more: Any) -> Field:
    """A number that may be left empty. What is no number goes to the protocol, which says so."""
    more.setdefault("read", lambda draft: spelt(draft[key]))
    more.setdefault("write", lambda value: {key: parsed(value)})
    return text(state, key, label, placeholder, code=False, **{"style": "tz-inline", **more})


def spelt(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(spelt, value))
    return "" if value is None else str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def parsed(entry: str) -> Any:
    for kind in (int, float):
        try:
            return kind(entry)
        except ValueError:
            continue
    return entry.strip() or None


def parsed_list(entry: str) -> list[Any] | None:
    return [parsed(part) for part in entry.replace(",", " ").split()] or None


def offer(control: w.Dropdown | w.RadioButtons, options: Mapping[str, Any], value: Any) -> None:
    """List `options` by label. A value that is none of them is added, so that it is shown and kept."""
    pairs = tuple(options.items()) + (() if value in options.values() else ((str(value), value),))
    if pairs != tuple(control.options):
        control.options = pairs


def choice(
    state: State[Any], key: str, label: str, options: Options, *, radio: bool = False, **more: Any
) -> Field:
    """One of `options`, by label."""
    control = w.RadioButtons() if radio else w.Dropdown()

    def prepare(draft: Draft) -> None:
        offer(control, options(draft) if callable(options) else options, field.current(draft))

    if not radio:
        more.setdefault("style", "tz-inline")
    field = Field(state, key, label, control, prepare=prepare, **more)
    return field


def check(state: State, key: str, label: str, **more: Any) -> Field:
    return Field(state, key, "", w.Checkbox(description=label, indent=False), **more)


def switch(state: State, key: str, label: str, first: Callable[[Draft], Any], **more: Any) -> Field:
    """Turns an optional part on and off. Turned on again, it is as it was."""

    def write(wanted: bool) -> dict[str, Any]:
        if wanted:
            return {key: state.set_aside.pop(key, None) or first(state.draft)}
        state.set_aside[key] = state.draft[key]
        return {key: None}

    return check(state, key, label, read=lambda draft: bool(draft[key]), write=write, **more)


def option(state: State[Any], name: str, label: str, options: Options, **more: Any) -> Field:
    """A choice of what to show. While it is none of `options`, the first stands in."""

    def read(draft: Draft) -> Any:
        values = list((options(draft) if callable(options) else options).values())
        return state.options[name] if name in state.options and state.options[name] in values else values[0]

    return choice(state, f"@{name}", label, options, read=read, **more)


def slider(
    state: State, key: str, label: Label, span: Callable[[Draft], tuple[int, int]], **more: Any
) -> Field:
    """A whole number. The range widens to hold the protocol's value."""
    control = w.IntSlider()

    def prepare(draft: Draft) -> None:
        (low, high), value = span(draft), field.current(draft)
        with control.hold_trait_notifications():
            control.min, control.max = min(low, value), max(high, value)

    field = Field(state, key, label, control, prepare=prepare, **more)
    return field


class Ticks(w.Box, w.ValueWidget):
    """A tick box for each name. Its value is the ticked names, in the order of ticking."""

    def __init__(self) -> None:
        super().__init__(_dom_classes=["tz-ticks"])
        self._boxes: dict[str, w.Checkbox] = {}
        self.value: list[str] = []
        self.observe(self._show_value, "value")

    def offer(self, labels: Mapping[str, str]) -> None:
        for name in labels.keys() - self._boxes.keys():
            tick = w.Checkbox(
                name in self.value, description=labels[name], tooltip=labels[name], indent=False
            )
            tick.observe(lambda change, name=name: self._ticked(name, change.new), "value")
            self._boxes[name] = tick
        self.children = tuple(self._boxes[name] for name in labels)
        if gone := [self._boxes.pop(name) for name in self._boxes.keys() - labels.keys()]:
            close_unused(gone, kept=[self])

    def _ticked(self, name: str, is_on: bool) -> None:
        if is_on != (name in self.value):
            self.value = [*self.value, name] if is_on else [other for other in self.value if other != name]

    def _show_value(self, _: object) -> None:
        for name, tick in self._boxes.items():
            tick.value = name in self.value


def ticks(state: State, key: str, label: str, names: Callable[[Draft], Iterable[str]], **more: Any) -> Field:
    """Any of `names`, and of those that the protocol holds besides."""
    control = Ticks()

    def prepare(draft: Draft) -> None:
        control.offer({name: name for name in [*names(draft), *field.current(draft)]})

    field = Field(state, key, label, control, prepare=prepare, **more)
    return field


class Group(Part):
    """Controls that apply together, built when first shown and again whenever `shape` changes."""

    def __init__(
        self,
        state: State,
        build: Callable[[], Iterable[w.Widget]],
        *,
        when: When | None = None,
        shape: When = lambda draft: True,
    ) -> None:
        super().__init__(state, "tz-group")
        self._build, self._when, self._shape = build, when, shape
        self._built: object = object()

    def sync(self) -> None:
        draft = self.state.draft
        show(self, self._when is None or self._when(draft))
        if is_shown(self) and self._built != (shape := self._shape(draft)):
            self._built, self.children = shape, tuple(self._build())


class Fold(Part):
    """Rarer controls under a heading, which turns red while one of `keys` is at fault."""

    def __init__(
        self,
        state: State,
        label: str,
        build: Callable[[], Iterable[w.Widget]],
        *,
        keys: tuple[str, ...] = (),
        when: When | None = None,
        is_open: bool = False,
    ) -> None:
        self.label, self.is_open, self._keys, self._when = label, is_open, keys, when
        self._heading = button(label, self.toggle, "tz-fold-heading")
        super().__init__(state, "tz-fold", [self._heading, Group(state, build, when=lambda _: self.is_open)])

    def toggle(self) -> None:
        self.is_open = not self.is_open
        self.state.refresh()

    def sync(self) -> None:
        show(self, self._when is None or self._when(self.state.draft))
        mark(self._heading, "tz-open", self.is_open)

    def show_status(self) -> None:
        error = self.state.error
        mark(self._heading, "tz-at-fault", error and (error.key or "").startswith(self._keys))


class Hint(Part):
    """A sentence about the control above it, while there is one to say."""

    def __init__(self, state: State, name: str, say: Callable[[Draft], str | None]) -> None:
        self.text, self._say = markup("tz-hint"), say
        super().__init__(state, f"tz-group tz-hint-{name}", [self.text])

    def sync(self) -> None:
        said = self._say(self.state.draft)
        show(self, said)
        self.text.value = tag("span", said) if said else ""


def heading(label: str) -> w.HTML:
    return markup("tz-heading", tag("span", label))


def row(*children: w.Widget) -> w.Box:
    return box("tz-row", *children)
