"""The panel for unknown causes in real JupyterLab: what is drawn is what `emulate` gives."""

import polars as pl
import pytest

import timezero as tz

DATA = tz.simulate.Bakoyannis(scenario=2).sample(1500)
OPEN = """import timezero as tz; from timezero_widgets import MissingCausePanel
(panel := MissingCausePanel(tz.simulate.Bakoyannis(scenario=2).sample(1500)))"""


def expected(**changes):
    section = dict(time="time", failed="status", cause="cause", hazard_model="z2", cause_model="time + z2")
    return tz.emulate(DATA, tz.Protocol(missing_cause=section | changes))


def assert_on(marks, table, column):
    """Every drawn point has the value that the table's step function has at its time."""
    keys = ["profile", "event"]
    drawn = pl.DataFrame(marks, infer_schema_length=None).select(*keys, pl.col("time", column).cast(float))
    both = drawn.drop_nulls().join_asof(table, on="time", by=keys, check_sortedness=False)
    assert both.height > 100
    assert set(both["profile"]) == set(table["profile"])
    assert both[column].to_list() == pytest.approx(both[f"{column}_right"].to_list())


def test_from_a_bare_table_to_profiles_with_bands(notebook):
    notebook.run(OPEN)
    notebook.tick("missing_cause.hazard_model", "z2")
    assert "does not fit" in notebook.text("headline")
    assert_on(notebook.marks("profile_risks"), expected().curves.filter(measure="risk"), "estimate")

    notebook.fill("missing_cause.cause_model", "log(time) + z1 + z2")
    assert "no lack of fit" in notebook.text("headline")
    notebook.fill("profile.0.z2", "0")
    notebook.click("+ Add a profile")
    notebook.fill("profile.1", "<b>exposed")
    notebook.fill("profile.1.z2", "1")
    notebook.fill("missing_cause.horizons", "0.5, 1")
    notebook.select("bands", "Hall–Wellner band")
    profiles = {"typical": dict(z2=0), "<b>exposed": dict(z2=1)}
    result = expected(cause_model="log(time) + z1 + z2", profiles=profiles, horizons=[0.5, 1])
    assert tz.Protocol.from_toml(notebook.value("panel.protocol.to_toml()")) == result.protocol
    bands = result.bands.filter(measure="risk", band="hall_wellner")
    assert_on(notebook.marks("profile_risks", "area"), bands, "upper")
    notebook.select("curve", "cumulative hazard")
    assert_on(notebook.marks("profile_risks"), result.curves.filter(measure="cumulative_hazard"), "estimate")

    notebook.sheet("Hazard ratios")
    ratios = [mark["estimate"] for mark in notebook.marks("cause_ratios", "symbol")]
    assert sorted(ratios) == pytest.approx(sorted(result.compared_coefficients["hazard_ratio"]))
    notebook.sheet("Cause model's fit")
    largest = max(abs(mark["residual"]) for mark in notebook.marks("cause_residuals"))
    assert largest == pytest.approx(result.residual_test["statistic"][0])
    notebook.sheet("Methods compared")
    notebook.select("profile", "<b>exposed")
    risks = [mark["estimate"] for mark in notebook.marks("cause_methods", "symbol")]
    assert sorted(risks) == pytest.approx(sorted(result.compared_risks.filter(profile="<b>exposed")["risk"]))

    notebook.sheet("Tables")
    notebook.fill("missing_cause.failed", "stats = 1")
    assert "Did you mean 'status'" in notebook.field("missing_cause.failed").inner_text()
    assert f"{result.risks['risk'][-1]:.1%}" in notebook.text("cause_tables")
    assert "<b>exposed" in notebook.text("cause_tables")
    notebook.click("Undo")
    assert notebook.page.locator(".tz-stale").count() == 0
