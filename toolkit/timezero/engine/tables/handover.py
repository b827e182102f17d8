"""The fitted weight models as statsmodels results, and the Cox models as lifelines fitters."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from timezero.base import memory, progress
from timezero.base.errors import InputError, quoted
from timezero.engine.estimate.curves import Coefficients
from timezero.engine.estimate.outcome_design import OutcomeDesign
from timezero.engine.run.plan import Plan
from timezero.engine.tables.cox import cox_design, fit_coefficients
from timezero.engine.tables.cox_rows import cox_columns
from timezero.engine.weights.draws import case_weights
from timezero.engine.weights.fitting import ModelFit, StratumFit
from timezero.engine.weights.truncation import Weighted

_ROLES = ("start", "stop", "event", "__weights")
"""The columns that lifelines keeps for itself."""


def statsmodels_results(fits: Sequence[ModelFit]) -> dict[str, Any]:
    """Return a statsmodels result for each stratum that has a fit, under the stratum's title."""
    return {
        stratum.title: _result(stratum)
        for fit in fits
        for stratum in fit.strata
        if stratum.optimum is not None
    }


def _result(fit: StratumFit) -> Any:
    """Refit one stratum on its uncentred, unaliased columns, starting from its fit.

    Two responses give a binomial GLM of the later one, and more a multinomial logit against the first.
    """
    import pandas as pd
    from statsmodels.discrete.discrete_model import MNLogit
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM

    assert fit.optimum is not None
    model, kept = fit.model, ~fit.optimum.aliased
    x = ((model.matrix(fit.rows).T + model.design.centre) @ model.design.contracted)[:, kept]
    start = (model.design.uncentre @ fit.optimum.coefficients.T)[kept].ravel("F")
    columns, cohort = pd.DataFrame(x, columns=np.array(model.design.names)[kept]), model.zeros.cohort
    counts = case_weights(cohort, None, cohort.person[fit.rows])
    if len(fit.response) == 1:
        response = pd.Series(fit.response[0], name=model.kind)
        return GLM(response, columns, Binomial(), var_weights=counts).fit(start_params=start)
    if counts is not None:
        raise InputError(
            f"{fit.title} is a multinomial model with sampling weights, which statsmodels cannot hold. "
            "`clones()` gives its probabilities."
        )
    names = [str(level) for level in cohort.levels.gather(fit.categories)]
    taken = pd.DataFrame(np.vstack([1 - fit.response.sum(axis=0), fit.response]).T, columns=names)
    return MNLogit(taken, columns).fit(start, method="bfgs", disp=False)


def lifelines_fitters(plan: Plan, arms: tuple[Weighted, ...]) -> dict[str, Any]:
    """Return a `CoxTimeVaryingFitter` for each event whose Cox model has an estimate, under the event's name.

    It has a row for each clone and interval, and the columns as they are written.
    """
    if (model := cox_design(plan, arms)) is None:
        return {}
    fitted, kept = fit_coefficients(plan, model, arms), cox_columns(model)
    size = sum(weighted.arm.layout.size for weighted in arms)
    memory.require(
        size * (120 + 72 * len(kept)),
        f"Handing {size:,} rows over to lifelines",
        "Use `cox`, which builds no rows, or a shorter follow-up.",
    )
    return {
        name: _fitter(model, arms, fitted, event, name)
        for event, name in enumerate(plan.estimand.events)
        if not np.isnan(fitted.values[event]).all()
    }


def _rows(model: OutcomeDesign, arms: tuple[Weighted, ...], event: int, terms: list[str]) -> Any:
    """The Cox model's rows that have any weight, as a pandas frame of its `terms` and the `_ROLES`."""
    import pandas as pd

    kept, frames = cox_columns(model), []
    contracted = model.design.contracted[np.ix_(kept, kept)]
    for side, weighted in zip(model.fitted, arms, strict=True):
        arm, counts = weighted.arm, weighted.raw.counts
        cells, happened = arm.layout.whole(), np.zeros(arm.layout.size, bool)
        happened[arm.end_places] = weighted.raw.outcomes[event] == 1
        weights = weighted.between(0, len(arm.zeros)) * (1 if counts is None else counts[cells.zero])
        x = pd.DataFrame((side.matrix(cells, kept).T + model.design.centre[kept]) @ contracted, columns=terms)
        roles = dict(zip(_ROLES, (cells.k, cells.k + 1, happened, weights), strict=True))
        frames.append(x.assign(**roles)[weights > 0])
    return pd.concat(frames, ignore_index=True)


def _fitter(
    model: OutcomeDesign, arms: tuple[Weighted, ...], fitted: Coefficients, event: int, name: str
) -> Any:
    """Refit one event's model without its null terms, starting from its fit, and give it our covariance.

    lifelines would take each row for an independent person with that many copies, and so find errors that
    are far too small.
    """
    import pandas as pd
    from lifelines import CoxTimeVaryingFitter
    from lifelines.exceptions import ConvergenceError, ConvergenceWarning

    progress.report("Handing the Cox model over to lifelines")
    terms = np.array([f"I({term})" if term in _ROLES else term for term in fitted.terms])
    is_known = ~np.isnan(fitted.values[event])
    rows = _rows(model, arms, event, terms.tolist()).drop(columns=terms[~is_known])
    values, fitter = fitted.values[event, is_known], CoxTimeVaryingFitter()
    spread = rows[terms[is_known]].std().to_numpy()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        try:
            fitter.fit(rows, "event", weights_col="__weights", initial_point=values * spread)
            agrees = np.allclose(fitter.params_ * spread, values * spread, 1e-4, 1e-4)
        except ConvergenceError:
            agrees = False
    if not agrees:
        null = f" {quoted(terms[~is_known])} has no finite estimate: leave it out." * (not is_known.all())
        raise InputError(
            f"lifelines cannot reproduce the Cox model of '{name}'.{null} `cox` has the estimates."
        )
    influence = (
        np.full((len(values), 1), np.nan) if fitted.influence is None else fitted.influence[event, is_known]
    )
    index, covariance = fitter.params_.index, influence @ influence.T
    fitter.robust, fitter.variance_matrix_ = True, pd.DataFrame(covariance, index, index)
    fitter.standard_errors_ = pd.Series(np.sqrt(covariance.diagonal()), index, name="se")
    fitter.confidence_intervals_ = fitter._compute_confidence_intervals()
    return fitter
