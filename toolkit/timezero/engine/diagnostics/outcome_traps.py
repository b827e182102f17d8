"""Terms that the hazards need and the estimator lacks, found by score tests on the rows that it reads."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from timezero.base.notices import Notice, Remedy, note, serious
from timezero.engine.cohort.names import HISTORY
from timezero.engine.diagnostics.covariates import Covariates, covariates_of, levels_taken
from timezero.engine.diagnostics.forms import Form, forms, lacking
from timezero.engine.diagnostics.hazard_rows import Terms, Tested, hazard_tests
from timezero.engine.diagnostics.thresholds import CUT_SHORT_SHARE, FORM_SIZE, TRAP_LEVEL, TRAP_SIZE
from timezero.engine.run.plan import Plan
from timezero.engine.weights.product import ArmWeights
from timezero.protocol.conditions import parse_condition
from timezero.protocol.draft import Draft
from timezero.protocol.formulas import parse_formula, term_for

_KEY = "estimate.outcome_model"
_EXPOSURES = {"strategy", "cumulative", "average", *HISTORY}
_LENIENT_LEVEL = 0.01
"""Less evidence will do where the question is about the term itself, or another test has pointed to it."""


class Suspicion(NamedTuple):
    """Terms to test, and the notice to give if the hazards need them."""

    terms: Terms
    notice: Notice
    level: float = TRAP_LEVEL
    size: float = TRAP_SIZE
    simpler: str | None = None
    """The notice is not given if the same model is found to lack this term."""


def about_hazards(plan: Plan, arms: Sequence[ArmWeights], suspects: Sequence[str]) -> list[Notice]:
    """Test every trap that the analysis is open to.

    `suspects` are columns that go with treatment, and that neither weights nor the outcome model adjust for.
    """
    estimate, found = plan.protocol.estimate, covariates_of(plan.protocol, plan.zeros)
    # TMLE's weights make up for what its regressions lack.
    relies_on_model = bool(estimate.outcome_model) and not (
        plan.method.targets and plan.protocol.weights.treatment
    )
    uncrossed = _uncrossed(plan) if relies_on_model else ()
    inside = [each.inside for each in plan.populations if each.inside is not None and uncrossed]
    groups = np.array(inside, bool).reshape(-1, len(plan.zeros))
    tried = [*_cut_short(plan), *_of_weight_models(plan, found), *_confounders(suspects)]
    if relies_on_model:
        tried += [
            *_over_time(plan),
            *_constant_effect(plan, uncrossed, groups),
            *_of_covariates(plan, found, uncrossed),
        ]
    evidence = hazard_tests(plan, arms, {str(i): each.terms for i, each in enumerate(tried)}, groups)
    upheld = [each for i, each in enumerate(tried) if evidence[str(i)].holds(each.level, each.size)]
    lacked = {(each.notice.key, term) for each in upheld for term in each.notice.fields.get("terms", ())}
    notices = [each.notice for each in upheld if (each.notice.key, each.simpler) not in lacked]
    codes = {notice.code for notice in notices}
    if estimate.modifier in uncrossed and "effect_assumed_constant" not in codes:
        notices.append(note("effect_shared", _KEY, _crossing(plan, uncrossed), columns=uncrossed))
    # Omitted history shows as an effect that changes over time too.
    return _joined(
        plan, [each for each in notices if each.code != "time_form" or "history_omitted" not in codes]
    )


def _joined(plan: Plan, notices: list[Notice]) -> list[Notice]:
    """One notice for all the `terms` that one model lacks, with the remedy of adding them."""
    joined: dict[tuple[str, str | None], Notice] = {}
    for notice in notices:
        first = joined.setdefault((notice.kind, notice.key), notice)
        if notice.key and "terms" in notice.fields:
            terms = tuple(dict.fromkeys(first.fields["terms"] + notice.fields["terms"]))
            remedy = {notice.key: " + ".join([Draft(plan.protocol)[notice.key], *terms])}
            joined[notice.kind, notice.key] = replace(first, fields={"terms": terms}, remedies=(remedy,))
    return list(joined.values())


def _cut_short(plan: Plan) -> Iterator[Suspicion]:
    """Do the time zeros that the end of the data cuts short have another hazard at equal follow-up?"""
    cohort, eligible = plan.zeros.cohort, plan.protocol.trial.eligible
    last = cohort.time.max() - plan.zeros.follow_up + 1
    short = cohort.time[plan.zeros.row] > last
    if CUT_SHORT_SHARE < short.mean() < 1:
        condition = '"{}" <= {}'.format(cohort.columns.time.replace('"', '""'), last)
        remedy = {"trial.eligible": f"({eligible}) AND {condition}" if eligible else condition}
        notice = serious("trials_cut_short", "trial.eligible", remedy, share=short.mean())
        yield Suspicion(lambda tested: short[None, tested.cells.zero], notice)


def _of_weight_models(plan: Plan, found: Covariates) -> Iterator[Suspicion]:
    """A term that a weight model lacks confounds only if it bears on the hazard too."""
    for model in (model for model in plan.models if not model.is_numerator):
        for each in lacking(model, found):
            notice = serious("model_form", model.key, terms=(each.term,))
            yield Suspicion(partial(_formed, each), notice, _LENIENT_LEVEL, simpler=each.simpler)


def _confounders(suspects: Sequence[str]) -> Iterator[Suspicion]:
    def values(name: str, tested: Tested) -> np.ndarray:
        return tested.covariates.of(name)

    for name in suspects:
        yield Suspicion(
            partial(values, name), serious("confounders_omitted.data", _KEY, terms=(term_for(name),))
        )


def _over_time(plan: Plan) -> Iterator[Suspicion]:
    """Does the hazard follow treatment history, or follow-up, in a way that the outcome model cannot?"""
    cohort, formula = plan.zeros.cohort, plan.protocol.estimate.outcome_model or "1"

    def history(tested: Tested) -> np.ndarray:
        cells, first = tested.cells, plan.zeros.row[tested.cells.zero]
        now, earlier = first + cells.k, cohort.doses[first + cells.k] - cohort.doses[first]
        previous = (cohort.treated[now - 1] > 0) & (cells.k > 0)
        return np.vstack([levels_taken(cohort, now), previous, earlier > 0, earlier, np.sqrt(earlier)])

    def trends(tested: Tested) -> np.ndarray:
        passed, exposure = tested.cells.k / plan.zeros.follow_up, tested.exposure
        return _products(np.array([passed, np.sqrt(passed)]), np.vstack([exposure, np.ones(len(passed))]))

    if not plan.method.weights_clones:
        held = parse_formula(formula).current
        added = [
            term_for(name)
            for name in (cohort.columns.treatment, "previous", "cumulative")
            if name not in held
        ]
        remedy = {_KEY: " + ".join([formula, *(added or ["sqrt(cumulative)"])])}
        yield Suspicion(history, serious("history_omitted", _KEY, remedy))
    if not plan.method.regresses_backwards:
        remedy = {_KEY: f"{formula} + {_exposure(plan)} * spline(followup, 4)"}
        yield Suspicion(trends, serious("time_form", _KEY, remedy), size=FORM_SIZE)


def _constant_effect(plan: Plan, uncrossed: tuple[str, ...], groups: np.ndarray) -> Iterator[Suspicion]:
    """Does the effect differ between the subgroups that are asked about?"""
    if uncrossed:
        notice = serious("effect_assumed_constant", _KEY, _crossing(plan, uncrossed), columns=uncrossed)
        yield Suspicion(
            lambda tested: _products(groups[:, tested.cells.zero], tested.exposure), notice, _LENIENT_LEVEL
        )


def _of_covariates(plan: Plan, found: Covariates, uncrossed: tuple[str, ...]) -> Iterator[Suspicion]:
    """Where a logistic outcome model is left to adjust: its covariates' curves, lags, products and
    interactions."""
    estimate = plan.protocol.estimate
    if estimate.learners or not (plan.method.regresses_backwards or estimate.baseline == "regression"):
        return

    def effect_by(name: str, tested: Tested) -> np.ndarray:
        return _products(tested.covariates.of(name), tested.exposure)

    formula = parse_formula(estimate.outcome_model or "1")
    columns = [name for name in formula.columns if name in found.columns]
    further = forms(found, plan.zeros.cohort, formula)
    simpler = {each.term: each.simpler for each in further}
    tried: dict[str, Terms] = {each.term: partial(_formed, each) for each in further}
    tried |= {
        f"{_exposure(plan)}:{term_for(name)}": partial(effect_by, name)
        for name in columns
        if name not in uncrossed
    }
    for text, terms in tried.items():
        notice = serious("model_form", _KEY, terms=(text,))
        yield Suspicion(terms, notice, TRAP_LEVEL / len(tried), FORM_SIZE, simpler.get(text))


def _exposure(plan: Plan) -> str:
    return "strategy" if plan.method.weights_clones else term_for(plan.protocol.columns.treatment)


def _formed(form: Form, tested: Tested) -> np.ndarray:
    return form.values(tested.covariates)


def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first[:, None] * second).reshape(-1, first.shape[-1])


def _crossing(plan: Plan, columns: Sequence[str]) -> Remedy:
    """The outcome model with the products of its exposures and `columns`."""
    formula, treatment = plan.protocol.estimate.outcome_model or "1", plan.protocol.columns.treatment
    exposures = [name for name in parse_formula(formula).columns if name in _EXPOSURES | {treatment}]
    return {
        _KEY: " + ".join(
            [formula, *(f"{term_for(one)}:{term_for(name)}" for one in exposures for name in columns)]
        )
    }


def _uncrossed(plan: Plan) -> tuple[str, ...]:
    """The columns that `standardize` or `modifier` reads, and that no term crosses with the exposure."""
    estimate, exposures = plan.protocol.estimate, _EXPOSURES | {plan.protocol.columns.treatment}
    read = [
        *(parse_condition(estimate.standardize).columns if estimate.standardize else ()),
        estimate.modifier,
    ]
    terms = [
        {variable.column for factor in term for variable in factor.variables}
        for term in parse_formula(estimate.outcome_model or "1").terms
    ]
    crossed = {name for term in terms if term & exposures for name in term}
    return tuple(dict.fromkeys(name for name in read if name and name not in crossed))
