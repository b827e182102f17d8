"""All that `timezero_widgets` needs of the toolkit beyond its public interface.

This module is no part of that interface: its names may change in any release. It only names things.
"""

from timezero.analysis import cause_editing
from timezero.analysis.looking import judged_columns, look_at, possible_outcomes, usual_covariates
from timezero.analysis.overview import baseline_table, counts
from timezero.analysis.sensitivity.alternatives import CHOICES, mildest_first, offered
from timezero.analysis.sensitivity.answers import Answer, usual_measure
from timezero.analysis.sensitivity.cells import Cell, run
from timezero.analysis.sensitivity.protocols import changes
from timezero.analysis.sensitivity.summary import (
    corrected_words,
    e_value_words,
    failures,
    listing,
    spread,
    tipping_words,
)
from timezero.analysis.workspace.autosave import RECOVERY, SUFFIX, Autosave, saved_in
from timezero.analysis.workspace.code import study_code
from timezero.analysis.workspace.document import untitled
from timezero.base.errors import count, quoted
from timezero.base.files import write_atomically
from timezero.base.progress import listening
from timezero.display.charts.comparisons import (
    estimands_figure,
    forest_figure,
    methods_figure,
    overlay_figure,
    subgroups_figure,
)
from timezero.display.charts.covariates import balance_figure, balance_over_time_figure
from timezero.display.charts.doses import dose_response_figure, has_switch_times, switch_times_figure
from timezero.display.charts.figure import Figure
from timezero.display.charts.illustration import illustration_figure
from timezero.display.charts.incidence import causes_figure, contrast_figure, risks_figure
from timezero.display.charts.people import clones_figure, flow_figure
from timezero.display.charts.records import missing_values_figure, timelines_figure
from timezero.display.charts.sensitivity import (
    confounding_figure,
    leave_one_out_figure,
    specifications_figure,
    truncation_figure,
)
from timezero.display.charts.simulations import many_studies_figure, one_study_figure
from timezero.display.charts.unknown_causes import (
    cause_hazard_ratios_figure,
    cause_methods_figure,
    cause_residuals_figure,
    profile_risks_figure,
)
from timezero.display.charts.weighting import (
    effective_size_figure,
    overlap_figure,
    weights_figure,
    weights_over_time_figure,
)
from timezero.display.report.gathering import for_report
from timezero.engine.cohort.frames import as_polars, as_table, collected
from timezero.engine.run.problems import find_problems
from timezero.protocol import choices, confounders, designs, levels, outcome_models, proposals
from timezero.protocol.criteria import named
from timezero.protocol.draft import Draft, columns_of, with_columns, without_columns
from timezero.protocol.facts import Facts
from timezero.protocol.first import first_protocol
from timezero.protocol.learners import LEARNERS
from timezero.protocol.methods import METHODS
from timezero.words import missing_cause as cause_words
from timezero.words.descriptions import pairs_table, rates_table, restricted_means_table, strategies_table
from timezero.words.diagram import diagram_svg
from timezero.words.estimands import EFFECTS, estimand
from timezero.words.flow import ending_words, flow_count
from timezero.words.headline import decomposition_sentence, headline
from timezero.words.lookup import events_of, strategies_of
from timezero.words.numbers import (
    MEASURES,
    capital,
    decimal,
    duration,
    measure_title,
    percent,
    tally,
    units,
    with_interval,
)
from timezero.words.outcomes import outcomes_cells, outcomes_notes
from timezero.words.printing import estimates_table, hazards_table, subgroups_table, weights_table
from timezero.words.protocol_table import protocol_table
from timezero.words.simulations import many_studies_table, one_study_table
from timezero.words.verdicts import verdicts

__all__ = [  # noqa: RUF022  They are sorted within each group.
    # Editing a protocol
    "Draft", "Facts", "LEARNERS", "METHODS", "cause_editing", "choices", "columns_of", "confounders",
    "designs", "first_protocol", "judged_columns", "levels", "look_at", "outcome_models", "proposals",
    "possible_outcomes", "usual_covariates", "with_columns", "without_columns",
    # From a file to rows
    "as_polars", "as_table", "collected", "find_problems", "named",
    # Pins, grids, the workspace and the report
    "Answer", "Autosave", "CHOICES", "Cell", "RECOVERY", "SUFFIX", "changes",
    "for_report", "mildest_first", "offered", "run", "saved_in", "study_code",
    "untitled", "usual_measure",
    # Sentences, numbers and tables as text
    "EFFECTS", "MEASURES", "baseline_table", "capital", "cause_words", "corrected_words", "count", "counts",
    "decimal", "decomposition_sentence", "diagram_svg", "duration", "e_value_words", "ending_words",
    "estimand", "estimates_table", "events_of", "failures", "flow_count", "hazards_table", "headline",
    "listing", "many_studies_table", "measure_title", "one_study_table", "percent", "protocol_table",
    "quoted", "spread", "strategies_of", "subgroups_table", "tally", "tipping_words", "units", "verdicts",
    "weights_table", "with_interval",
    # What a paper tabulates besides risks
    "outcomes_cells", "outcomes_notes", "pairs_table", "rates_table", "restricted_means_table",
    "strategies_table",
    # Figures
    "Figure", "balance_figure", "balance_over_time_figure", "cause_hazard_ratios_figure",
    "cause_methods_figure", "cause_residuals_figure", "causes_figure", "clones_figure", "confounding_figure",
    "contrast_figure", "dose_response_figure", "effective_size_figure", "estimands_figure", "flow_figure",
    "forest_figure", "has_switch_times", "illustration_figure", "leave_one_out_figure", "many_studies_figure",
    "methods_figure", "missing_values_figure", "one_study_figure", "overlap_figure", "overlay_figure",
    "profile_risks_figure", "risks_figure", "specifications_figure", "subgroups_figure",
    "switch_times_figure", "timelines_figure", "truncation_figure", "weights_figure",
    "weights_over_time_figure",
    # Progress and files
    "listening", "write_atomically",
]  # fmt: skip
