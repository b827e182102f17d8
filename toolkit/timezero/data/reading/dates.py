"""Dates as they are written in different countries and programs."""

from datetime import date

import polars as pl

from timezero.engine.cohort.conversion import DAY, as_durations, zone_with

_MONTH_NAMES = [
    "jan january januar janv janvier ene enero gen",
    "feb february februar févr fév février febrero fev",
    "mar march mär märz mrz mars marzo mrt",
    "apr april avr avril abr abril",
    "may mai mayo mag mei",
    "jun june juni juin junio giu",
    "jul july juli juil juillet julio lug",
    "aug august août ago agosto",
    "sep sept september septembre septiembre set",
    "oct october okt oktober octobre octubre ott out",
    "nov november novembre noviembre",
    "dec december dez dezember déc décembre dic diciembre",
]
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_YEAR = "(?P<year>[0-9]{4}|[0-9]{2})"
_DAY, _MONTH, _NAME = "(?P<day>[0-9]{1,2})", "(?P<month>[0-9]{1,2})", r"(?P<month>\p{L}{3,10})"
_TIME = (
    r"(?:(?:t|,? +|:)(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2}(?:\.[0-9]+)?))?"
    r" ?(?P<half>[ap]m)? ?(?P<utc>z|utc|gmt)?(?:(?P<sign>[-+])(?P<hours>[0-9]{2}):?(?P<minutes>[0-9]{2})?)?)?"
)
_EVERYWHERE = [
    rf"(?P<year>[0-9]{{4}})[-/.年] ?{_MONTH}[-/.月] ?{_DAY}日?",
    rf"{_DAY}(?:st|nd|rd|th|\.)?[- /]?{_NAME}\.?[-, /]*{_YEAR}",
    rf"{_NAME}\.?[- /]{_DAY}(?:st|nd|rd|th)?[-, /]+{_YEAR}",
]
_BY_ORDER = {
    "dmy": [rf"{_DAY}[-/]{_MONTH}[-/]{_YEAR}", rf"{_DAY}\. ?{_MONTH}\. ?{_YEAR}"],
    "mdy": [rf"{_MONTH}[-/]{_DAY}[-/]{_YEAR}"],
}
_DURATIONS = [
    r"^-?P(?:(?P<d>[0-9]+)D)?T(?:(?P<h>[0-9]+)H)?(?:(?P<m>[0-9]+)M)?(?:(?P<s>[0-9]+(?:\.[0-9]+)?)S)?$",
    r"^(?P<d>-?[0-9]+) days?,? \+?(?P<h>[0-9]{1,2}):(?P<m>[0-9]{2}):(?P<s>[0-9]{2}(?:\.[0-9]+)?)$",
]
TWO_DIGIT_YEAR = r"^[0-9]{1,2}[-/. ]*(?:[0-9]{1,2}[-/.]|\p{L}+[-/. ]*)[0-9]{2}(?:$|[ :])"


def parse_dates(texts: pl.Series, order: str) -> pl.Series:
    """Each text as a date and time, or null. `order` decides 03/04/2020; with dots the day is first.

    If any has an offset from UTC, all are instants: in a zone that has those offsets, or else in UTC.
    """
    clock, minutes = _clocks(texts, order)
    if not minutes.count():
        return clock
    instants = (clock - as_durations(minutes, 60)).dt.replace_time_zone("UTC")
    zone = zone_with(instants, minutes) or "UTC"
    local = clock.dt.replace_time_zone(zone, ambiguous="latest", non_existent="null")
    return instants.dt.convert_time_zone(zone).fill_null(local)


def zone_doubt(texts: pl.Series, instants: pl.Series, order: str) -> str | None:
    """What was decided in reading `texts` as `instants`, if the offsets did not settle it."""
    clock, minutes = _clocks(texts, order)
    zone = getattr(instants.dtype, "time_zone", None)
    if minutes.count() < clock.count():
        return f"has times with and without an offset from UTC. Those without were taken to be in {zone}."
    if (clock.dt.date() != instants.dt.date()).any():
        return "has offsets of several time zones, so its times are shown in UTC, and some on another day."
    return None


def _clocks(texts: pl.Series, order: str) -> tuple[pl.Series, pl.Series]:
    """The time as it is written, and its offset from UTC in minutes where it has one."""
    lower = texts.str.normalize("NFKC").str.to_lowercase().to_frame("text")
    clock = pl.repeat(None, len(texts), dtype=pl.Datetime("us"), eager=True)
    minutes = pl.repeat(None, len(texts), dtype=pl.Int64, eager=True)
    for pattern in _EVERYWHERE + _BY_ORDER[order]:
        if clock.null_count() == texts.null_count():
            break
        parts = lower.select(pl.col("text").str.extract_groups(f"^{pattern}{_TIME}$")).unnest("text")
        if parts["year"].count():
            moment, offset = parts.select(_moment().alias("moment"), _offset().alias("offset"))
            clock, minutes = clock.fill_null(moment), minutes.fill_null(offset)
    return clock.alias(texts.name), minutes


def _offset() -> pl.Expr:
    size = 60 * pl.col("hours").cast(pl.Int64) + pl.col("minutes").cast(pl.Int64).fill_null(0)
    signed = pl.when(pl.col("sign") == "-").then(-size).otherwise(size)
    return signed.fill_null(pl.when(pl.col("utc").is_not_null()).then(0))


def _moment() -> pl.Expr:
    """From the groups of a pattern."""

    def part(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64, strict=False)

    latest = date.today().year + 1
    short = pl.col("year").str.len_bytes() == 2
    year = pl.when(short).then(latest - (latest - part("year")) % 100).otherwise(part("year"))
    month = part("month").fill_null(pl.col("month").replace_strict(_MONTHS, default=None))
    day = pl.format("{}-{}-{}", year, month, part("day")).str.to_datetime(
        "%Y-%m-%d", time_unit="us", strict=False
    )
    twelve = part("hour") % 12 + 12 * (pl.col("half") == "pm")
    hour = pl.coalesce(twelve, part("hour"), 0)
    minutes = 60 * hour + part("minute").fill_null(0)
    seconds = 60 * minutes + pl.col("second").cast(pl.Float64).fill_null(0)
    return day + pl.duration(microseconds=(seconds * 1e6).round().cast(pl.Int64))


def from_numbers(numbers: pl.Series) -> pl.Series:
    """Dates from 20200131, or from a spreadsheet's count of days since 30 December 1899."""
    number = pl.col("number").cast(pl.Float64)
    compact = (
        number.cast(pl.Int64, strict=False)
        .cast(pl.String)
        .str.to_datetime("%Y%m%d", time_unit="us", strict=False)
    )
    serial = pl.datetime(1899, 12, 30) + pl.duration(
        seconds=(number.clip(0, 1e6) * 86_400).round().cast(pl.Int64, strict=False)
    )
    moment = pl.when(number >= 1e7).then(compact).when(number.is_between(61, 100_000)).then(serial)
    return numbers.to_frame("number").select(moment.alias(numbers.name)).to_series()


def are_compact(numbers: pl.Series) -> bool:
    """Whether every number spells a date, as 20200131 does."""
    given = numbers.drop_nulls()
    if given.is_empty() or not given.cast(pl.Float64).is_between(18_000_101, 22_001_231).all():
        return False
    return not from_numbers(given.unique()).has_nulls()


def parse_durations(texts: pl.Series) -> pl.Series:
    """Each text as a length of time, or null: PT36H as in ISO 8601, or 1 days 12:00:00 as pandas has it."""
    text, found = pl.col("text"), pl.lit(None, pl.Float64)
    for pattern in _DURATIONS:
        parts = text.str.extract_groups(pattern).struct
        seconds = pl.sum_horizontal(
            parts.field(name).cast(pl.Float64) * size for name, size in dict(d=DAY, h=3600, m=60, s=1).items()
        )
        sign = pl.when(text.str.starts_with("-P")).then(-1).otherwise(1)
        found = (
            pl.when(text.str.contains(pattern) & text.str.contains("[0-9]"))
            .then(sign * seconds)
            .otherwise(found)
        )
    return as_durations(
        texts.str.normalize("NFKC").to_frame("text").select(found.alias(texts.name)).to_series(), 1
    )
