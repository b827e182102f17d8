"""The factor that gives one strategy's clones the other strategy's effect on the competing event."""

import numpy as np
import polars as pl

from timezero.base.errors import InputError
from timezero.engine.clones.arms import Arm
from timezero.engine.clones.censoring import plan_of
from timezero.engine.clones.exposure import is_history, planned_exposure
from timezero.engine.kernels.logit import LARGEST_LOGIT
from timezero.engine.weights.draws import Draw
from timezero.engine.weights.factors import Slopes, WeightFactor
from timezero.engine.weights.fitting import ModelFit
from timezero.engine.weights.strata import split_by
from timezero.protocol.conditions import parse_condition
from timezero.protocol.formulas import Variable


def crossed_factor(arm: Arm, competing: ModelFit, draw: Draw | None) -> WeightFactor:
    """Return the factor that gives the arm another strategy's effect on the competing event.

        factor(k) = P(D_k | the other's treatment) / P(D_k | its own treatment)

    D is the competing status observed, and both probabilities come from the `competing` model. The log has
    a value for each of the arm's cells. Its derivative in the coefficients is x (D − p) under the other's
    treatment less the same under its own: coefficients × cells.
    """
    assert arm.borrows is not None and arm.borrows.strategy is not None and arm.clones.strategy is not None
    model, zeros, cohort = competing.model, arm.zeros, arm.zeros.cohort
    cells = arm.layout.whole()
    rows = zeros.row[cells.zero] + cells.k
    own_plan = plan_of(zeros, arm.clones.strategy)
    if (departs := cohort.treated[rows] != own_plan[cells.k]).any():
        raise InputError(
            f"A separable effect needs treatment fixed throughout, but '{cohort.columns.treatment}' changes "
            f"after `until` for {cohort.whom(rows[departs])}. Remove `until` from the strategies.",
            "estimate.effect",
        )
    read = parse_condition(model.spec.rows).columns if model.spec.rows else ()
    if any(is_history(Variable(name), cohort.columns.treatment) for name in read):
        raise InputError(
            "A separable effect predicts the competing event under both treatments, so `rows` may not depend "
            "on treatment. Use `by`.",
            "weights.competing.rows",
        )
    used = model.used[rows] if draw is None else model.used[rows] & (draw.counts[cohort.person[rows]] > 0)
    places = np.flatnonzero(used)
    cells, rows = cells.pick(places), rows[places]
    fits = {fit.stratum.levels: fit for fit in competing.strata}
    logs, slopes = np.zeros(arm.layout.size), []

    for strategy, sign in ((arm.borrows.strategy, 1.0), (arm.clones.strategy, -1.0)):
        plan = plan_of(zeros, strategy)
        variables = dict.fromkeys([*model.design.formula.variables, *map(Variable, model.by)])
        history = [v for v in variables if is_history(v, cohort.columns.treatment)]
        others = cohort.frame([v for v in variables if v not in history], rows, model.key, zeros.supplied)
        frame = pl.DataFrame([*others, *(planned_exposure(v, zeros, cells, plan) for v in history)])
        for levels, part in split_by(frame.select(frame[name] for name in model.by), len(rows), model.key):
            fit, happened = fits.get(levels), model.response[rows[part]]
            if fit is not None and fit.optimum is None:
                logs[places[part]] += sign * np.where(happened == fit.categories[0], 0, -80.0)
                continue
            x = model.design.matrix(frame[part], rows=len(part))
            if fit is None or fit.optimum is None or (np.abs(fit.optimum.blind @ x) > 1e-6).any():
                raise InputError(
                    f"The competing-event model has no rows like those of '{arm.clones.name}' under the "
                    f"treatment of '{strategy.name}'. Use fewer `by` columns or interactions.",
                    "weights.competing",
                )
            logits = np.clip(fit.optimum.coefficients[0] @ x, -LARGEST_LOGIT, LARGEST_LOGIT)
            odds = np.exp(logits)
            logs[places[part]] += sign * (happened * logits - np.log1p(odds))
            x *= happened - odds / (1 + odds)
            slopes.append((Slopes.of(fit, places[part], x), sign))
    return WeightFactor("separable", np.exp(logs), slopes)
