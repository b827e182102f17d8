"""Treatment models that mix decisions of different kinds."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from timezero.base.notices import Notice, serious
from timezero.engine.cohort.table import UNKNOWN
from timezero.engine.cohort.time_zeros import TimeZeros
from timezero.engine.diagnostics.model_rows import model_tests
from timezero.engine.diagnostics.score import Evidence
from timezero.engine.run.plan import Plan
from timezero.engine.weights.fitting import ModelFit
from timezero.engine.weights.strata import OF_TREATMENT, ModelRows
from timezero.protocol.draft import with_columns
from timezero.protocol.formulas import Variable, parse_formula, term_for, write_formula

_Terms = Callable[[np.ndarray, np.ndarray], np.ndarray]
_BY = "weights.treatment.by"
_HISTORY_LEVEL = 0.01
"""Past treatment nearly always matters to the next decision, so less evidence will do."""


def first_time_zeros(zeros: TimeZeros) -> np.ndarray:
    """Which rows of the cohort are a person's first time zero."""
    first = np.zeros(zeros.cohort.rows, bool)
    first[zeros.row[np.diff(zeros.person, prepend=-1) != 0]] = True
    return first


def is_decided_once(zeros: TimeZeros) -> bool:
    """Whether people differ in treatment, and nobody's changes after their first time zero."""
    treated, first = zeros.cohort.treated, first_time_zeros(zeros)
    later = zeros.followed & ~first & (treated != UNKNOWN)
    chosen = treated[first & (treated != UNKNOWN)]
    return bool(
        later.any() and (chosen != chosen[:1]).any() and (treated == np.roll(treated, 1))[later].all()
    )


def time_zero_evidence(model: ModelRows) -> Evidence:
    """Among the not yet treated, whether the model's terms act otherwise at a first time zero than later."""
    first, fresh = first_time_zeros(model.zeros), ~model.zeros.cohort.was_treated
    return _test(model, fresh, first, lambda x, rows: x * first[rows])


def about_decisions(plan: Plan, fits: list[ModelFit]) -> Iterator[Notice]:
    """A treatment that is decided once has only that trap. The others have those of their model's terms."""
    zeros = plan.zeros
    own = [fit for fit in fits if fit.model.kind == "treatment" and not fit.model.is_numerator]
    for model in (model for model in plan.models if model.kind in OF_TREATMENT and not model.is_numerator):
        yield from _absent_arms(plan, model)
    if not is_decided_once(zeros):
        for fit in own:
            yield from absent_history(fit.model)
            yield from _pooled_starts(fit.model)
        return
    first = first_time_zeros(zeros)
    once = {"weights.treatment.rows": "followup = 0"} if plan.protocol.weights.treatment else {}
    if len(zeros) > first.sum():
        yield serious("treatment_once.sequential", "trial.design", {"trial.design": "single", **once})
    # The number of later changes that the model expects, where there were none.
    elif any((1 - fit.observed(~first)).sum() > 0.01 * first.sum() for fit in own):
        yield serious("treatment_once", "weights.treatment.rows", once)


def _test(model: ModelRows, among: np.ndarray | None, apart: np.ndarray | None, terms: _Terms) -> Evidence:
    return model_tests(model, lambda x, rows: {"": terms(x, rows)}, among, apart)[""]


def _absent_arms(plan: Plan, model: ModelRows) -> Iterator[Notice]:
    """Warn if the arm to which people were assigned is left out of the model, and predicts treatment."""
    cohort = plan.zeros.cohort
    for text in filter(None, (strategy.assigned for strategy in plan.protocol.strategies)):
        holds = cohort.evaluate(text, "strategies").fill_null(False).to_numpy()
        inside = holds[np.arange(cohort.rows) - np.minimum(plan.zeros.followup, cohort.position)]
        if _test(model, None, inside, partial(_flag, inside)).holds(_HISTORY_LEVEL):
            by = f"weights.{model.kind}.by"
            yield serious("arm_omitted", by, {by: list(dict.fromkeys([*model.spec.by, "strategy"]))})
            return


def _flag(marked: np.ndarray, _: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return marked[None, rows]


def about_separable(plan: Plan) -> Iterator[Notice]:
    """A separable effect predicts the competing event under the other strategy, so its model needs
    history."""
    cohort, followup = plan.zeros.cohort, plan.zeros.followup

    def history(_: np.ndarray, rows: np.ndarray) -> np.ndarray:
        earlier = cohort.doses[rows] - cohort.doses[rows - followup[rows]]
        return np.array([(cohort.treated[rows - 1] > 0) & (followup[rows] > 0), earlier > 0, earlier])

    for model in plan.models if plan.estimand.effect == "separable" else ():
        if model.kind == "competing" and _test(model, None, None, history).holds():
            remedy = {model.key: with_columns(model.spec.model, ["previous", "ever_treated"])}
            yield serious("history_omitted.competing", model.key, remedy)


def absent_history(model: ModelRows) -> Iterator[Notice]:
    """Warn if `previous`, or among those now untreated `ever_treated`, is left out and predicts treatment."""
    cohort, read = model.zeros.cohort, {*model.design.formula.variables, *map(Variable, model.by)}
    on = (np.roll(cohort.treated, 1) > 0) & (cohort.position > 0)
    ever = cohort.was_treated
    remedy = {_BY: list(dict.fromkeys([*model.spec.by, "previous", "ever_treated"]))}
    has_previous = Variable("previous") in read or any(
        v.column == cohort.columns.treatment and v.lag == 1 for v in read
    )
    if not has_previous and _test(model, None, on, partial(_flag, on)).holds(_HISTORY_LEVEL):
        yield serious("previous_omitted", _BY, remedy)
    elif Variable("ever_treated") not in read and _test(model, ~on, ever, partial(_flag, ever)).holds(
        _HISTORY_LEVEL
    ):
        yield serious("ever_treated_omitted", _BY, remedy)


def _pooled_starts(model: ModelRows) -> Iterator[Notice]:
    zeros, formula = model.zeros, model.design.formula
    time = zeros.cohort.columns.time
    if (model.stack and {time, "followup"} & set(formula.columns)) or not time_zero_evidence(model).holds():
        return  # Learners that see the time can tell the two apart themselves.
    remedies = [{model.key: text}] if (text := with_time_zero_terms(model.spec.model, zeros)) else []
    yield serious("start_pooled", model.key, *remedies)


def with_time_zero_terms(formula: str, zeros: TimeZeros) -> str | None:
    """The formula with its own intercept and slopes at a first time zero, if a formula can name that row."""
    time, firsts = zeros.cohort.columns.time, zeros.cohort.time[first_time_zeros(zeros)]
    if zeros.trial.design != "single" and np.ptp(firsts):
        return None
    flag = "I(followup == 0)" if zeros.trial.design == "single" else f"I({term_for(time)} == {firsts[0]})"
    unchanging = {time, "followup", "previous", "ever_treated"}
    terms = [
        term
        for term in parse_formula(formula).terms
        if term and not unchanging & {variable.column for factor in term for variable in factor.variables}
    ]
    return f"{formula} + {flag}" + (f" + {flag}:({write_formula(terms)})" if terms else "")
