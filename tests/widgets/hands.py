"""Working the panels from Python, as far as that goes without a browser."""

import ipywidgets as w

from timezero_widgets.fields import Field, Fold
from timezero_widgets.intake.files import Intake
from timezero_widgets.parts import is_shown, on_screen
from timezero_widgets.views import Sheets, View


def settle(panel):
    Intake(panel.state).wait()
    assert panel.state.worker.wait(120)


def visible(panel, kind):
    settle(panel)
    return [part for part in on_screen(panel) if isinstance(part, kind) and is_shown(part)]


def field(panel, key):
    return next(each for each in visible(panel, Field) if each.key.removeprefix("@") == key)


def enter(panel, key, value):
    field(panel, key).control.value = value
    settle(panel)


def press(panel, label, index=0):
    def buttons(widget):
        if isinstance(widget, w.Button) and widget.description == label and is_shown(widget):
            yield widget
        for child in getattr(widget, "children", ()) if is_shown(widget) else ():
            yield from buttons(child)

    list(buttons(panel))[index].click()
    settle(panel)


def html_of(widget):
    """All the markup in sight within a widget."""
    if not is_shown(widget):
        return ""
    return (
        widget.value if isinstance(widget, w.HTML) else "".join(map(html_of, getattr(widget, "children", ())))
    )


def unfold(panel):
    while closed := [fold for fold in visible(panel, Fold) if not fold.is_open]:
        closed[0].toggle()


def turn_to(workbench, label):
    workbench._steps.value = label


def reasons(panel, skip=()):
    """Open every sheet in turn, and say why each view that could not be drawn was not."""
    found, (sheets,) = {}, visible(panel, Sheets)
    for label in (*[each for each in sheets.tabs.options if each not in skip], sheets.tabs.options[0]):
        sheets.tabs.value = label
        if said := "".join(view._reason.value for view in visible(panel, View)):
            found[label] = said
    return found
