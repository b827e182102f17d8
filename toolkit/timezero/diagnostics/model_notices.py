"""Warnings about what the models leave out, and about how they fitted."""

from collections.abc import Iterator

import numpy as np

from timezero.clones.censoring import DEVIATED, LOST
from timezero.cohort.names import HISTORY
from timezero.engine.plan import Plan
from timezero.errors import Notice, count, quoted
from timezero.protocol.formulas import Variable, parse_formula
from timezero.weights.fitting import ModelFit
from timezero.weights.strata import ModelRows

_NEAR_ZERO = 0.001


def omissions(plan: Plan) -> Iterator[Notice]:
    if not plan.is_regression or plan.protocol.estimate.method == "tmle":
        yield from _absent_models(plan)
    for model in plan.models:
        if model.kind == "treatment" and not model.is_numerator:
            yield from _absent_history(model)
        if model.spec.rows and not model.is_numerator:
            yield from _outside_rows(plan, model)
    if plan.protocol.weights.lost and plan.protocol.columns.lost is None:
        yield Notice("unused_model", "weights.lost is not used, because columns.lost names no column.")
    if plan.outcome_model is not None:
        yield from _absent_covariates(plan)
    if plan.protocol.estimate.method == "gformula":
        yield from _absent_confounders(plan)


def _absent_confounders(plan: Plan) -> Iterator[Notice]:
    protocol = plan.protocol
    held = {*parse_formula(protocol.estimate.outcome_model or "1").columns, *HISTORY, "followup"}
    held |= {protocol.columns.time} if plan.zeros.share_one_time or "trial" in held else set()
    read = [name for model in protocol.weights.models.values() for name in parse_formula(model.model).columns]
    if absent := [name for name in dict.fromkeys(read) if name not in held | {protocol.columns.treatment}]:
        yield Notice(
            "confounders_omitted",
            f"The g-formula adjusts through estimate.outcome_model alone, which lacks {quoted(absent, 12)} "
            'of the weight models. Add them to it, or use method = "tmle".',
        )


def _censored(plan: Plan, kind: str) -> np.ndarray:
    """The rows on which a step censors some clone, or for people as observed, decides their treatment."""
    zeros, rows = plan.zeros, []
    first = int(kind == "treatment" and plan.protocol.estimate.baseline == "regression")
    for clones in (arm.clones for arm in plan.arms):
        if kind == "treatment" and clones.strategy is None:
            return np.flatnonzero(zeros.followed & (zeros.followup >= first) & (zeros.cohort.treated == 1))
        if kind == "competing":
            which = (clones.fate > 0) & (clones.fate != plan.estimand.outcome)
        else:
            which = (clones.fate == (DEVIATED if kind == "treatment" else LOST)) & (clones.faced > first)
        rows.append((zeros.row + clones.faced - 1)[which])
    return np.unique(np.concatenate(rows))


def _absent_models(plan: Plan) -> Iterator[Notice]:
    consequences = {
        "treatment": "treatment is taken to be given at random, and confounding is not adjusted for",
        "lost": "loss to follow-up is taken to happen at random",
        "competing": "the competing event is taken to share no cause with the outcome",
    }
    for kind, consequence in consequences.items():
        needed = kind != "competing" or plan.estimand.effect == "controlled_direct"
        if needed and not any(model.kind == kind for model in plan.models) and len(_censored(plan, kind)):
            if plan.is_regression:
                consequence = "the estimate rests on the outcome model for that step"
            elif kind == "treatment" and plan.protocol.estimate.baseline == "regression":
                consequence = "changes of treatment after time zero are taken to happen at random"
            yield Notice(f"no_{kind}_model", f"There is no weights.{kind} model, so {consequence}.")


def _outside_rows(plan: Plan, model: ModelRows) -> Iterator[Notice]:
    rows = _censored(plan, model.kind)
    if model.strategy is None and plan.arms[0].clones.strategy and len(outside := rows[~model.used[rows]]):
        yield Notice(
            "censored_outside_rows",
            f"weights.{model.kind}.rows leaves out the rows that censor {plan.zeros.cohort.whom(outside)}. "
            "Nothing makes up for them.",
        )


def _absent_history(model: ModelRows) -> Iterator[Notice]:
    cohort = model.zeros.cohort
    read = {*model.design.formula.variables, *map(Variable, model.by)}

    def is_mixed(name: str) -> bool:
        values = cohort.history(name).to_numpy()
        on = cohort.history("previous").to_numpy() == 1 if name == "ever_treated" else None
        parts = (s.rows if on is None else s.rows[~on[s.rows]] for s in model.strata)
        return any(len(rows) and np.ptp(values[rows]) for rows in parts)

    lagged = any(v.column == cohort.columns.treatment and v.lag == 1 for v in read)
    if Variable("previous") not in read and not lagged and is_mixed("previous"):
        yield Notice(
            "previous_omitted",
            "The treatment model treats starting and continuing alike, because `previous` is in neither its "
            'formula nor `by`. Use by = ["previous", "ever_treated"].',
        )
    if Variable("ever_treated") not in read and is_mixed("ever_treated"):
        yield Notice(
            "ever_treated_omitted",
            "The treatment model mixes people who never took treatment with people who stopped. If past "
            'users restart at another rate, the risks are biased. Use by = ["previous", "ever_treated"].',
        )


def _absent_covariates(plan: Plan) -> Iterator[Notice]:
    protocol, zeros, cohort = plan.protocol, plan.zeros, plan.zeros.cohort
    held = set(parse_formula(protocol.estimate.outcome_model or "1").columns)
    time, treatment = cohort.columns.time, protocol.weights.treatment
    if time in held and time != "followup":
        yield Notice(
            "time_at_time_zero",
            f"In the outcome model '{time}' keeps its value at time zero, as `trial` does. For the time "
            "since then, write `followup`.",
        )
    if protocol.estimate.baseline != "regression" or treatment is None:
        return
    held |= {time} if "trial" in held else set()
    variables = [*parse_formula(treatment.model).variables, *map(Variable, treatment.by)]
    absent = dict.fromkeys(
        variable.column
        for variable in variables
        if variable.column not in {*held, "followup", "strategy"}
        and (variable.column in HISTORY or variable.column in cohort.source.columns)
        and cohort.values(variable, zeros.row).n_unique() > 1
    )
    if absent:
        yield Notice(
            "baseline_unadjusted",
            f"Confounding at time zero is left to the outcome model, which lacks {quoted(absent, 12)} of the "
            'treatment model. Add them to it, or use baseline = "weights".',
        )


def about_fit(fit: ModelFit) -> Iterator[Notice]:
    model, cohort = fit.model, fit.model.zeros.cohort
    yield from fit.tally.notices(model.key)
    fitted = [(stratum, stratum.optimum) for stratum in fit.strata if stratum.optimum is not None]
    names, aliased = np.array(model.design.names), np.zeros(len(model.design.columns), bool)
    # A column that a `by` variable alone determines is constant in a stratum, and dropping it is no news.
    expected = np.array(
        [bool(column.reads) and column.reads <= set(model.by) for column in model.design.columns]
    )
    for _, optimum in fitted:
        aliased |= optimum.aliased & ~expected
    if aliased.any():
        yield Notice(
            "aliased",
            f"{model.key}: dropped {quoted(names[aliased])}{' in some strata' * (len(fit.strata) > 1)}, "
            "which the other columns already determine.",
        )
    if separated := [(s, optimum) for s, optimum in fitted if optimum.drift.any()]:
        stratum, optimum = separated[0]
        terms = names[optimum.infinite(model.design.uncentre)[0]]
        others = f", as in {count(len(separated) - 1, 'other stratum', 'other strata')}" * (
            len(separated) > 1
        )
        yield Notice(
            "separation",
            f"{stratum.title} predicts some rows perfectly, through {quoted(terms)}{others}. Nobody stands "
            "in for the outcome that never happens there. Group levels, or use fewer terms.",
        )
    if not model.is_numerator and len(rows := np.flatnonzero(fit.logs < np.log(_NEAR_ZERO))):
        rows = rows if model.kind == "treatment" else rows[~model.response[rows]]
        if len(rows):
            yield Notice(
                "near_zero",
                f"{model.key} gives what was observed a probability below {_NEAR_ZERO} for "
                f"{cohort.whom(rows)}. Such rows get vast weights where a strategy keeps them. Check their "
                "data.",
            )
