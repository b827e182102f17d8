"""Curves, lags and products of the covariates: confounding that balanced means do not rule out."""

from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from timezero.engine.cohort.table import Cohort
from timezero.engine.diagnostics.covariates import Covariates, Taken
from timezero.engine.diagnostics.model_rows import model_tests
from timezero.engine.diagnostics.score import distinct
from timezero.engine.diagnostics.thresholds import FORM_SIZE, TRAP_LEVEL
from timezero.engine.kernels.checks import fill_ranks
from timezero.engine.models.quantiles import percentiles
from timezero.engine.weights.strata import ModelRows
from timezero.protocol.formulas import Formula, term_for

_MOST_CROSSED = 8
"""Products are tried among this many of a model's covariates, in the order written."""
_MOST_LEVELS, _SAMPLE = 12, 4_000


class Form(NamedTuple):
    """A further function of the covariates."""

    term: str
    """How a formula would hold it."""
    values: Callable[[Taken], np.ndarray]
    """From the covariates on some rows to columns × rows."""
    simpler: str | None = None
    """A term that is to be proposed in its place, if the data call for both."""


def forms(found: Covariates, cohort: Cohort, formula: Formula) -> list[Form]:
    """For a formula's covariates: the numbers' squares and shapes, the lags of those that change, and the
    products of the first few.

    A shape is an indicator for each value, as of sites coded by numbers. Where the values are many it is
    their rank, which shows up a long tail, or a code such as −99.
    """

    def product(first: str, second: str, taken: Taken) -> np.ndarray:
        return (taken.of(first)[:, None] * taken.of(second)).reshape(-1, len(taken.rows))

    def indicators(name: str, levels: np.ndarray, taken: Taken) -> np.ndarray:
        return taken.of(name) == levels[1:, None]

    def ranks(name: str, deciles: np.ndarray, taken: Taken) -> np.ndarray:
        found = np.empty((1, len(taken.rows)))
        fill_ranks(taken.of(name)[0], deciles, found[0])
        return found

    def lags(name: str, taken: Taken) -> np.ndarray:
        return taken.earlier.of(name)

    plain = [name for name in formula.columns if found.columns.count(name) == 1]
    plain = [name for name in plain if name != cohort.columns.time]
    curved = {variable.column for each in formula.factors if each.knots for variable in each.variables}
    sample, tried = Taken(found, cohort, np.random.default_rng(0).integers(cohort.rows, size=_SAMPLE)), []
    for name in plain:
        if name not in found.shapes:
            found.shapes[name] = _shape(sample, name)
        term, (levels, deciles, changes) = term_for(name), found.shapes[name]
        square = f"I({term}**2)"
        if name in found.names and len(levels) > 2:
            tried.append(Form(square, partial(product, name, name)))
            if name not in curved and len(levels) <= _MOST_LEVELS:
                tried.append(Form(f"C({term})", partial(indicators, name, levels), square))
            elif name not in curved:
                tried.append(Form(f"spline({term}, 5)", partial(ranks, name, deciles), square))
        if changes:
            tried.append(Form(f"lag({term})", partial(lags, name)))
    return tried + [
        Form(":".join(map(term_for, pair)), partial(product, *pair))
        for pair in combinations(plain[:_MOST_CROSSED], 2)
    ]


def _shape(sample: Taken, name: str) -> tuple[np.ndarray, np.ndarray, bool]:
    """A covariate's distinct values and deciles, and whether it changes over time."""
    values = sample.of(name)
    deciles = distinct(percentiles(values[0].astype(float), range(0, 101, 10)))
    return distinct(values[0]), deciles, bool((values != sample.earlier.of(name)).any())


def lacking(model: ModelRows, found: Covariates) -> list[Form]:
    """The forms that would improve a weight model, by score tests over all its strata."""
    tried = forms(found, model.zeros.cohort, model.design.formula) if model.stack is None else []
    if not tried:
        return []

    def terms(_: np.ndarray, rows: np.ndarray) -> dict[str, np.ndarray]:
        taken = Taken(found, model.zeros.cohort, rows)
        return {each.term: each.values(taken) for each in tried}

    evidence = model_tests(model, terms)
    kept = [each for each in tried if evidence[each.term].holds(TRAP_LEVEL / len(tried), FORM_SIZE)]
    return sorted(kept, key=lambda each: evidence[each.term].p)[:4]
