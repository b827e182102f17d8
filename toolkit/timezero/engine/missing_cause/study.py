"""From data and a protocol to the fitted models, with the warnings that they call for."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from timezero.base import progress
from timezero.base.notices import Count, Notice, caution, note, serious
from timezero.engine.missing_cause.curves import Hazards, fit_hazards
from timezero.engine.missing_cause.profiles import (
    Profile,
    choose_profiles,
    profile_rows,
    round_times,
    without_intercept,
)
from timezero.engine.missing_cause.sample import UNKNOWN, People, gather, hazard_formulas, key_of
from timezero.engine.missing_cause.shares import as_observed, by_aipw, by_cause_model
from timezero.engine.models.design import Design
from timezero.protocol.draft import with_columns
from timezero.protocol.formulas import parse_formula
from timezero.protocol.sections import MissingCause

FEW = 10
"""Observed failures of a cause, or people at risk, below which normal theory is not to be trusted."""


@dataclass(frozen=True, eq=False)
class Study:
    section: MissingCause
    designs: tuple[Design, ...]
    """Of each cause's hazard."""
    covariates: tuple[np.ndarray, ...]
    profiles: dict[str, Profile]
    rows: dict[str, list[np.ndarray]]
    """Each profile in each design."""
    horizons: tuple[float, ...]
    hazards: Hazards

    @property
    def people(self) -> People:
        return self.hazards.people

    def terms(self, cause: int) -> list[str]:
        return self.designs[cause].names[int(self.designs[cause].has_intercept) :]

    def complete_case(self) -> "Study":
        """The same models without the people whose cause is unknown."""
        kept = self.people.cause != UNKNOWN
        people, covariates = self.people.only(kept), tuple(matrix[:, kept] for matrix in self.covariates)
        hazards = fit_hazards(people, covariates, as_observed(people))
        return replace(self, covariates=covariates, hazards=hazards)

    def aipw(self, notices: list[Notice]) -> "Study":
        """The same models, with augmented inverse probability weighting."""
        formula = self.section.observed_model or self.section.cause_model
        shares = by_aipw(self.people, self.hazards.shares, formula, notices)
        return replace(self, hazards=fit_hazards(self.people, self.covariates, shares))


def fit_study(data: Any, section: MissingCause, notices: list[Notice]) -> Study:
    progress.report("Checking the data")
    people = gather(data, section, notices)
    formulas, everyone = hazard_formulas(section, people.causes), np.ones(people.size, bool)
    built = {text: people.design(text, "hazard_model", everyone) for text in dict.fromkeys(formulas)}
    designs = tuple(built[text][0] for text in formulas)
    covariates = tuple(without_intercept(*built[text]) for text in formulas)
    progress.again()
    profiles = choose_profiles(people, section, designs, notices)
    rows = {name: profile_rows(name, profile, designs) for name, profile in profiles.items()}
    if section.observed_model:  # Refuse now, though AIPW is fitted only on request.
        people.design(section.observed_model, "observed_model", people.modelled)
    shares = by_cause_model(people, section.cause_model, notices)
    hazards = fit_hazards(people, covariates, shares)
    horizons = tuple(sorted(set(section.horizons))) or round_times(people.time[max(people.size - FEW, 0)])
    study = Study(section, designs, covariates, profiles, rows, horizons, hazards)
    notices += [*_about_the_cause_model(study), *about_the_hazards(study), *_about_the_sizes(study)]
    return study


def _about_the_cause_model(study: Study) -> list[Notice]:
    if study.hazards.shares.cause_model is None:
        return []
    section, people, found, key = study.section, study.people, [], key_of("cause_model")
    held = parse_formula(section.cause_model).columns
    needed = [section.time, *(column for design in study.designs for column in design.formula.columns)]
    if omitted := [column for column in dict.fromkeys(needed) if column not in held]:
        found.append(
            serious(
                "cause_model_omits",
                key,
                {key: with_columns(section.cause_model, omitted)},
                columns=tuple(omitted),
            )
        )
    unknown = people.time[people.cause == UNKNOWN]
    seen = people.time[people.modelled & (people.cause != UNKNOWN)]
    outside = int(((unknown < seen[0]) | (unknown > seen[-1])).sum())
    if outside >= max(FEW, 0.1 * len(unknown)):
        found.append(
            caution("causes_extrapolated", key, outside=Count(outside), first=seen[0], last=seen[-1])
        )
    return found


def about_the_hazards(study: Study) -> list[Notice]:
    """The coefficients and profiles that have no estimate."""
    found, causes = [], study.people.causes
    for cause, model in enumerate(study.hazards.models):
        terms, key = np.array(study.terms(cause)), key_of("hazard_model")
        if model.optimum.aliased.any():
            found.append(
                note("aliased.hazard", key, cause=causes[cause], terms=tuple(terms[model.optimum.aliased]))
            )
        if model.infinite.any():
            found.append(
                caution("separation.hazard", key, cause=causes[cause], terms=tuple(terms[model.infinite]))
            )
    for name, rows in study.rows.items():
        if not (estimable := study.hazards.estimable(rows)).all():
            found.append(
                caution(
                    "profile_not_estimable",
                    key_of("profiles"),
                    profile=name,
                    causes=tuple(np.array(causes)[~estimable]),
                )
            )
    return found


def _about_the_sizes(study: Study) -> list[Notice]:
    people, found = study.people, []
    model = study.hazards.shares.cause_model
    for index, cause in enumerate(people.causes):
        is_modelled = model is not None and index in model.categories
        seen = int(((people.cause == index) & (people.modelled | (not is_modelled))).sum())
        if seen < FEW:
            by_design = is_modelled and bool(people.by_design.any())
            found.append(
                caution(
                    "few_events.cause", key_of("cause"), cause=cause, seen=Count(seen), by_design=by_design
                )
            )
    followed = people.size - np.searchsorted(people.time, study.horizons)
    if late := [f"{h:g}" for h, left in zip(study.horizons, followed, strict=True) if left == 0]:
        found.append(note("beyond_follow_up", key_of("horizons"), end=people.time[-1], horizons=tuple(late)))
    if thin := [f"{h:g}" for h, left in zip(study.horizons, followed, strict=True) if 0 < left < FEW]:
        found.append(caution("few_at_risk", key_of("horizons"), threshold=FEW, horizons=tuple(thin)))
    return found
