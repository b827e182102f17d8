"""What must not change the answer, and what the emulator remembers."""

import gc
import weakref

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import timezero as tz
from small_cohort import ALWAYS, NEVER, PROTOCOL
from timezero.engine.clones import cells
from timezero.engine.diagnostics import covariates, distributions
from timezero.engine.run.bootstrap import draw_counts
from timezero.engine.weights import fitting, product, strata

RICH = PROTOCOL.change(
    {
        "trial.design": "sequential",
        "weights.treatment.model": "x + lag(x) + sex",
        "weights.truncate": [3, 95],
        "estimate.outcome_model": "strategy * followup + x + x:followup",
    }
)
BOTH = pytest.mark.parametrize("protocol", [PROTOCOL, RICH], ids=["plain", "rich"])
TABLES = ("risks", "contrasts", "coefficients", "weights", "flow", "at_risk", "bands", "positivity")


def assert_same(one, other, tables=TABLES):
    for name in tables:
        assert_frame_equal(getattr(one, name), getattr(other, name), rel_tol=1e-6, abs_tol=1e-8)


@BOTH
def test_row_order_and_id_labels_change_nothing(data, protocol):
    renamed = data.with_columns(id=pl.format("p{}", pl.col("id") * 7919 % 1000)).sample(
        fraction=1, shuffle=True, seed=1
    )
    assert_same(tz.emulate(data, protocol), tz.emulate(renamed, protocol), (*TABLES, "balance"))


@BOTH
def test_pandas_a_lazy_frame_and_other_spellings_change_nothing(data, protocol):
    result = tz.emulate(data, protocol)
    spelt = data.with_columns(pl.col("a", "y", "lost").cast(pl.Boolean), pl.col("t").cast(float) + 2020)
    for other in (data.to_pandas().set_index(["id", "t"]), data.lazy(), spelt.rename({"x": "X"})):
        assert_same(result, tz.emulate(other, protocol))


def test_only_the_needed_columns_of_a_lazy_frame_are_read(data):
    unreadable = data.lazy().with_columns(bad=(pl.col("x").cast(pl.String) + "?").cast(pl.Int64))
    assert tz.emulate(unreadable, PROTOCOL).data.columns == data.columns
    with pytest.raises(tz.InputError, match="could not be read"):
        tz.emulate(unreadable, PROTOCOL.change({"trial.eligible": "bad > 0"}))


@BOTH
def test_the_size_of_a_block_changes_nothing(data, protocol, monkeypatch):
    whole = tz.emulate(data, protocol)
    tables = (*TABLES, "balance", "balance_over_time", "weights_over_time")
    assert_same(whole, whole, tables)
    monkeypatch.setattr(cells, "_BLOCK", 97)
    monkeypatch.setattr(cells, "KEPT_CELLS", 0)
    monkeypatch.setattr(covariates, "KEPT_COVARIATES", 0)
    monkeypatch.setattr(product, "KEPT_WEIGHTS", 0)
    monkeypatch.setattr(distributions, "KEPT_WEIGHTS", 0)
    assert_same(whole, tz.emulate(data, protocol), tables)


@BOTH
def test_a_bootstrap_replicate_is_the_analysis_of_copied_people(data, protocol):
    drawn = tz.emulate(data, protocol.change({"estimate.intervals": "bootstrap", "estimate.replicates": 2}))
    counts = draw_counts(300, protocol.estimate.seed, 1).astype(int)
    copies = pl.DataFrame({"id": np.repeat(np.arange(300), counts)}).with_row_index("copy")
    copied = tz.emulate(copies.join(data, on="id").with_columns(id="copy"), protocol)
    assert counts.max() > 1
    assert_allclose(
        drawn._emulation.replicates.risks[1, 0], copied._emulation.estimates.curves[0].risk, atol=1e-7
    )


@BOTH
def test_doubling_everyone_keeps_the_risks_and_shrinks_the_errors(data, protocol):
    protocol = protocol.change({"weights.truncate": None})
    once = tz.emulate(data, protocol).risks
    twice = tz.emulate(pl.concat([data, data.with_columns(pl.col("id") + 1000)]), protocol).risks
    assert_allclose(twice["risk"], once["risk"], atol=1e-8)
    assert_allclose(twice["se"] * np.sqrt(2), once["se"], atol=1e-8)


def test_a_subgroup_is_the_analysis_of_its_own_people_when_nothing_is_shared(data):
    protocol = PROTOCOL.change({"weights": dict(treatment=dict(model="x", by=["sex", "previous"]))})
    levels = tz.emulate(data, protocol.change({"estimate.modifier": "sex"}))
    alone = tz.emulate(data.filter(sex=1), protocol)
    assert_frame_equal(levels.subgroup_risks.filter(level="1").drop("level"), alone.risks)
    assert_frame_equal(levels.subgroup_contrasts.filter(level="1").drop("level"), alone.contrasts)


def test_subdistribution_and_cause_specific_risks_agree_without_censoring(data):
    data = data.filter(
        (pl.col("lost").sum().over("id") == 0)
        & ((pl.len().over("id") > 3) | (pl.col("y") + pl.col("d")).sum().over("id").cast(bool))
    )
    protocol = PROTOCOL.change(
        {
            "trial": dict(follow_up=4),
            "strategies": [NEVER | {"until": 0}, ALWAYS | {"until": 0}],
            "weights.lost": None,
        }
    )
    specific = tz.emulate(data, protocol).risks.filter(event="y")
    other = tz.emulate(data, protocol.change({"estimate.hazards": "subdistribution"})).risks
    assert_frame_equal(specific.drop("lower", "upper"), other.drop("lower", "upper"))
    assert_frame_equal(specific, other, abs_tol=0.005)  # The limits take each one's own effective sizes.


def test_moving_truncation_refits_no_weight_model(data, monkeypatch):
    emulator, moved = tz.Emulator(data), RICH.change({"weights.truncate": [1, 90]})
    fresh = tz.emulate(data, moved)
    emulator.emulate(RICH)
    monkeypatch.setattr(
        fitting, "fit_multinomial", lambda *_, **__: pytest.fail("a weight model was refitted")
    )
    assert_same(emulator.emulate(moved), fresh)
    emulator.emulate(RICH.change({"strategies.1.window": [0, 3], "estimate.effect": "composite"}))


def test_an_emulator_gives_what_a_fresh_run_gives_whatever_came_before(data):
    rng, emulator, protocol = np.random.default_rng(0), tz.Emulator(data), PROTOCOL
    choices = {
        "weights.truncate": [None, [5, 95]],
        "weights.rescale": [False, True],
        "weights.treatment.model": ["x", "x + sex"],
        "strategies.1.stay": [True, 1, False],
        "strategies.0.until": [None, 0],
        "estimate.effect": ["total", "controlled_direct", "composite"],
        "estimate.outcome": ["y", "d"],
        "estimate.intervals": ["corrected", "robust"],
        "estimate.outcome_model": [None, "strategy + followup"],
        "trial.design": ["single", "sequential"],
    }
    for key in rng.choice(list(choices), 40):
        protocol = protocol.change({key: choices[key][rng.integers(len(choices[key]))]})
        assert_same(emulator.emulate(protocol), tz.emulate(data, protocol), ("risks", "weights", "warnings"))


def test_old_stages_are_let_go(data):
    emulator = tz.Emulator(data)
    first = weakref.ref(emulator.emulate(PROTOCOL.change({"weights.cap": 9}))._emulation.weighted[0])
    for cap in range(10, 22):
        emulator.emulate(PROTOCOL.change({"weights.cap": cap}))
    gc.collect()
    assert first() is None


def test_cancelling_leaves_the_emulator_sound(data):
    emulator = tz.Emulator(data)
    for allowed in (1, 5, 9, 14, 20):
        calls = iter(range(allowed))
        with pytest.raises(TimeoutError):
            emulator.emulate(RICH, progress=lambda *_, calls=calls: next(calls, None) is None and _cancel())
    assert_same(emulator.emulate(RICH), tz.emulate(data, RICH))


def _cancel():
    raise TimeoutError


def test_a_result_frees_its_memory_without_waiting_for_the_collector(data):
    gc.disable()
    try:
        result = tz.emulate(data, RICH)
        assert result.balance.height and result.warnings.height and result.hazard_ratios.height
        cohort = weakref.ref(result._emulation.plan.zeros.cohort)
        del result
        assert cohort() is None
    finally:
        gc.enable()


def test_a_table_in_chunks_and_matrices_in_pieces_change_nothing(data, monkeypatch):
    whole = tz.emulate(data, RICH)
    monkeypatch.setattr(fitting, "KEPT_NUMBERS", 0)
    monkeypatch.setattr(strata, "PIECE", 101)
    assert_same(whole, tz.emulate(pl.concat(data.iter_slices(77), rechunk=False), RICH))
