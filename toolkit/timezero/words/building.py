"""How a recipe made the rows, in a paper's prose: the cohort, follow-up, the exposure and the covariates.

Each step of the catalogue has one function here, which says what its options amount to. The options are
quoted as they are, so an origin must have lost its ids before it is described for a report.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import takewhile
from typing import Any

from timezero.base.errors import listing
from timezero.base.origin import Origin, Performed
from timezero.protocol.withholding import CRITERION, mentions
from timezero.words.labels import Labels
from timezero.words.numbers import capital, either

COHORT, FOLLOW_UP, EXPOSURE, COVARIATES = TOPICS = (
    "Cohort",
    "Follow-up and outcomes",
    "Exposure",
    "Covariates",
)
_Said = Iterator[tuple[str, str]]
"""Sentences, each under its topic."""
_OF_FOLLOW_UP = ("end", "lost_at", "lost", "events", "event_times", "study_end")
_OF_EXPOSURE = ("treatment", "treatment_start", "treatment_stop")


@dataclass(frozen=True)
class _Telling:
    """One step, and the words for its options."""

    step: Performed
    earlier: Sequence[Performed]
    later: Sequence[Performed]
    labels: Labels
    is_dated: bool
    """Whether the times are dates or durations, so that a length given as a number counts days."""

    def __getitem__(self, option: str) -> Any:
        return self.step.options.get(option)

    def column(self, name: str) -> str:
        """A column of the cohort: its label, or else its name in quotes."""
        return f"'{name}'" if (label := self.labels.name(name)) == name else label

    def columns(self, names: Iterable[str] | str) -> str:
        return listing([self.column(name) for name in _names(names)], 200)

    def moment(self, option: str) -> str:
        """A column of times, or one time."""
        value = self[option]
        if value == "index_date" and self.labels.name(value) == value:
            return "the index date"
        return self.column(value) if isinstance(value, str) else str(value)

    def length(self, value: Any) -> str:
        """`1 year`, `90 days`, or `3 units of time`."""
        if isinstance(value, timedelta):
            value = f"{value / timedelta(days=1):g} days"
        if not isinstance(value, str):
            return f"{value:g} " + ("day{}" if self.is_dated else "unit{} of time").format("s" * (value != 1))
        found = re.fullmatch(r"([\d.]*) *([a-z]+?)s?", value.strip().lower())
        return f"{found[1] or 1} {found[2]}{'s' * (found[1] not in ('', '1'))}" if found else value

    def condition(self, text: str) -> str:
        """`'dead' was 1`, or the condition itself."""
        is_bare = text.isidentifier() or text in self.labels.given
        return f"{self.column(text)} was 1" if is_bare else self.labels.text(text)

    @property
    def table(self) -> str:
        return f"the table '{self.step.table}'"

    @property
    def within(self) -> str:
        """Where a step changed a table other than the first."""
        return f" in {self.table}" if self.step.table else ""

    @property
    def records(self) -> str:
        """The second table, and which of its records count."""
        return self.table + (f" with {self['where']}" if self["where"] else "")

    @property
    def topic(self) -> str:
        """What the column that this step makes is for, judged by the later steps that read it."""
        topics = {COHORT: ("observed_from", "entry"), FOLLOW_UP: _OF_FOLLOW_UP, EXPOSURE: _OF_EXPOSURE}
        for step in self.later:
            for topic, keys in ({COHORT: ("where",)} if step.step == "exclude" else topics).items():
                if any(
                    mentions(text, self["name"]) for key in keys for text in _texts(step.options.get(key))
                ):
                    return topic
        return COVARIATES


def _names(names: Iterable[str] | str | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(each)


def _conditions(events: Any) -> dict[str, str]:
    return dict(events) if isinstance(events, Mapping) else {name: name for name in _names(events)}


def _new_users(step: _Telling) -> _Said:
    washout = step.length(step["washout"])
    yield (
        COHORT,
        (
            f"We identified new users in {step.records}. The index date was that of a person's first "
            f"such record that followed a washout of {washout}, in which they were observed (from "
            f"{step.moment('observed_from')}) and had no other. People with no such date, or with two drugs "
            f"('{step['drug']}') on that day, were excluded."
        ),
    )


def _add_history(step: _Telling) -> _Said:
    when = f"at any time up to and including {step.moment('before')}"
    if step["look_back"] is not None:
        when = (
            f"in a look-back of {step.length(step['look_back'])} up to and including {step.moment('before')}"
        )
    yield step.topic, f"{step.column(step['name'])} was defined as any record in {step.records} {when}."


def _add_first(step: _Telling) -> _Said:
    yield (
        step.topic,
        (
            f"{step.column(step['name'])} was the date of the first record in {step.records} after "
            f"{step.moment('after')}."
        ),
    )


def _add_columns(step: _Telling) -> _Said:
    names = step["columns"] or step.step.added
    yield COVARIATES, f"We linked {step.columns(names) or 'nothing'} from {step.table}, by person."


def _add_age(step: _Telling) -> _Said:
    at = "the start of each interval" if step["at"] == "interval_start" else step.moment("at")
    yield (
        step.topic,
        f"{step.column(step['name'])} was the time in years from {step.column(step['birth'])} to {at}.",
    )


def _derive(step: _Telling) -> _Said:
    verb = "redefined" if step["replace"] else "derived"
    said = f"{step.column(step['name'])} was {verb} as {step.labels.text(step['value'])}"
    yield COHORT if step.step.table else step.topic, f"{said}{step.within}."


def _exclude(step: _Telling) -> _Said:
    """Exclusions that follow each other are one sentence, which the last of them gives."""
    if step.later and step.later[0].step == "exclude":
        return
    earlier = takewhile(lambda each: each.step == "exclude", reversed(step.earlier))
    *first, last = (_excluded(replace(step, step=each)) for each in [*reversed([*earlier]), step.step])
    yield (
        COHORT,
        f"We excluded, in this order: {'; '.join(first)}; and {last}." if first else f"We excluded {last}.",
    )


def _excluded(step: _Telling) -> str:
    whom = "people picked by their ids"
    if step["where"] not in (None, CRITERION):
        whom = f"people for whom {step.condition(step['where'])}" + " on their first row" * bool(step["time"])
        whom += ", or for whom that was not known" * (step["unknown"] == "exclude")
    return f"{whom} (“{step['reason']}”)" if step["reason"] else whom


def _intervals(step: _Telling) -> _Said:
    """What `from_persons` and `from_start_stop` share."""
    origin = "entry" if step["origin"] is None else step.moment("origin")
    most = f", up to {step['follow_up']:,} for each person" if step["follow_up"] else ""
    edge = "ended" if step["on_boundary"] == "earlier" else "began"
    yield (
        FOLLOW_UP,
        (
            f"Time was divided into intervals of {step.length(step['interval'])}, counted from "
            f"{origin}{most}. An event on a boundary fell in the interval that {edge} there."
        ),
    )
    if step["study_end"] is not None:
        yield FOLLOW_UP, f"The study closed at {step.moment('study_end')}."


def _events(step: _Telling, where: str) -> _Said:
    for name, condition in _conditions(step["events"]).items():
        yield FOLLOW_UP, f"The event {step.column(name)} occurred {where} {_holding(step, name, condition)}."


def _holding(step: _Telling, name: str, condition: str) -> str:
    return "its column was 1" if condition == name else step.condition(condition)


def _counted(step: _Telling) -> str:
    if step["treated"] == "any time":
        return "An interval counted as treated if any part of it was."
    return "An interval counted as treated if the person was treated at its start."


def _from_persons(step: _Telling) -> _Said:
    start = step.moment("entry") if step["entry"] else "time 0"
    ends = ["the first event"] * bool(step["event_times"])
    ends += [step.moment(option) for option in ("end", "lost_at") if step[option]]
    ends += ["the close of the study"] * (step["study_end"] is not None)
    yield FOLLOW_UP, f"Each person was followed from {start} until {either(ends) or 'their records ended'}."
    yield from _intervals(step)
    yield from _events(step, "at the end of follow-up if")
    for name, columns in (step["event_times"] or {}).items():
        time, *status = _names(columns)
        unless = f" if {step.condition(status[0])}; otherwise follow-up ended then" if status else ""
        yield FOLLOW_UP, f"The event {step.column(name)} was dated by {step.column(time)}{unless}."
    if len(_conditions(step["events"])) + len(step["event_times"] or {}) > 1:
        yield FOLLOW_UP, "Only the earliest event counted."
    lost = [f"at {step.moment('lost_at')}"] if step["lost_at"] else []
    if step["lost"]:
        lost.append(f"at the end of their follow-up if {step.condition(step['lost'])}")
    elif step["study_end"] is not None and (
        step["end"] or any(map(_is_pair, (step["event_times"] or {}).values()))
    ):
        lost.append("if their follow-up ended before the study closed")
    if lost:
        yield FOLLOW_UP, f"People without an event counted as lost {either(lost)}."
    if step["treatment_start"]:
        stop = f"until {step.moment('treatment_stop')}" if step["treatment_stop"] else "onwards"
        which = f", with the drug given by {step.labels.text(step['treatment'])}" if step["treatment"] else ""
        yield (
            EXPOSURE,
            f"People were treated from {step.moment('treatment_start')} {stop}{which}. {_counted(step)}",
        )
    elif step["treatment"]:
        yield EXPOSURE, f"Treatment was given by {step.labels.text(step['treatment'])}, and fixed at entry."
    yield from _baseline(step, "at entry")


def _is_pair(columns: Any) -> bool:
    return len(_names(columns)) > 1


def _baseline(step: _Telling, when: str) -> _Said:
    if step["keep"]:
        yield (
            COVARIATES,
            f"The baseline covariates, taken as known {when}, were {step.columns(step['keep'])}.",
        )
    elif step["keep"] is None:
        yield COVARIATES, f"The other characteristics of each person were taken as known {when}."


def _from_start_stop(step: _Telling) -> _Said:
    yield FOLLOW_UP, f"Each record covered the time from {step.moment('start')} to {step.moment('stop')}."
    yield from _intervals(step)
    yield from _events(step, "at the end of a record in which")
    lost = [f"at the end of a record in which {step.condition(step['lost'])}"] if step["lost"] else []
    if lost := lost + ["where a gap between their records began"] * (step["gaps"] == "lose"):
        yield FOLLOW_UP, f"People counted as lost {either(lost)}."
    if step["treatment"]:
        given = step.labels.text(step["treatment"])
        yield EXPOSURE, f"Treatment during each record was given by {given}. {_counted(step)}"
    which = f" ({step.columns(step['keep'])})" if step["keep"] else ""
    when = "its start" if step["as_of"] == "start" else "the start of the interval before"
    yield COVARIATES, f"Each interval took its covariates{which} from the record in force at {when}."


def _from_wide(step: _Telling) -> _Said:
    yield FOLLOW_UP, "Each visit was one interval."
    yield from _events(step, "after the first visit at which")
    if step["lost"]:
        yield FOLLOW_UP, f"People counted as lost at the first visit at which {step.condition(step['lost'])}."
    fate = (
        "counted as lost at the first of them"
        if step["dropout"] == "lost"
        else "left the study before them, without counting as lost"
    )
    yield FOLLOW_UP, f"People without an event whose last visits were empty {fate}."
    yield COVARIATES, f"At each visit the data recorded {step.columns(step['varying'])}."
    yield from _baseline(step, "at the first visit")


def _lasting(step: _Telling) -> str:
    """How long a record of the second table lasts, if it says."""
    if step["stop"]:
        return f"until '{step['stop']}'"
    if isinstance(supply := step["supply"], str):
        return f"for the {'days' if step.is_dated else 'time'} given in '{supply}'"
    return "" if supply is None else f"for {step.length(supply)}"


def _add_prescriptions(step: _Telling) -> _Said:
    gap = "No gap between prescriptions was permitted."
    if step["gap"]:
        gap = (
            f"Every supply was prolonged by a permitted gap of {step.length(step['gap'])}, whether or "
            "not a refill followed."
        )
    early = "stockpiled, and began when the earlier supply ran out" if step["stockpile"] else "not stockpiled"
    yield (
        EXPOSURE,
        (
            f"Exposure ({step.column(step['name'])}) came from the prescriptions in {step.records}. Each "
            f"lasted from '{step['start']}' {_lasting(step)}. {gap} Early refills were {early}."
        ),
    )
    if step["drug"]:
        yield (
            EXPOSURE,
            f"The drug ('{step['drug']}') was the one last dispensed, and a switch ended the earlier supply.",
        )
    yield EXPOSURE, _counted(step)


def _add_cumulative_dose(step: _Telling) -> _Said:
    accrued = (
        f"accrued evenly from '{step['start']}' {_lasting(step)}"
        if _lasting(step)
        else f"counted in full at '{step['start']}'"
    )
    yield (
        EXPOSURE,
        (
            f"{step.column(step['name'])} was the sum of '{step['dose']}' in {step.records} by the start "
            f"of each interval, doses before entry included. Each dose {accrued}."
        ),
    )
    if step["threshold"] is not None:
        yield (
            EXPOSURE,
            (
                f"People counted as treated ({step.column(step['treatment'])}) from the first interval "
                f"that began with a total of at least {step['threshold']:g}, and as untreated until then."
            ),
        )


def _add_measurements(step: _Telling) -> _Said:
    made = step.step.added
    names = step["columns"] or [
        n for n in made if n != "value_offset" and n.removesuffix("_age") not in set(made) - {n}
    ]
    start = (
        "its start" if step["as_of"] == "start" else "the start of the interval before (the first, its own)"
    )
    yield (
        COVARIATES,
        (
            f"Each interval took the latest value of {step.columns(names) or 'each variable'} in "
            f"{step.table} that was measured {'at or ' * (step['same_time'] == 'use')}before {start}."
        ),
    )
    yield COVARIATES, _carried(step, "A value was carried forward")
    if step["repeats"] != "refuse":
        kept = {"min": "lowest", "max": "highest"}.get(step["repeats"], step["repeats"])
        yield COVARIATES, f"Of several values at one time, the {kept} was used."
    if step["ages"]:
        yield COVARIATES, "The time since each value was measured was kept as a further variable."


def _carried(step: _Telling, opening: str) -> str:
    if (limit := step["max_age"]) is None:
        return f"{opening} until the next, however old it was."
    if isinstance(limit, Mapping):
        each = listing([f"{step.length(age)} for {step.column(name)}" for name, age in limit.items()], 200)
        return f"{opening} for at most {each}, and was missing after that. Any other had no such limit."
    return f"{opening} for at most {step.length(limit)}, and was missing after that."


def _add_outcome(step: _Telling) -> _Said:
    yield (
        FOLLOW_UP,
        f"The outcome {step.column(step['name'])} occurred in each interval with a record in {step.records}.",
    )


def _lose_after_gap(step: _Telling) -> _Said:
    yield (
        FOLLOW_UP,
        (
            f"People counted as lost once {step.length(step['gap'])} had passed without a visit in "
            f"{step.table}. The loss was not dated back to the last visit, and later events were not counted."
        ),
    )


def _cut_after_event(step: _Telling) -> _Said:
    conditions = [*_conditions(step["events"]).values(), *_names(step["lost"])]
    yield (
        FOLLOW_UP,
        f"Each person's rows ended with the first in which {either([*map(step.condition, conditions)])}.",
    )


def _carry_forward(step: _Telling) -> _Said:
    said = f"Gaps in {step.columns(step['columns'])} were filled with the person's last value"
    if (limit := step["max_age"]) is None:
        yield COVARIATES, f"{said}, however old it was."
    else:  # A number counts on the scale of the rows' own time, which is seldom days.
        age = (
            f"{limit:g} units of {step.column(step['time'])}"
            if isinstance(limit, int | float)
            else step.length(limit)
        )
        yield COVARIATES, f"{said}, if that was at most {age.replace('units', 'unit', limit == 1)} old."


def _add_missing_indicators(step: _Telling) -> _Said:
    names = _names(step["columns"])
    if numbers := [name for name in names if f"{name}_missing" in step.step.added]:
        fill = "the median" if step["fill"] is None else f"{step['fill']:g}"
        yield (
            COVARIATES,
            f"Missing values of {step.columns(numbers)} were set to {fill}, and marked by an indicator.",
        )
    if others := [name for name in names if name not in numbers]:
        yield COVARIATES, f"Missing values of {step.columns(others)} formed a category of their own."


def _number_rows(step: _Telling) -> _Said:
    yield COHORT, "Each row of the source table was taken to be one person."


def _rename(step: _Telling) -> _Said:
    changes = listing([f"'{old}' to '{new}'" for old, new in step["columns"].items()], 200)
    yield COHORT if step.step.table else COVARIATES, f"We renamed {changes or 'no column'}{step.within}."


def _drop(step: _Telling) -> _Said:
    yield COVARIATES, f"We set aside {step.columns(step['columns']) or 'no column'}{step.within}."


SENTENCES: dict[str, Callable[[_Telling], _Said]] = {
    tell.__name__[1:]: tell
    for tell in (
        *(_new_users, _add_history, _add_first, _add_columns, _add_age, _derive, _exclude),
        *(_from_persons, _from_start_stop, _from_wide, _add_outcome, _lose_after_gap, _cut_after_event),
        *(_add_prescriptions, _add_cumulative_dose, _add_measurements),
        *(_carry_forward, _add_missing_indicators, _number_rows, _rename, _drop),
    )
}


def building_paragraphs(
    origin: Origin, is_dated: bool, imputation: Mapping[str, Any] | None = None
) -> dict[str, str]:
    """A paragraph for each topic that the recipe touches, with its steps in order.

    `is_dated` says whether the study's times are dates or durations. `imputation` holds all the options of
    `impute`, if values were imputed.
    """
    labels, said = Labels(origin.labels), {topic: list[str]() for topic in TOPICS}
    for number, step in enumerate(origin.steps):
        telling = _Telling(step, origin.steps[:number], origin.steps[number + 1 :], labels, is_dated)
        for topic, sentence in SENTENCES[step.step](telling):
            said[topic].append(capital(sentence) if sentence[1:2].islower() else sentence)
    if imputation is not None:
        said[COVARIATES].append(
            _imputation(_Telling(Performed("impute", imputation), (), (), labels, is_dated))
        )
    return {topic: " ".join(sentences) for topic, sentences in said.items() if sentences}


def _imputation(step: _Telling) -> str:
    which = step.columns(step["columns"]) if step["columns"] else "the covariates"
    further = f", and from {step.columns(step['auxiliary'])}" if step["auxiliary"] else ""
    return (
        f"Missing values of {which} were imputed {step['copies']:,} times by chained equations with "
        f"predictive mean matching ({step['iterations']:,} iterations, seed {step['seed']}), from the "
        f"protocol's covariates, treatment, events and loss{further}. This assumes that they were missing at "
        "random."
    )
