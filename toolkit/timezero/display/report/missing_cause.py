"""The report of an analysis in which some failures have no known cause."""

from functools import cached_property
from typing import cast

import numpy as np
import polars as pl
import polars.selectors as cs

from timezero.analysis.cause_result import CauseResult
from timezero.display.charts import unknown_causes as charts
from timezero.display.report.anonymous import Anonymous
from timezero.display.report.blocks import Block, Heading, Items, Sections, Table, Text, authors, picture
from timezero.display.report.privacy import DIGITS, warning_items
from timezero.display.report.record import discussion
from timezero.display.report.small_counts import safe_times
from timezero.display.report.sources import data_section, grave_warnings
from timezero.engine.missing_cause.notices import lacks_fit
from timezero.engine.missing_cause.sample import UNKNOWN, hazard_formulas
from timezero.protocol.withholding import TEXT, id_column_of, mentions
from timezero.words import missing_cause as printing
from timezero.words.flow import HIDDEN_LEFT_OUT, building_exclusions
from timezero.words.labels import labels_of
from timezero.words.notices.writing import anonymous, sentence
from timezero.words.numbers import tally

_ASSUMPTIONS = (
    "Among failures alike in the cause model's variables, whether the cause is known does not depend on it.",
    "The cause model has the right form, and the recorded causes are correct.",
    "Each cause's hazards are proportional, and censoring is independent given the covariates.",
)


class _SharedCauses(Anonymous):
    """The result without terms in the id column and, if counts are hidden, without ratios of few failures."""

    _result: CauseResult

    @cached_property
    def _sparse(self) -> tuple[list[str], list[str]]:
        """The causes with few failures, and the categorical columns with few of some cause at a level."""
        people = self._result._study.people
        rare = self._result.counts.filter(pl.col("observed") < self._least)["event"].to_list()
        common = [code for code, cause in enumerate(people.causes) if cause not in rare]
        failures, columns = np.isin(people.cause, common), []
        terms = [*self._result.coefficients["term"], *self._result.cause_model["term"]]
        for values in people.frame if self._least else ():
            has_levels = any("[" in term and mentions(term, values.name) for term in terms)
            if has_levels or values.n_unique() <= 2:
                cells = pl.DataFrame({"level": values, "cause": people.cause})
                sizes = [cells.group_by("level").len(), cells.filter(failures).group_by(pl.all()).len()]
                columns += [values.name] * any((size["len"] < self._least).any() for size in sizes)
        return rare, columns

    def _ratios(self, table: pl.DataFrame) -> pl.DataFrame:
        rare, columns = self._sparse
        thin = [term for term in table["term"] if any(mentions(term, column) for column in columns)]
        of_rare = pl.any_horizontal(cs.by_name("event", "reference", require_all=False).is_in(rare))
        table = self._nameless(table, "term").filter(~of_rare, ~pl.col("term").is_in(thin))
        return table.with_columns(cs.float().round_sig_figs(DIGITS)) if self._least else table

    coefficients = property(lambda self: self._ratios(self._result.coefficients))
    compared_coefficients = property(lambda self: self._ratios(self._result.compared_coefficients))
    cause_model = property(lambda self: self._ratios(self._result.cause_model))

    @property
    def profiles(self) -> dict[str, dict[str, object]]:
        return {
            name: {column: TEXT if mentions(column, self._id) else value for column, value in profile.items()}
            for name, profile in self._result.profiles.items()
        }


def missing_cause_sections(whole: CauseResult, hide_below: int) -> Sections:
    result = cast("CauseResult", _SharedCauses(whole, hide_below))
    return {
        "Summary": _summary(result, hide_below),
        "Methods": _methods(result, hide_below),
        "Results": [
            *_participants(result, hide_below),
            *_causes(result, hide_below),
            *_hazard_ratios(result, hide_below),
            *(_few_risks(result, hide_below) if hide_below else _risks(result)),
        ],
        "Discussion": discussion(),
    }


def _summary(result: CauseResult, hide_below: int) -> list[Block]:
    checks = [] if lacks_fit(result.residual_test) else [("good", "", printing.verdict(result))]
    warnings = warning_items(result, grave_warnings(result, hide_below))
    blocks: list[Block] = [Text(printing.summary(result, hide_below), "lead"), Items(checks + warnings)]
    if hide_below:
        note = (
            f"Small counts are hidden. A count of 1 to {hide_below - 1} reads <{hide_below}, and the others "
            f"are rounded to the nearest {hide_below}. Curves, whose steps show single failures, are left "
            f"out, and risks are given only at times between which nobody or at least {hide_below} people "
            "failed from each cause. Ratios that rest on fewer failures are left out."
        )
        blocks.append(Text(note, "note"))
    return blocks


def _methods(result: CauseResult, hide_below: int) -> list[Block]:
    section, causes = result.protocol.missing_cause, result._study.people.causes
    assert section is not None
    models = [
        ["Model", "Formula"],
        ["Cause of a failure", section.cause_model],
        *(
            [f"Hazard of {printing.cause_words(cause)}", formula]
            for cause, formula in zip(causes, hazard_formulas(section, causes), strict=True)
        ),
        ["Whether the cause is observed (AIPW only)", section.observed_model or section.cause_model],
    ]
    models[1:] = [[name, labels_of(result).text(formula)] for name, formula in models[1:]]
    by_design = f", leaving out those known by design ({section.known})" if section.known else ""
    analysis = (
        "We used the maximum pseudo-partial-likelihood estimator of Bakoyannis, Zhang and Yiannoutsos. A "
        f"multinomial logistic model was fitted to the failures with an observed cause{by_design}. "
        "Each failure of unknown cause then counted as a fraction of an event of each cause, in a Cox model "
        "per cause with Breslow's method for ties. Standard errors come from influence functions and allow "
        "for the fitting of the cause model. Simultaneous bands and the cumulative-residual test of that "
        f"model use {section.draws:,} draws of normal multipliers. For comparison, the Cox models were also "
        "fitted by augmented inverse probability weighting (AIPW), and without the failures of unknown cause."
    )
    return [
        authors("Where the records come from, how causes were ascertained, and why some are unknown."),
        *(built := data_section(result, hide_below)),
        *[Heading("Analysis")] * bool(built),
        Text(analysis),
        Table("Models", "The right-hand side of each.", models, 2),
        Heading("Assumptions"),
        Items([("", "", assumption) for assumption in _ASSUMPTIONS]),
    ]


def _participants(result: CauseResult, hide_below: int) -> list[Block]:
    if result._origin.people is None:
        return []
    source, _, excluded = building_exclusions(result._origin, hide_below)
    people = tally(result.sizes["people"][0], hide_below)
    cells = [["Step", "People"], ["Source population", source]]
    cells += [*([f"Excluded: {reason}", number] for reason, number in excluded), ["Analysed", people]]
    return [Heading("Participants"), Table("Flow of participants", HIDDEN_LEFT_OUT * ("+" in source), cells)]


def _causes(result: CauseResult, hide_below: int) -> list[Block]:
    caption = "Those of unknown cause are assigned in fractions by the cause model."
    blocks: list[Block] = [
        Heading("Causes of failure"),
        Table("Failures by cause", caption, printing.counts_table(result, hide_below)),
    ]
    if len(cells := printing.cause_model_table(result)) > 1:
        data = None if hide_below else result.cause_model
        blocks.append(Table("Cause model", "Among the failures with an observed cause.", cells, 2, data))
    if result.residuals.height and not hide_below:
        blocks.append(picture("Fit of the cause model", charts.cause_residuals_figure(result)))
    return blocks


def _hazard_ratios(result: CauseResult, hide_below: int) -> list[Block]:
    if result.coefficients.is_empty():
        return []
    data = None if hide_below else result.compared_coefficients.drop("note")
    id_column = id_column_of(result.protocol)
    caption, cells = "With 95% intervals, by each method.", printing.comparison_table(result)
    return [
        Heading("Hazard ratios"),
        Table("Cause-specific hazard ratios", caption, cells, 2, data),
        *(
            Text(f"{printing.METHOD_NAMES[method]}: {text}", "note")
            for method, (_, _, notices) in result._refits.items()
            for text in (sentence(anonymous(notice, id_column), "time", hide_below) for notice in notices)
        ),
        picture("Hazard ratios by method", charts.cause_hazard_ratios_figure(result)),
    ]


def _profiles(result: CauseResult) -> list[Block]:
    described = [("", "", printing.profile_words(result, name)) for name in result.profiles]
    return [Heading("Risks"), Text("Risks are for people with these covariates."), Items(described)]


def _risks(result: CauseResult) -> list[Block]:
    bands: charts.Bands = "equal_precision" if result.bands.height else "pointwise"
    return [
        *_profiles(result),
        picture("Cumulative incidence", charts.profile_risks_figure(result, bands=bands)),
        Table("Risks", "With 95% intervals at each time.", printing.risks_table(result), 1, result.risks),
        picture("Risks by method", charts.cause_methods_figure(result)),
    ]


def _few_risks(result: CauseResult, hide_below: int) -> list[Block]:
    """The risks at those horizons between which no small number of failures can be read."""
    people, horizons = result._study.people, np.array(result._study.horizons)
    codes = [UNKNOWN, *range(len(people.causes))]
    times = [people.time[people.cause == code] for code in codes]
    groups = [pl.DataFrame({"id": np.arange(len(each)), "time": each}) for each in times]
    after = np.nextafter(horizons, np.inf)  # A risk counts the failures at its horizon too.
    enough = [group for group in groups if group.height >= hide_below]
    spared = people.size - people.time.searchsorted(horizons, "right")
    candidates = after[spared >= hide_below][::-1]
    safe = horizons[np.isin(after, safe_times(enough, candidates, -np.inf, np.inf, hide_below))]
    rare = result.counts.filter(pl.col("observed") < hide_below)["event"].to_list()
    shown = pl.col("horizon").is_in(safe.tolist()) & ~pl.col("event").is_in(rare)
    risks = result.risks.with_columns(pl.when(shown).then(cs.float() - cs.by_name("horizon")))
    caption = "With 95% intervals at each time. A dash marks a risk that is withheld or has no estimate."
    return [*_profiles(result), Table("Risks", caption, printing.risks_table(result, risks))]
