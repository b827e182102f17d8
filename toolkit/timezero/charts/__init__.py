"""Altair charts of a result. They show in a notebook with no network, and `save` writes them to a file.

Each is the `chart` of a `Figure` from a module of this package, which the panels and the report also draw.
"""

from collections.abc import Callable
from inspect import signature
from typing import Any, ParamSpec

import timezero.quick_jsonschema  # noqa: F401

# isort: split
import altair as alt

from timezero.charts import (
    comparisons,
    covariates,
    doses,
    incidence,
    people,
    records,
    sensitivity,
    simulations,
    unknown_causes,
    weighting,
)
from timezero.charts.figure import Figure
from timezero.charts.static import save

__all__ = [
    "balance",
    "balance_over_time",
    "cause_hazard_ratios",
    "cause_methods",
    "cause_residuals",
    "causes",
    "clones",
    "confounding",
    "contrast",
    "dose_response",
    "effective_size",
    "estimands",
    "flow",
    "forest",
    "leave_one_out",
    "many_studies",
    "methods",
    "missing_values",
    "one_study",
    "overlap",
    "overlay",
    "profile_risks",
    "risks",
    "save",
    "specifications",
    "subgroups",
    "switch_times",
    "timelines",
    "truncation",
    "weights",
    "weights_over_time",
]

P = ParamSpec("P")


def _plain(figure: Callable[P, Figure]) -> Callable[P, Any]:
    """`risks_figure` as `risks`: the same arguments and help, giving the Altair chart."""

    def chart(*args: P.args, **options: P.kwargs) -> Any:
        return figure(*args, **options).chart

    chart.__name__ = chart.__qualname__ = figure.__name__.removesuffix("_figure")
    chart.__doc__ = figure.__doc__
    vars(chart)["__signature__"] = signature(figure).replace(return_annotation=alt.TopLevelMixin)
    return chart


risks = _plain(incidence.risks_figure)
contrast = _plain(incidence.contrast_figure)
causes = _plain(incidence.causes_figure)
estimands = _plain(comparisons.estimands_figure)
overlay = _plain(comparisons.overlay_figure)
subgroups = _plain(comparisons.subgroups_figure)
methods = _plain(comparisons.methods_figure)
switch_times = _plain(doses.switch_times_figure)
dose_response = _plain(doses.dose_response_figure)
forest = _plain(comparisons.forest_figure)
weights = _plain(weighting.weights_figure)
weights_over_time = _plain(weighting.weights_over_time_figure)
effective_size = _plain(weighting.effective_size_figure)
overlap = _plain(weighting.overlap_figure)
balance = _plain(covariates.balance_figure)
balance_over_time = _plain(covariates.balance_over_time_figure)
clones = _plain(people.clones_figure)
flow = _plain(people.flow_figure)
specifications = _plain(sensitivity.specifications_figure)
truncation = _plain(sensitivity.truncation_figure)
leave_one_out = _plain(sensitivity.leave_one_out_figure)
confounding = _plain(sensitivity.confounding_figure)
profile_risks = _plain(unknown_causes.profile_risks_figure)
cause_hazard_ratios = _plain(unknown_causes.cause_hazard_ratios_figure)
cause_methods = _plain(unknown_causes.cause_methods_figure)
cause_residuals = _plain(unknown_causes.cause_residuals_figure)
one_study = _plain(simulations.one_study_figure)
many_studies = _plain(simulations.many_studies_figure)
timelines = _plain(records.timelines_figure)
missing_values = _plain(records.missing_values_figure)
