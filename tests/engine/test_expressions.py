"""Conditions and formulas on a cohort: earlier rows, constants, spellings, ordered levels and high powers."""

import polars as pl
import pytest
from numpy.testing import assert_allclose

import timezero as tz
from small_cohort import ALWAYS, NEVER, PROTOCOL
from timezero.protocol.conditions import parse_condition

col, STAGES = pl.col, ["mild", "moderate", "advanced"]
EVERY_ROW = PROTOCOL.change({"trial.design": "sequential", "trial.washout": 0, "weights": None})


def earlier(name, n, fill):
    return col(name).shift(n).fill_null(fill).over("id")


def staged(data):
    return data.with_columns(rank=col("id") % 3).with_columns(
        stage=col("rank").replace_strict(dict(enumerate(STAGES)), return_dtype=pl.Enum(STAGES))
    )


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("x < 0 AND lag(x, 1, fill=9) < 0", (col("x") < 0) & (earlier("x", 1, 9) < 0)),
        ("LAG(x, n=2) < 0", earlier("x", 2, col("x").first()) < 0),
        ("lag(x, 2, -1) < 0", earlier("x", 2, -1) < 0),
        ("lag(a) AND NOT lag(a, 2)", (earlier("a", 1, 0) == 1) & (earlier("a", 2, 0) == 0)),
        ("recent(x, 2) > 1", col("x") + earlier("x", 1, col("x").first()) > 1),
        ("TRUE", pl.lit(True)),
        ("1 = 1 AND x > 0", col("x") > 0),
        (
            "ID > 100 AND X > 0 AND x < 1 AND T < 4",
            (col("id") > 100) & col("x").is_between(0, 1) & (col("t") < 4),
        ),
        ("stage >= 'moderate'", col("rank") >= 1),
        ("'moderate' > COALESCE(stage, 'advanced')", col("rank") == 0),
        ("lag(stage) BETWEEN 'mild' AND 'moderate'", col("rank") <= 1),
        ("GREATEST(stage, 'moderate') = 'advanced' OR stage = 'other'", col("rank") == 2),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_who_is_eligible(data, condition, expected):
    protocol = EVERY_ROW.change({"trial.eligible": condition})
    found = tz.emulate(staged(data).reverse(), protocol).time_zeros
    assert found.select("id", "t").rows() == staged(data).filter(expected).select("id", "t").rows()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"trial.eligible": "FALSE"}, "Nobody is eligible"),
        ({"trial.eligible": "stage > 'severe'"}, "'severe' is not among the ordered levels"),
        ({"trial.eligible": "recent(a, 2) > 0"}, "not known at its start"),
        ({"trial.eligible": "A = 1"}, "Did you mean 'a'"),
        ({"trial.eligible": "lag(x, 0) > 0"}, "whole number"),
        ({"trial.eligible": "lag(x + 1) > 0"}, "needs"),
        ({"weights.lost.rows": "lag(followup) > 0"}, "no lag"),
        ({"weights.lost.model": "."}, "Name the columns"),
        ({"weights.lost.model": "x * . - t"}, "Name the columns"),
        ({"weights.lost.model": "I(stage > 'severe')"}, "does not fit"),
    ],
    ids=str,
)
def test_refusals(data, changes, words):
    with pytest.raises(tz.InputError, match=words):
        tz.emulate(staged(data), PROTOCOL.change(changes))


def test_a_lag_needs_a_cohort():
    with pytest.raises(tz.InputError, match="earlier rows"):
        parse_condition("lag(x) > 0").evaluate(pl.DataFrame({"x": [1]}))


def test_a_formula_orders_a_category_by_its_levels(data):
    one, other = (
        tz.emulate(staged(data), PROTOCOL.change({"weights.treatment.model": model})).risks["risk"]
        for model in ("I(stage >= 'moderate')", "I(rank >= 1)")
    )
    assert_allclose(one, other)


@pytest.mark.parametrize("model", ["{0} + I({0}**2) + I({0}**3)", "sex * ({0} + I({0} * {0}))"])
def test_powers_of_a_calendar_year_are_kept_and_reported_as_written(data, model):
    data = data.with_columns(since=col("id") % 9 - 4, year=col("id") % 9 + 2006)
    results = []
    for terms in map(model.format, ("year", "since")):
        changes = {"weights.treatment.model": terms, "estimate.outcome_model": f"a + cumulative + {terms}"}
        changes |= {"strategies": [NEVER, ALWAYS], "estimate.method": "msm"}
        results.append(tz.emulate(data, PROTOCOL.change(changes)))
    year, since = results
    assert "aliased" not in year.warnings["code"]
    assert_allclose(year.risks.select("risk", "se"), since.risks.select("risk", "se"), atol=1e-8)
    assert_allclose(year.dose_response["upper"], since.dose_response["upper"], rtol=1e-6)
    for table in ("coefficients", "cox"):
        written, centred = (getattr(each, table).filter(event="y")["estimate"] for each in results)
        assert written[-1] == pytest.approx(centred[-1])
        assert written[-2] == pytest.approx(centred[-2] - (2 if "sex" in model else 3) * 2010 * centred[-1])


def test_a_quotient_that_is_whole_is_exact():
    table = pl.DataFrame({"days": [98, 147]})
    assert parse_condition("days / 49 IN (2, 3) AND 98 / 49 = 2").evaluate(table).all()
