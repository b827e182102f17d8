"""What the Data tab calls the options of reading and of the steps, in its forms and in messages."""

import re
from collections.abc import Mapping
from typing import Any

from timezero import InputError
from timezero.for_panels import AS_GIVEN, STEPS, changes_second, plainly

_LABELS = {
    "sheet": "Sheet",
    "header_line": "Header line",
    "separator": "Separator",
    "encoding": "Encoding",
    "decimal": "Decimal mark",
    "date_order": "Date order",
    "missing": "Also missing",
    "types": "Types",
    "labels": "Value labels",
    "yes": "Label that is 1",
    "id": "Person",
    "at": "Date",
    "add_age.at": "Age on",
    "where": "Only the records with",
    "exclude.where": "Leave out those with",
    "ids": "Or those with these ids",
    "unknown": "If it is unknown",
    "name": "New column",
    "before": "On or before",
    "look_back": "Looking back",
    "birth": "Date of birth",
    "derive.value": "Worked out as",
    "replace": "Replace a column of that name",
    "time": "Interval number",
    "supply": "Days supplied",
    "add_prescriptions.stop": "Or covered until",
    "add_cumulative_dose.stop": "Or covered until",
    "add_prescriptions.start": "Date",
    "add_cumulative_dose.start": "Date",
    "add_prescriptions.gap": "Permitted gap",
    "stockpile": "An early refill waits its turn",
    "treated": "Treated if so",
    "threshold": "Treated from a dose of",
    "variable": "Name of the test",
    "add_measurements.value": "Its result",
    "max_age": "Valid for",
    "same_time": "If taken at a start",
    "repeats": "If taken twice",
    "ages": "Add each value's age",
    "as_of": "Values as of",
    "fill": "Fill with",
    "end": "End of follow-up",
    "study_end": "Study closes",
    "lost_at": "Lost on",
    "origin": "Count intervals from",
    "follow_up": "Most intervals",
    "on_boundary": "On a boundary",
    "keep": "Covariates",
    "gaps": "At a gap",
    "dropout": "Empty last visits",
    "time_name": "Column of intervals",
    "varying": "Columns of each visit",
    "events": "Events, as conditions",
    "event_times": "Events with a time of their own",
}
_HINTS = {
    "where": "all; or code LIKE 'I63%'",
    "exclude.where": "age < 18",
    "derive.value": "weight / (height * height)",
    "ids": "3, 17",
    "reason": "the condition",
    "unknown": "they stay",
    "washout": "1 year, or a number",
    "look_back": "all earlier records",
    "max_age": "until the next",
    "gap": "30 days",
    "fill": "the median",
    "follow_up": "no limit",
    "threshold": "none",
    "rename.columns": "old: new; old: new",
    "events": "death: status = 2; …",
    "lose_after_gap.events": "stroke, death",
    "add_columns.columns": "all, if none is ticked",
    "add_measurements.columns": "all, if none is ticked",
    "keep": "all without a role, if none is ticked",
    "origin": "each entry",
    "study_end": "not known",
    "add_prescriptions.drug": "one drug",
    "variable": "none",
    "add_measurements.value": "none",
    "supply": "none",
    "stop": "none",
    "exclude.time": "none",
}
_SHORT = {
    "add_history": "History",
    "add_first": "First later record",
    "add_outcome": "Further outcome",
    "derive": "Derive",
    "exclude": "Leave out",
}
_IN_THE_FORM = {
    r"Cut them with tz\.prepare.*": "Remove the later rows from the file.",
    r"remove the later rows \(tz\.prepare.*": "tick “Cut the rows after the first event”.",
    r"Fill it in \(tz\.prepare can carry.*": "Complete it under Missing covariates, or do without it.",
    r"If an empty value means no event, write the condition as.*": (
        "If an empty value means no event, tick (empty) under “Values that mean no event”."
    ),
    r"If a missing '.*' means no event, write COALESCE.*": "If that means no event, tick (empty).",
    r"reorder the events to count the other": "to count the other, untick the first and tick it again",
    r"or use from_start_stop": "or change “One row per”",
    r'use gaps="lose" to count a gap as loss to follow-up': "set “At a gap” to lose",
    r'use on_boundary="later"': "set “On a boundary” to later,",
    r'say so with dropout="lost"': "set “Empty last visits” to lost",
    r"Give the status too: event_times=.*": "Choose its status under “Events with a time of their own”.",
    r'Give treatment_start="(.*)" instead': r"Choose '\1' under Treatment, Starts",
    r'Say which is meant with unknown="keep" or "exclude"': "Say which is meant under “If it is unknown”",
    r"(the )?`types` option of tz\.read": "`types`",
    r'as "dmy" or "mdy"|as "\." or ","': "under the table's name",
    r"^Step \d+, \w+: ": "",
}


def label_of(kind: str, option: str) -> str:
    return _LABELS.get(f"{kind}.{option}") or _LABELS.get(option) or option.replace("_", " ").capitalize()


def hint_of(kind: str, option: str, default: Any) -> str:
    """What an empty entry means, or else an example."""
    hint = _HINTS.get(f"{kind}.{option}") or _HINTS.get(option, "")
    return hint if default is None else str(default)


def in_the_form(message: object, kind: str = "", options: Any = ()) -> str:
    """A message with its remedy in terms of the controls. It may name the `options` of such a step."""
    text = (
        plainly(message).removeprefix(f"{message.key}: ") if isinstance(message, InputError) else str(message)
    )
    for pattern, words in _IN_THE_FORM.items():
        text = re.sub(pattern, words, text)
    known = {*_LABELS, *options, "entry", "lost"}
    return re.sub(r"`(\w+)`", lambda m: f"“{label_of(kind, m[1])}”" if m[1] in known else m[0], text)


def title_of(step: Mapping[str, Any]) -> str:
    """A step in a few words, which tell it from others of its kind."""
    kind, name = step["step"], step.get("reason") or step.get("name")
    name = name or (step.get("where") if kind == "exclude" else None)
    if kind == AS_GIVEN:
        return "The roles of the columns"
    title = f"{_SHORT[kind]}: {name}" if name and kind in _SHORT else STEPS[kind].title
    return f"{title} in {step['table']}" if changes_second(step) else title
