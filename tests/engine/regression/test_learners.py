"""The super learner."""

import pickle
import sys

import numpy as np
import polars as pl
import pytest
from scipy.special import expit
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeRegressor

import timezero as tz
from engine.regression.world import GFORMULA, PROTOCOL, STATIC, World, assert_same
from timezero.base import progress
from timezero.engine.models.learners import train
from timezero.engine.models.logistic import Solver
from timezero.engine.models.super_learner import Stack, Tally, convex_weights
from timezero.protocol.learners import LEARNERS, as_learners

DATA = World().sample(1200)
SHORT = PROTOCOL.change(
    {"trial.follow_up": 2, "strategies": STATIC[:2], "estimate.folds": 2, "estimate.effect": "composite"}
)
WEIGHTING = {"estimate.method": None, "estimate.outcome_model": None, "estimate.intervals": "robust"}


def test_the_stack_has_the_least_loss_on_the_simplex():
    rng = np.random.default_rng(1)
    chances, weights = rng.uniform(0.001, 0.2, (3, 3000)), rng.integers(1, 3, 3000)
    y = (rng.random(3000) < 0.7 * chances[0] + 0.3 * chances[1]).astype(float)

    def loss(shares):
        return -(y * np.log(shares @ chances) + (1 - y) * np.log1p(-shares @ chances)) @ weights

    shares = convex_weights(chances, y, weights)
    assert shares.min() >= 0
    assert shares.sum() == pytest.approx(1)
    assert loss(shares) <= loss(np.vstack([rng.dirichlet(np.ones(3), 400), np.eye(3)])).min() + 1e-9


def test_a_learner_that_remembers_people_gets_no_credit():
    """Each person has five equal rows, so folds of rows would let a deep tree look perfect."""
    rng = np.random.default_rng(2)
    people = np.repeat(np.arange(400), 5)
    x, y = np.vstack([np.ones(400), rng.normal(size=400)])[:, people], rng.integers(2, size=400)[people]
    tally, stack = Tally(), Stack.of(as_learners(["mean", DecisionTreeRegressor()]), 5, 1, 400)
    fit = stack.fit(Solver(x, np.ones(2000), "model"), y[None].astype(float), people, tally)
    assert tally.shares["mean"] > 0.85
    assert abs(np.corrcoef(fit.logits(x, people)[0], y)[0, 1]) < 0.15


@pytest.mark.parametrize("name", LEARNERS[1:])
def test_each_named_learner_fits_fractions(name):
    rng = np.random.default_rng(3)
    x = np.vstack([np.ones(600), rng.normal(size=600), rng.integers(2, size=600)])
    y = expit(x[1] - x[2])
    assert np.abs(train(name, x, y, np.ones(600), 1, "model")(x) - y).mean() < 0.05


@pytest.mark.parametrize(
    "estimator",
    [
        LogisticRegression(C=1e9, tol=1e-10),
        make_pipeline(StandardScaler(), LogisticRegression(C=1e9, tol=1e-10)),
        GridSearchCV(LogisticRegression(tol=1e-10), {"C": [1e9]}, cv=2),
    ],
    ids=["plain", "pipeline", "search"],
)
def test_a_classifier_gets_fractions_and_weights_right(estimator):
    rng = np.random.default_rng(4)
    x, weights = np.vstack([np.ones(300), rng.normal(size=300)]), rng.integers(1, 5, 300).astype(float)
    y = expit(x[1] + rng.normal(size=300))
    ours, theirs = (train(each, x, y, weights, 1, "model") for each in as_learners(["logistic", estimator]))
    np.testing.assert_allclose(theirs(x), ours(x), atol=1e-5)


def test_learners_remove_confounding_that_main_terms_miss():
    rng = np.random.default_rng(5)
    age = rng.uniform(-2, 2, 6000)
    treated = rng.random(6000) < expit(age**2 - 1.3)
    died = rng.random(6000) < expit(age**2 - 2)  # Treatment does nothing.
    emulator = tz.Emulator(pl.DataFrame(dict(id=range(6000), time=0, age=age, A=treated, died=died)))
    protocol = tz.Protocol(
        columns=dict(id="id", time="time", treatment="A"),
        events=dict(death="died"),
        trial=dict(follow_up=1),
        strategies=STATIC[:2],
        weights=dict(treatment=dict(model="age")),
        estimate=dict(method="tmle", outcome_model="age + A", folds=3),
    )

    def difference(changes):
        result = emulator.emulate(protocol.change(changes))
        return abs(result.contrasts.filter(measure="difference", horizon=1)["estimate"].item()), result

    assert difference({})[0] > 0.2
    library = ["logistic", "splines"]
    in_weights, in_outcome = {"weights.treatment.learners": library}, {"estimate.learners": library}
    for changes in (in_weights, in_outcome, in_weights | WEIGHTING, in_outcome | GFORMULA):
        bias, result = difference(changes)
        assert bias < 0.035
        assert result.learners.filter(learner="splines")["weight"].item() > 0.9


def test_every_model_takes_learners_and_the_seed_alone_decides_the_answer():
    library = ["mean", "logistic", RandomForestClassifier(3, min_samples_leaf=20)]
    keys = ["weights.treatment", "weights.lost", "weights.competing", "estimate"]
    protocol = SHORT.change(
        {f"{key}.learners": library for key in keys} | {"estimate.effect": "controlled_direct"}
    )
    result = tz.emulate(DATA, protocol)
    totals = result.learners.group_by("model").agg(pl.col("weight").sum())
    np.testing.assert_allclose(totals["weight"], np.ones(4))
    shuffled = DATA.sample(fraction=1, shuffle=True, seed=1)
    assert_same(tz.emulate(shuffled, pickle.loads(pickle.dumps(protocol))).risks, result.risks, tolerance=0)
    moved = (
        tz.emulate(DATA, protocol.change({"estimate.seed": 2})).risks["risk"] - result.risks["risk"]
    ).abs()
    assert 0 < moved.max() < 0.03
    assert result.weight_models() == {}
    assert result.overlap.height and result.balance.height


def test_a_bootstrap_refits_the_learners_even_those_that_take_no_weights():
    learners = {
        "weights.lost.learners": ["mean", KNeighborsClassifier(200)],
        "estimate.learners": ["logistic"],
    }
    protocol = SHORT.change(learners | {"estimate.intervals": "bootstrap", "estimate.replicates": 12})
    ratio = tz.emulate(DATA, protocol).risks["se"].sum() / tz.emulate(DATA, SHORT).risks["se"].sum()
    assert 0.6 < ratio < 1.5


def test_too_few_events_fall_back_on_logistic_regression():
    data = DATA.with_columns(lost=pl.col("lost") * (pl.col("id") < 60))
    data = data.filter(pl.col("id").is_in(DATA.filter(pl.col("id") >= 60, lost=1)["id"].implode()).not_())
    result = tz.emulate(data, SHORT.change({"weights.lost.learners": ["forest"]}))
    assert_same(result.risks, tz.emulate(data, SHORT).risks)
    assert (
        "In 1 of the 1 fits of the model of loss"
        in result.warnings.filter(code="learners_skipped")["message"][0]
    )


def test_an_estimator_stays_in_python_and_a_file_holds_only_its_description():
    tree = DecisionTreeRegressor(max_depth=2)
    protocol = SHORT.change({"estimate.learners": [tree]})
    assert protocol == SHORT.change({"estimate.learners": [DecisionTreeRegressor(max_depth=2)]})
    tree.set_params(max_depth=1)
    emulator = tz.Emulator(DATA)
    deeper, other = (emulator.emulate(p) for p in (protocol, SHORT.change({"estimate.learners": [tree]})))
    assert not deeper.risks.equals(other.risks)
    loaded = tz.Protocol.from_toml(protocol.to_toml())
    with pytest.raises(tz.InputError, match=r"`DecisionTreeRegressor\(max_depth=2\)` was given in Python"):
        emulator.emulate(loaded)


@pytest.mark.parametrize(
    ("learners", "message"),
    [
        (["forrest"], "estimate.learners: there is no learner 'forrest'. Did you mean 'forest'"),
        (["sklearn.svm.SVC()"], "there is no learner"),
        ("forest", "give a list"),
        ([3], "neither a learner's name nor"),
        ([LogisticRegression], "neither a learner's name nor"),
        ([LinearSVC()], "gives no probabilities"),
        ([KNeighborsClassifier()], "needs `sample_weight` to fit fractions"),
        ([KNeighborsRegressor(10**6)], r"the learner `KNeighborsRegressor.*` failed"),
    ],
)
def test_unusable_learners_are_refused(learners, message):
    with pytest.raises(tz.InputError, match=message):
        tz.emulate(DATA, SHORT.change({"estimate.learners": learners}))


def test_a_separable_effect_refuses_learners_for_the_competing_event():
    with pytest.raises(tz.InputError, match="logistic model of the competing event"):
        SHORT.change(WEIGHTING | {"estimate.effect": "separable", "weights.competing.learners": ["forest"]})


def test_without_scikit_learn_only_the_learners_that_need_it_are_refused(monkeypatch):
    for name in [name for name in sys.modules if name.partition(".")[0] == "sklearn"]:
        monkeypatch.setitem(sys.modules, name, None)
    assert tz.emulate(DATA, SHORT.change({"estimate.learners": ["mean", "logistic"]})).learners.height == 2
    with pytest.raises(tz.InputError, match=r"pip install scikit-learn"):
        tz.emulate(DATA, SHORT.change({"estimate.learners": ["forest"]}))


def test_a_forest_that_can_be_cancelled_has_the_trees_of_one_grown_at_once():
    rng, reports = np.random.default_rng(0), []
    x, y = rng.normal(size=(2, 200)), rng.random(200)
    with progress.listening(lambda *report: reports.append(report)):
        predict = train("forest", x, y, np.ones(200), 7, "estimate.outcome_model")
    whole = RandomForestRegressor(60, min_samples_leaf=25, max_features=0.5, random_state=7).fit(x.T, y)
    assert np.array_equal(predict(x), whole.predict(x.T)) and len(reports) == 5
