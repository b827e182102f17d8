"""The strategy machine against worked examples, and against the definitions applied row by row."""

from itertools import product

import numpy as np
import polars as pl
import pytest

import timezero as tz
from plain_engine import allowed_levels, random_strategy
from timezero.data.simulate.intervention import Intervention
from timezero.engine.clones.cells import Layout
from timezero.engine.clones.censoring import censor, clone, required_treatment
from timezero.engine.clones.strategy import Machine
from timezero.engine.cohort.table import UNKNOWN, Cohort
from timezero.engine.cohort.time_zeros import TimeZeros
from timezero.engine.regression.rules import turns
from timezero.engine.weights.factors import product_of
from timezero.engine.weights.product import uniform_parts
from timezero.protocol.sections import Columns, Strategy, Trial

LENGTH = 6
FLAG = [0, 0, 1, 0, 0, 0]


def trials(treated, x, sequential=False):
    """People × intervals of treatment and of `x`, with time zero on the first row or on every row."""
    people, length = np.shape(treated)
    bounds, time = np.arange(people + 1) * length, np.tile(np.arange(length), people)
    source = pl.DataFrame(dict(id=np.arange(people).repeat(length), t=time, x=np.ravel(x)))
    cohort = Cohort(source, None, Columns(id="id", time="t", treatment="a"), bounds, time)
    cohort.treated = np.ravel(treated).astype(np.int8)
    rows = np.flatnonzero((time == 0) | sequential).astype(np.int32)
    return TimeZeros(cohort, Trial(follow_up=LENGTH), rows, pl.DataFrame(), [])


def rows_of(zeros):
    a, x = zeros.cohort.treated.tolist(), zeros.cohort.source["x"].to_list()
    for first, length in zip(zeros.row, zeros.recorded, strict=True):
        yield [dict(a=a[row], x=x[row]) for row in range(first, first + length)]


def stepped(machine, rows):
    """The allowed levels and their chances in each interval, through the one that censors."""
    state = np.zeros(1, int)
    for k, row in enumerate(rows):
        holds = {name: np.array([eval(text, {}, row)]) for name, text in machine.conditions.items()}
        now = machine.observe(state, k, holds)[0]
        allowed = set(np.flatnonzero(machine.table.allowed[now]).tolist())
        yield allowed, machine.table.chance[now]
        if row["a"] not in allowed:
            return
        state = machine.table.after[[now], row["a"]]


def strategy_of(seed):
    return Strategy(**random_strategy(np.random.default_rng(seed), "s", longest=5))


# The levels taken, and those allowed in each interval through the one that censors. `x` is 1 in interval 2.
TWO_LEVELS = [
    (dict(rule="never"), "000100", "0 0 0 0"),
    (dict(rule="always"), "111111", "1 1 1 1 1 1"),
    (dict(rule="pattern", pattern=[1, 1, 0]), "110111", "1 1 0 1 1 0"),
    (dict(rule="never", until=1), "001010", "0 0 01 01 01 01"),
    (dict(rule="always", excused="x > 0"), "110100", "1 1 01 01 01 01"),
    (dict(rule="start", window=[1, 3]), "100000", "0"),
    (dict(rule="start", window=[1, 3]), "011110", "0 01 1 1 1 1"),
    (dict(rule="start", window=[1, 3]), "000011", "0 01 01 1"),
    (dict(rule="start", window=[1, 3], until=2), "000010", "0 01 01 01 01 01"),
    (dict(rule="start", window=[2, 2], stay=False), "001010", "0 0 1 01 01 01"),
    (dict(rule="start", window=[0, 3], stay=False), "010000", "01 01 01 01 01 01"),
    (dict(rule="start", window=[0, 2], stay=2), "011001", "01 01 1 0 0 0"),
    (dict(rule="start", window=[0, 2], stay=2), "001110", "01 01 1 1 0"),
    (dict(rule="start", window=[0, 2], stay=1), "100000", "01 0 0 0 0 0"),
    (dict(rule="natural"), "010011", "01 01 01 01 01 01"),
    (dict(rule="stop", window=[1, 3]), "110010", "1 01 01 0 0"),
    (dict(rule="start", stay=[2, 4]), "111110", "1 1 01 01 0"),
    (dict(rule="start", stay=[2, 4]), "110100", "1 1 01 0"),
    (dict(rule="start", when="x > 0"), "001111", "0 0 1 1 1 1"),
    (dict(rule="start", when="x > 0", window=[1, 2]), "000011", "0 0 0 01 1 1"),
    (dict(rule="start", when="x > 0", excused="x > 0"), "000101", "0 0 01 01 01 01"),
]
# The strategy's own level is 2.
THREE_LEVELS = [
    (dict(rule="always"), "221222", "2 2 2"),
    (dict(rule="pattern", pattern=[1, 0]), "202120", "2 0 2 0"),
    (dict(rule="start", window=[0, 3]), "010222", "02 02"),
    (dict(rule="start", window=[0, 3], stay=False), "021012", "02 02 012 012 012 012"),
]


@pytest.mark.parametrize(
    ("levels", "options", "taken", "allowed"),
    [(2, *each) for each in TWO_LEVELS] + [(3, *each) for each in THREE_LEVELS],
)
def test_worked_examples(levels, options, taken, allowed):
    machine = Machine(Strategy(name="s", **options), levels, own=levels - 1)
    zeros, expected = trials([[*map(int, taken)]], [FLAG]), [{*map(int, each)} for each in allowed.split()]
    assert [found for found, _ in stepped(machine, next(rows_of(zeros)))] == expected
    clones = censor(zeros, machine, "s")
    assert clones.faced[0] == len(expected)
    assert clones.deviates[0] == (int(taken[len(expected) - 1]) not in expected[-1])


def test_the_chances_of_a_uniform_grace_period():
    machine = Machine(Strategy(name="s", rule="start", window=[1, 4], grace="uniform"), levels=3, own=2)
    chances = [chance for _, chance in stepped(machine, [dict(a=a) for a in (0, 0, 0, 0, 2, 2)])]
    np.testing.assert_allclose(chances, [[1 - q, 0, q] for q in (0, 1 / 4, 1 / 3, 1 / 2, 1, 1)])


@pytest.mark.parametrize("levels", [2, 3])
@pytest.mark.parametrize("seed", range(60))
def test_jumping_and_stepping_agree_with_the_definitions(seed, levels):
    strategy, rng, own = strategy_of(seed), np.random.default_rng(seed), levels - 1
    changes = (rng.random((25, 8)) < 0.25) * rng.integers(1, levels, (25, 8))
    treated = changes.cumsum(axis=1) % levels
    treated[::4, -1] = UNKNOWN
    zeros = trials(treated, rng.normal(-0.3, 1, treated.shape), sequential=True)
    machine = Machine(strategy, levels, own)
    walks = [list(allowed_levels(strategy, rows, levels, own)) for rows in rows_of(zeros)]
    for rows, walk in zip(rows_of(zeros), walks, strict=True):
        assert [allowed for allowed, _ in stepped(machine, rows)] == [allowed for allowed, *_ in walk]

    clones = censor(zeros, machine, "s")
    assert clones.faced.tolist() == [len(walk) for walk in walks]
    assert clones.deviates.tolist() == [walk[-1][2] for walk in walks]
    cells, steps = Layout(zeros, clones.faced).whole(), [step for walk in walks for step in walk]
    assert clones.within(clones.required, cells).tolist() == [len(each) < levels for each, *_ in steps]
    weighted = [len(allowed) < levels or q is not None for allowed, q, _ in steps]
    assert clones.within(clones.constrained, cells).tolist() == weighted
    assert [set(np.flatnonzero(each)) for each in clones.allowed(cells).T] == [each for each, *_ in steps]
    if clones.is_uniform:
        taken = zeros.cohort.treated[zeros.row[cells.zero] + cells.k]
        own_chance = np.array([np.nan if q is None else q for _, q, _ in steps])
        chance = np.nan_to_num(np.where(taken == own, own_chance, 1 - own_chance), nan=1)
        expected = np.concatenate([each.cumprod() for each in np.split(chance, clones.faced.cumsum())])
        passes = (cells.k != clones.deviation[cells.zero]) & (taken != UNKNOWN)
        found = product_of(uniform_parts(clones), Layout(zeros, clones.faced).run(0, len(zeros)))
        np.testing.assert_allclose(found[passes], expected[passes])


def every_history(strategy):
    """Each sequence of treatments, with the strategy's conditions first holding in each interval or never."""
    when, excused = (range(LENGTH + 1) if text else [LENGTH] for text in (strategy.when, strategy.excused))
    k = np.arange(LENGTH)
    courses = [np.maximum(k == first, 2 * (k == second)) for first, second in product(when, excused)]
    treated, x = zip(*product(product([0, 1], repeat=LENGTH), courses), strict=True)
    return trials(treated, x)


@pytest.mark.parametrize("seed", range(150))
def test_what_the_protocol_says_of_a_strategy_is_what_the_machine_does(seed):
    strategy = strategy_of(seed)
    zeros = every_history(strategy)
    clones = clone(zeros, strategy, "s")
    cells = Layout(zeros, clones.faced).whole()
    last = cells.k[clones.within(clones.constrained, cells)].max(initial=-1)
    stated = strategy.last_constrained(LENGTH)
    # A natural grace period that follow-up or `until` cuts short may never require anything.
    is_cut_short = strategy.has_grace and strategy.grace == "natural" and strategy.window[1] > stated
    assert last <= stated if is_cut_short or strategy.has_range else last == stated
    if strategy.treats_first is not None and not strategy.excused:
        assert (np.eye(2)[int(strategy.treats_first)] == clones.allowed(cells)[:, cells.k == 0].T).all()
    assert strategy.has_grace == (clones.grace is not None)

    followed = np.unique(zeros.cohort.treated.reshape(-1, LENGTH)[~clones.deviates], axis=0)
    if strategy.is_static(LENGTH):
        assert followed.tolist() == [required_treatment(strategy, LENGTH).tolist()]
    elif not (strategy.has_grace or strategy.is_dynamic or strategy.has_range):
        assert len(followed) > 1


@pytest.mark.parametrize("seed", range(40))
def test_the_regressions_and_the_simulators_keep_the_same_people(seed):
    strategy, rng = strategy_of(seed), np.random.default_rng(seed)
    x, intervention = rng.normal(-0.3, 1, (60, LENGTH)), Intervention(strategy, 60, "s")
    made = [intervention.treat(k, {"x": x[:, k]}, np.full(60, 0.4), rng.random(60)) for k in range(LENGTH)]
    slips = (rng.random(x.shape) < 0.2) & (np.arange(60) >= 30)[:, None]
    zeros = trials(np.transpose(made) ^ slips, x)
    passed = [sum(not out for *_, out in allowed_levels(strategy, rows)) for rows in rows_of(zeros)]
    assert passed[:30] == [LENGTH] * 30
    assert sum(turn.reached >= 0 for turn in turns(zeros, strategy, "s")).tolist() == passed


def test_a_missing_condition_is_refused_only_where_it_could_change_the_phase():
    strategy = Strategy(name="s", rule="start", when="x > 0")
    zeros = trials([[0, 1, 1, 1, 1, 1]], [[0.0] * LENGTH])
    zeros.cohort.source = zeros.cohort.source.with_columns(x=pl.Series([0, 1, None, 0, 0, 0]))
    assert not clone(zeros, strategy, "s").deviates[0]
    with pytest.raises(tz.InputError, match=r"s\.excused: `x > 1` is undecided"):
        clone(zeros, Strategy(name="s", rule="start", when="x > 0", excused="x > 1"), "s")
