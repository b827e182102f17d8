"""What becomes of a panel when its cell is run again."""

from timezero.workspace import Workspace

START = """import gc, threading, weakref, ipywidgets, timezero as tz; from timezero_widgets import *
kidney = tz.simulate.Kidney(months=6); data = kidney.sample(500)
"""
OPEN = "(wb := Workbench(data, kidney.protocol))"
WIDGETS = "len(ipywidgets.widgets.widget._instances)"


def watch(notebook, name, expression):
    """Keep a weak reference in the kernel."""
    notebook.value(f"globals().update({name}=weakref.ref({expression}))")


def is_freed(notebook, name):
    """ipykernel lets go of finished threads every ten seconds, and so of what they ran."""
    for _ in range(120):
        if notebook.value(f"{name}() is None"):
            return True
        notebook.page.wait_for_timeout(250)
    return False


def test_running_the_cell_again_frees_what_nothing_else_uses(notebook):
    page = notebook.page
    notebook.run(START, OPEN, "")
    widgets = notebook.value(WIDGETS)
    notebook.fill("trial.eligible", "age > 45")
    watch(notebook, "old_panel", "wb")
    watch(notebook, "old_emulator", "wb.state.emulator")
    recovery = notebook.value("str(wb.state.minutes.autosave.recovery)")
    notebook.run_cell(1)
    assert is_freed(notebook, "old_panel") and notebook.value(WIDGETS) <= widgets
    assert Workspace.load(recovery).protocol.trial.eligible == "age > 45"

    notebook.run_cell(1, "del wb; kept = {'mine': [TargetTrialPanel(data, kidney.protocol)]}")
    watch(notebook, "held", "kept['mine'][0]")  # By a variable, and not even directly.
    notebook.run_cell(2, "kept.pop('mine')[0]")  # Now by another cell alone.
    notebook.run_cell(1, "pass")
    notebook.fill("trial.eligible", "age > 60")
    assert notebook.value("held().protocol.trial.eligible") == "age > 60"

    page.evaluate("jupyterapp.shell.currentWidget.content.activeCellIndex = 2")
    notebook.command("notebook:duplicate-below")  # The copy shows it, though the kernel never ran that cell.
    page.locator(".tz[role]").nth(1).wait_for()
    notebook.run_cell(2, "pass")
    notebook.fill("trial.eligible", "age > 50")
    assert notebook.value("held().protocol.trial.eligible") == "age > 50"
    notebook.run_cell(3, "pass")
    assert is_freed(notebook, "held") and is_freed(notebook, "old_emulator")


def test_a_freed_panel_stops_its_work_and_leaves_those_that_share_its_state(notebook):
    first = "(one := TargetTrialPanel(data, kidney.protocol))"
    notebook.run(START, first, "(two := TargetTrialPanel(sharing=one))")
    watch(notebook, "old_panel", "one")
    notebook.run_cell(1, "del one")
    assert is_freed(notebook, "old_panel")
    notebook.fill("trial.eligible", "age > 60")
    assert "age" in notebook.text("protocol")

    slow = {"estimate.intervals": "bootstrap", "estimate.replicates": 100_000}
    notebook.value(f"setattr(two, 'protocol', two.protocol.change({slow}))")
    notebook.run_cell(2, "del two")  # This waits for every thread, and so for the bootstrap to be stopped.
    assert not notebook.value("[t.name for t in threading.enumerate() if t.name.startswith('timezero ')]")
