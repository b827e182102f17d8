"""What a numerator may depend on. Anything else changes the population that the weights create."""

import numpy as np

from timezero.base.errors import InputError
from timezero.engine.clones.arms import Arm
from timezero.engine.clones.exposure import is_history
from timezero.engine.cohort.time_zeros import TimeZeros
from timezero.engine.weights.strata import OF_TREATMENT
from timezero.protocol import Protocol
from timezero.protocol.conditions import parse_condition
from timezero.protocol.formulas import Variable, parse_formula
from timezero.protocol.sections import WeightModel


def check_numerators(protocol: Protocol, models: dict[str, WeightModel], arms: tuple[Arm, ...]) -> None:
    for kind, model in models.items():
        if model.numerator is None:
            continue
        key = f"weights.{kind}.numerator"
        for strategy in protocol.strategies if kind in OF_TREATMENT else ():
            loose = {
                "a grace period": strategy.has_grace,
                "a dynamic rule": strategy.is_dynamic,
                "a range of durations": strategy.has_range,
            }
            if what := next((what for what, has in loose.items() if has), None):
                raise InputError(
                    f"{key}: '{strategy.name}' has {what}, "
                    "so its clones differ in treatment history and a numerator would bias the answer. "
                    "Remove the numerator; weights.rescale = true gives weights of mean 1.",
                    key,
                )
        read = {
            "": parse_formula(model.numerator).variables,
            " (through `by`)": [Variable(name) for name in model.by if name != "strategy"],
            " (through `rows`)": parse_condition(model.rows).variables if model.rows else (),
        }
        for how, variables in read.items():
            for variable in variables:
                if reason := _objection(variable, kind, protocol, arms):
                    raise InputError(
                        f"{key} depends on '{variable.name}'{how}, which would bias the answer: {reason}", key
                    )


def _objection(variable: Variable, kind: str, protocol: Protocol, arms: tuple[Arm, ...]) -> str | None:
    zeros, name = arms[0].zeros, variable.column
    cohort, formula = zeros.cohort, protocol.estimate.outcome_model
    held = parse_formula(formula).variables if formula else ()
    if name in zeros.supplied:
        return None
    if name == cohort.columns.time:
        if zeros.share_one_time or Variable("trial") in held or Variable(name) in held:
            return None
        return "time zeros fall at different times. Add `trial` to estimate.outcome_model, or remove it."
    if is_history(variable, cohort.columns.treatment):
        if protocol.estimate.traits.as_observed:
            return None
        if kind not in OF_TREATMENT and (free := next((a for a in arms if not _fixes_treatment(a)), None)):
            return f"'{free.name}' does not fix the treatment history. Remove it."
        if (past := unheld_history(variable, zeros, held)) is None:
            return None
        return (
            f"people differ in `{past}` at time zero. Add it to estimate.outcome_model, lengthen "
            "trial.washout, or remove the numerator."
        )
    values = cohort.column(name)
    if cohort.changes(name) or variable.fill is not None:
        varies = cohort.changing(values)
        return (
            f"it changes over time{f' for {cohort.whom(varies)}' if len(varies) else ''}, so the weights "
            "would leave its confounding in place. Keep it in `model` alone."
        )
    if Variable(name) not in held and values.gather(zeros.row).n_unique() > 1:
        return (
            "the weights then leave it unadjusted, and the outcome model does not hold it. Add it to "
            "estimate.outcome_model, or remove it."
        )
    return None


def _fixes_treatment(arm: Arm) -> bool:
    """Whether all the arm's clones have the same treatment in each interval."""
    zeros, strategy = arm.zeros, arm.clones.strategy
    if strategy is not None and strategy.is_static(zeros.follow_up):
        return True
    seen = np.zeros((zeros.follow_up, len(zeros.cohort.levels)), bool)
    for block in arm.layout.blocks():
        seen[block.cells.k, zeros.cohort.treated[zeros.row[block.cells.zero] + block.cells.k]] = True
    return bool((seen.sum(axis=1) <= 1).all())


def unheld_history(variable: Variable, zeros: TimeZeros, held: tuple[Variable, ...]) -> str | None:
    """Name any treatment before time zero that `variable` reads, that differs between time zeros and is not
    `held`.

    A strategy fixes nothing before time zero.
    """
    treatment = zeros.cohort.columns.treatment
    if variable.column == "ever_treated":
        earlier = [Variable("ever_treated", lag) for lag in range(variable.lag + 1)]
    else:
        reach = variable.lag + (variable.column == "previous")
        earlier = [Variable(treatment, lag, variable.fill) for lag in range(1, reach + 1)]
    for past in earlier:
        spelt = Variable("previous") if past == Variable(treatment, 1) else past
        if past not in held and spelt not in held and zeros.cohort.values(past, zeros.row).n_unique() > 1:
            return spelt.name
    return None
