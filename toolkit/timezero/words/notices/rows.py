"""The warnings of reading and building, written afresh for a report.

A `DataWarning` is a finished sentence, which may hold ids, counts and the values of cells. So a report never
quotes it. It takes the sentence of its code, and from the message only the number of people and the names
that it knows to be columns or tables.
"""

import re
from collections.abc import Iterable

from timezero.base.errors import listing
from timezero.base.notices import Severity
from timezero.words.numbers import tally

_SERIOUS = {
    "immortal_time": "Time before treatment began may count as treated, so treatment looks protective.",
    "censoring_as_event": "Some event times seem to be times of censoring, which count as events.",
    "excluded_by_future": "People were excluded for what happened after entry, which biases the risks.",
    "event_after_start": "Events are tied to changes of treatment earlier in their interval, "
    "yet count for the earlier treatment.",
    "measured_after_start": "Rows that first show a change of treatment hold values measured after it.",
    "ids_rounded": "Ids are stored as numbers too long to be exact, so different people may share one.",
}
_CAUTIONS = {
    "coarse_censoring": "Many people leave an interval part-way, which overstates their risk.",
    "coarse_intervals": "The intervals are coarse, so some treated time counts as untreated.",
    "treatment_at_event": "Treatment starts at the very time of an event, which counts as untreated.",
    "treatment_of_no_length": "Treatment that lasts no time was not counted.",
    "treated_before_entry": "Treatment began before the first row, where a washout does not see it.",
    "two_drugs_at_once": "Two drugs were dispensed at one time, and the longer supply counted.",
    "exclusion_unknown": "People for whom an exclusion could not be judged stayed in the cohort.",
    "no_record_meets": "No record met a condition, whose codes may be misspelt.",
    "ids_not_found": "Some of the people who were to be left out by id are not in the table.",
    "visits_end_early": "Follow-up ended before last visits that were empty, without counting as a loss.",
    "uneven_visits": "The visits are unevenly spaced, so horizons count visits, and not time.",
}
_NOTES = {
    "tied_events": "Two events shared one time, and the one listed first was counted.",
    "events_after_end": "Events after the end of follow-up were not counted.",
    "events_after_last_interval": "Events after the study's last whole interval were not counted.",
    "events_after_loss": "Events after a loss to follow-up were not counted.",
    "visits_after_end": "Visits after an event or a loss were removed.",
    "records_without_rows": "Records of people outside the cohort were not used.",
    "people_not_in_table": "A linked table had no row for some people, whose values are empty.",
    "future_columns": "Columns that may tell of the future were left out of the covariates.",
    "birth_years": "Only the year of birth was known, so everyone was taken to be born on 1 July.",
    "row_names": "The first field of each line was taken for a row name.",
    "encoding_guessed": "A file was not UTF-8, and was read as Windows-1252.",
    "sheet_chosen": "Of a workbook's sheets, the one that holds a table of numbers was read.",
    "lines_skipped": "Lines that seemed to hold titles, units, totals or notes were not read as data.",
    "repeated_names": "Several columns had one name, and each had its position added.",
    "column_left_out": "A column of lists or other objects was left out.",
    "left_as_text": "A column that looks like numbers or dates was read as text.",
    "codes_kept": "Labelled categories were read as their numeric codes.",
    "codes_merged": "Codes that are written differently were read as one number.",
    "spellings_merged": "Different spellings were read as one label.",
    "date_as_number": "A column that may hold a spreadsheet's dates was read as numbers.",
    "date_origin": "Numbers were read as dates, counting days as the file's program does.",
    "date_out_of_range": "A column marked as dates was read as numbers, since some are out of range.",
    "two_digit_years": "Years of two digits were taken to be no later than next year.",
    "period_numbers": "Weeks, months or quarters were read as the numbers that the file stores.",
    "business_calendar": "The days of a business calendar were read as numbers.",
    "zones_mixed": "Times with different offsets were brought to one time zone.",
    "zone_unknown": "Times that name no known zone were read in UTC.",
}
_GRADED: dict[Severity, dict[str, str]] = {"serious": _SERIOUS, "caution": _CAUTIONS, "note": _NOTES}
SENTENCES = {code: (severity, text) for severity, texts in _GRADED.items() for code, text in texts.items()}
_UNKNOWN: tuple[Severity, str] = (
    "caution",
    "The text of this warning is left out, because it may name people.",
)
_WHOM = re.compile(r"(?<!\S)(\d[\d,]*) (?:person|people) \((?:id|row)")
"""The start of a `Whom` as text."""


def row_warning(code: str, message: str, names: Iterable[str], hide_below: int) -> tuple[Severity, str]:
    """The severity of a warning, and a sentence that names nobody. `names` are those fit to be quoted."""
    severity, text = SENTENCES.get(code, _UNKNOWN)
    quoted = sorted({f"'{name}'" for name in names if f"'{name}'" in message}, key=message.index)
    about = [listing(quoted, 12)] if quoted else []
    if whom := _WHOM.search(message):
        number = tally(int(whom[1].replace(",", "")), hide_below)
        about.append(f"{number} {'person' if number == '1' else 'people'}")
    return severity, f"{text[:-1]} ({'; '.join([*about, code])})."
