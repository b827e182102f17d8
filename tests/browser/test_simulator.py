"""The simulator panel in real JupyterLab: what is drawn is what `tz.simulate` gives."""

import pytest

from timezero.simulate import Kidney, many_studies, one_study

OPEN = """import timezero as tz; from timezero_widgets import SimulatorPanel
(panel := SimulatorPanel(tz.simulate.Kidney(months=8), people=1000))"""


def assert_draws(notebook, curves, event="dialysis"):
    marks = notebook.marks("one_study")
    drawn = {(mark["analysis"], mark["strategy"], mark["horizon"]): mark["risk"] for mark in marks}
    expected = curves.filter(event=event).select("analysis", "strategy", "horizon", "risk").rows()
    assert drawn == pytest.approx({row[:3]: row[3] for row in expected})


def test_sliders_change_the_world_and_the_button_repeats_the_study(notebook):
    notebook.run(OPEN)
    assert_draws(notebook, one_study(Kidney(months=8), people=1000))

    for slider, stop in dict(confounding=0.5, feedback=1, informative_loss=0, competing_effect=1).items():
        notebook.drag(slider, stop)
    world = Kidney(months=8, confounding=1.5, feedback=3, informative_loss=0, competing_effect=10)
    assert_draws(notebook, one_study(world, people=1000))
    notebook.click("Another sample")
    notebook.select("event", "death")
    curves = one_study(world, people=1000, seed=2)
    assert_draws(notebook, curves, "death")
    assert f"{curves.filter(event='death', horizon=8)['risk'][-1]:.1%}" in notebook.text("one_study_table")

    notebook.select("studies", "10")
    notebook.click("Repeat the study")
    studies = many_studies(world, studies=10, people=1000, seed=2)
    drawn = {
        (m["panel"].lower(), m["study"]): m["estimate"] for m in notebook.marks("many_studies", "symbol")
    }
    expected = studies.estimates.select("analysis", "study", "estimate").rows()
    assert drawn == pytest.approx({row[:2]: row[2] for row in expected})
    assert f"{studies.summary['coverage'][1]:.0%}" in notebook.text("many_studies_table").splitlines()[-1]

    notebook.select("estimate.effect", "Composite outcome")
    assert "fills this page" in notebook.text("many_studies")
    notebook.sheet("One study")
    composite = world.protocol.change({"estimate.effect": "composite"})
    assert_draws(notebook, one_study(world, composite, people=1000, seed=2), "composite")
