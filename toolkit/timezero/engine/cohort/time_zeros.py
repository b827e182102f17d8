"""The rows at which a trial starts, and who never reaches one."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from timezero.base import limits
from timezero.base.errors import InputError, count, listing
from timezero.base.notices import Count, Notice, Whom, caution
from timezero.engine.cohort.table import UNKNOWN, Cohort, running_count
from timezero.protocol.conditions import parse_condition
from timezero.protocol.sections import Strategy, Trial

_NO_DRUG = re.compile(
    r"\W*(0|no|non|none|not|never|nil|off|untreated|unexposed|placebo|control|)(\W*$|[\W_])", re.I
)


@dataclass(eq=False)
class TimeZeros:
    cohort: Cohort
    trial: Trial
    row: np.ndarray
    """Increasing."""
    eligibility: pl.DataFrame
    notices: list[Notice]
    remembered: dict[Hashable, Any] = field(default_factory=dict)
    """A cache for later stages. Nothing in it may refer back to the time zeros."""

    def __len__(self) -> int:
        return len(self.row)

    @property
    def follow_up(self) -> int:
        return self.trial.follow_up

    @cached_property
    def person(self) -> np.ndarray:
        return self.cohort.person[self.row]

    @cached_property
    def recorded(self) -> np.ndarray:
        """How many intervals of follow-up have a row."""
        return np.minimum(self.cohort.bounds[1:][self.person] - self.row, self.follow_up).astype(np.int32)

    @cached_property
    def followup(self) -> np.ndarray:
        """For each row, the intervals since the person's last time zero; `follow_up` if none."""
        spans = np.diff(self.row, prepend=0, append=self.cohort.rows)
        since = np.arange(self.cohort.rows, dtype=np.int32)
        since -= np.repeat(np.insert(self.row, 0, 0), spans)
        since[since >= np.repeat(np.insert(self.recorded, 0, 0), spans)] = self.follow_up
        return since

    @property
    def followed(self) -> np.ndarray:
        """Which rows of the cohort lie within the follow-up of some time zero."""
        return self.followup < self.follow_up

    @property
    def supplied(self) -> dict[str, np.ndarray]:
        """What the engine adds to the cohort's columns for a model of the original rows."""
        single = self.trial.design == "single" and self.cohort.columns.time != "followup"
        return {"followup": self.followup} if single else {}

    @cached_property
    def share_one_time(self) -> bool:
        return bool(np.ptp(self.cohort.time[self.row]) == 0)


def selecting(trial: Trial, strategies: tuple[Strategy, ...]) -> tuple[Strategy, ...]:
    """The strategies if they have a say in which rows are time zeros, and otherwise none."""
    return strategies if trial.initiators or all(each.assigned for each in strategies) else ()


def find_time_zeros(cohort: Cohort, trial: Trial, strategies: tuple[Strategy, ...] = ()) -> TimeZeros:
    """The rows that qualify: each person's first, or all of them. `strategies` come from `selecting`.

    A row qualifies if `eligible` holds, the washout is met, some strategy takes it and, in a trial of
    initiators, some strategy requires its treatment.

    The table of eligibility applies the criteria in the order written, and counts a person as excluded by the
    first that leaves them no row.
    """
    qualifies = np.ones(cohort.rows, bool)
    steps, remaining = [("people in the data", 0, 0, cohort.people)], np.ones(cohort.people, bool)

    def narrow(step: str, holds: np.ndarray, undecided: np.ndarray | None = None) -> None:
        nonlocal qualifies, remaining
        starts = cohort.bounds[:-1]
        unsure = False if undecided is None else np.logical_or.reduceat(qualifies & undecided, starts)
        qualifies &= holds
        left = np.logical_or.reduceat(qualifies, starts)
        excluded = remaining & ~left
        steps.append((step, int(excluded.sum()), int((excluded & unsure).sum()), int(left.sum())))
        remaining = left

    for criterion in parse_condition(trial.eligible).criteria if trial.eligible else ():
        values = cohort.evaluate(criterion, "trial.eligible")
        narrow(criterion, values.fill_null(False).to_numpy(), values.is_null().to_numpy())
    if trial.washout == "ever":
        narrow("no earlier treatment", ~cohort.was_treated)
    elif trial.washout:
        before = cohort.doses[np.arange(cohort.rows) - np.minimum(cohort.position, trial.washout)]
        narrow(f"no treatment in the last {count(trial.washout, 'interval')}", cohort.doses[:-1] == before)
    if trial.initiators:
        levels = sorted({cohort.first_level(each, f"strategies.{i}") for i, each in enumerate(strategies)})
        names = listing(cohort.levels.gather(levels).to_list(), limits.TREATMENT_LEVELS).replace(
            " and ", " or "
        )
        narrow(
            f"{cohort.columns.treatment} is {names}",
            np.isin(cohort.treated, levels),
            cohort.treated == UNKNOWN,
        )
    arms = {f"strategies.{i}.assigned": each.assigned for i, each in enumerate(strategies) if each.assigned}
    if arms and len(arms) == len(strategies):
        taken = np.any([cohort.holds(text, key, np.empty(0, int)) for key, text in arms.items()], axis=0)
        deciding = qualifies.copy()
        if trial.design == "single":  # Rows after a person's time zero decide nothing.
            earlier = running_count(qualifies & taken)
            deciding &= earlier[:-1] == earlier[cohort.bounds[:-1]][cohort.person]
        for key, text in arms.items():
            cohort.holds(text, key, deciding)
        narrow("assigned to a strategy", taken)

    rows = np.flatnonzero(qualifies).astype(np.int32)
    if not len(rows):
        step, excluded, missing, _ = next(step for step in steps if step[3] == 0)
        raise InputError(
            f"Nobody is eligible: `{step}` excludes the last {count(excluded, 'person', 'people')}"
            f"{f', {missing:,} of them for a missing value' if missing else ''}. Loosen it.",
            "trial.eligible",
        )
    if trial.design == "single":
        rows = rows[np.diff(cohort.person[rows], prepend=-1) != 0]
    table = pl.DataFrame(steps, schema=["step", "excluded", "missing", "remaining"], orient="row")
    return TimeZeros(cohort, trial, rows, table, _notices(cohort, trial, rows))


def _notices(cohort: Cohort, trial: Trial, rows: np.ndarray) -> list[Notice]:
    notices, history, zeros = [], cohort.position[rows], Count(len(rows))
    if trial.new_users:
        history = np.full(len(rows), limits.FOLLOW_UP)
    if trial.washout != "ever" and (short := int((history < trial.washout).sum())):
        notices.append(
            caution("short_washout", "trial.washout", short=Count(short), zeros=zeros, washout=trial.washout)
        )
    if prevalent := int(((history == 0) & (cohort.treated[rows] > 0)).sum()):
        notices.append(
            caution(
                "prevalent_users",
                "trial.new_users",
                {"trial.new_users": True},
                prevalent=Count(prevalent),
                zeros=zeros,
            )
        )
    labels = tuple(map(str, cohort.levels[1:]))
    # "none" is the builders' own label, so it is a slip only beside another that could mean the same.
    if cohort.lacks_untreated and (cohort.columns.untreated != "none" or any(map(_NO_DRUG.match, labels))):
        notices.append(
            caution("nobody_untreated", "columns.untreated", column=cohort.columns.treatment, levels=labels)
        )
    if trial.eligible:
        undecided = cohort.evaluate(trial.eligible, "trial.eligible").is_null().to_numpy()
        if trial.design == "single":  # Rows after a person's time zero decide nothing.
            decided = np.full(cohort.people, cohort.rows)
            decided[cohort.person[rows]] = rows
            undecided = undecided & (np.arange(cohort.rows) < decided[cohort.person])
        if undecided.any():
            notices.append(
                caution(
                    "missing_eligibility",
                    "trial.eligible",
                    rows=Count(int(undecided.sum())),
                    whom=Whom.of(cohort.ids(undecided)),
                )
            )
    return notices
