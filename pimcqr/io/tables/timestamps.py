"""Parse dates, times of day and durations."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pimcqr.io.tables.cells import number_in

DAY = 86_400.0
_TIME_UNIT_SPELLINGS = {
    1e-9: "ns",
    1e-6: "us µs μs usec micros microseconds",
    1e-3: "ms msec millis millisecond milliseconds",
    1.0: "s sec secs second seconds sek sekunden seg segundos secondes 秒 с сек",
    60.0: "min mins minute minutes minuten minutos 分 мин",
    3600.0: "h hr hrs hour hours std stunden heures horas ч",
    DAY: "d day days tage jours",
}
TIME_UNITS = {word: seconds for seconds, words in _TIME_UNIT_SPELLINGS.items() for word in words.split()}
_MONTH_PREFIXES = (  # in the languages of western Europe
    "jan ene gen jän,feb fév fev,mar mär mrz mrt,apr avr abr,may mai mei mag maj,jun juin giu,jul juil lug,"
    "aug aoû aou ago,sep set,oct okt ott out,nov,dec dez déc dic"
)
_MONTHS = {prefix: month for month, words in enumerate(_MONTH_PREFIXES.split(","), 1) for prefix in words.split()}
DATE_FORMATS = {
    "day/month/year": ["%Y/%m/%d", "%d/%m/%Y", "%d/%m/%y"],
    "month/day/year": ["%Y/%m/%d", "%m/%d/%Y", "%m/%d/%y"],
    "year/month/day": ["%Y/%m/%d", "%y/%m/%d"],
}
_NUMERIC_DATE = re.compile(r"(\d{4}|\d\d?)[-/.年년] ?(\d\d?)[-/.月월] ?(\d{4}|\d\d?)[日일.]?")
_WEEKDAY, _MONTH, _YEAR = r"(?:[^\W\d]+\.?,? )?", r"(?P<month>[^\W\d]{3,10})\.?", r"(?P<year>\d{4}|\d\d)"
_DAY_FIRST_DATE = re.compile(rf"{_WEEKDAY}(?P<day>\d\d?)[-./ ]*{_MONTH}[-/, ]*{_YEAR}")
_MONTH_FIRST_DATE = re.compile(rf"{_WEEKDAY}{_MONTH}[-/ ]+(?P<day>\d\d?)[-/, ]+{_YEAR}")
_DAY_COUNT = re.compile(r"(\d{1,4}) ?(?:d|days?)")
_CLOCK = re.compile(  # also valid for Arrow's regular expressions
    r"(?P<hour>[0-9]{1,5})[:時时시] ?(?P<minute>[0-9]{1,2})(?:[:分분] ?(?P<second>[0-9]{1,2})[秒초]?)?"
    r"(?:[.,:](?P<fraction>[0-9]{1,9}))?"
)
_CLOCK_PLACEHOLDER = "\0"
_TIME_ZONE = re.compile(r"(?:(?<=\d)[t_])?\0 *(?:z|utc|gmt)? ?(?:([-+]\d\d):?(\d\d)?)?")
_TIME_ZONE_NAME = re.compile(r" [a-z]{1,3}[sde]?t$")
_MERIDIEM = re.compile(r"(?<![a-z])(?:(p\.? ?m\.?|午後|下午|오후)|a\.? ?m\.?|午前|上午|오전)(?![a-z])")
_DURATION = re.compile(r"([-+]?[\d.,]+(?:e[-+]?\d+)?) ?([^\W\d]+)")
_DIGITS_TO_ZERO = str.maketrans("123456789", "0" * 9)
_MAX_LENGTH = 50
_CHUNK_SIZE = 50_000
_JULIAN_DATE_OF_1970 = 2_440_587.5


class Timestamps(NamedTuple):
    days: np.ndarray  # [DATE_FORMATS, rows]: days from 1970 in each order of the date's fields, or NaN
    seconds: np.ndarray  # from midnight UTC, or NaN if the row has no time of day


class _Context(NamedTuple):
    """The content of a timestamp other than its clock digits."""

    date: str = ""  # three numbers joined by "/", with the year first if the order is known
    offset: float = np.nan  # seconds to add for the time zone, p.m. and a count of days; NaN if invalid
    hour_modulus: float = np.inf  # 12 with a.m. or p.m.


def is_timestamp(text: str) -> bool:
    if not 3 < len(text) <= _MAX_LENGTH:
        return False
    template = text.translate(_DIGITS_TO_ZERO)  # so that a whole column shares a few cache entries
    return not math.isnan(_parse_context(_CLOCK.sub(_CLOCK_PLACEHOLDER, template, 1)).offset)


def parse_duration(text: str) -> float | None:
    """Return the seconds in `text` such as "30 min"."""
    match = _DURATION.fullmatch(text.strip().casefold()[:_MAX_LENGTH])
    if match and match[2] in TIME_UNITS and (number := number_in(match[1])):
        return number.value * TIME_UNITS[match[2]]
    return None


def parse_timestamps(texts: Sequence[str]) -> Timestamps:
    """Parse a column, in chunks to bound the memory."""
    chunks = [_parse_chunk(texts[start : start + _CHUNK_SIZE]) for start in range(0, len(texts), _CHUNK_SIZE)]
    return Timestamps(*map(np.hstack, zip(*chunks, strict=True)))


def _parse_chunk(texts: Sequence[str]) -> Timestamps:
    """Extract the clock digits in bulk, and parse each of the few distinct remainders once."""
    import pyarrow as pa
    import pyarrow.compute as pc

    column = pa.array(texts, pa.string())
    with suppress(pa.ArrowInvalid):  # Arrow itself parses ISO 8601 with no time zone
        column[:1].cast(pa.timestamp("ns"))  # a failing cast formats an error for every row, so test one first
        days, nanoseconds = np.divmod(column.cast(pa.timestamp("ns")).cast(pa.int64()).to_numpy(), 86_400 * 10**9)
        return Timestamps(np.tile(days.astype(np.float32), (len(DATE_FORMATS), 1)), nanoseconds / 1e9)
    pattern = re.sub(r"\?P<\w+>", "?:", _CLOCK.pattern)  # twice as fast with no capturing groups
    remainders = pc.binary_join(pc.split_pattern_regex(column, pattern, max_splits=1), _CLOCK_PLACEHOLDER)
    remainders = remainders.dictionary_encode()
    indices = remainders.indices.to_numpy()
    dates, offsets, moduli = zip(*map(_parse_context, remainders.dictionary.to_pylist()), strict=True)
    fields = pc.extract_regex(column, _CLOCK.pattern).flatten()
    hour, minute, second, fraction = (
        pc.utf8_lpad(field, 1, "0").cast(pa.float64()).to_numpy(zero_copy_only=False) for field in fields
    )
    second_digits, fraction_digits = (pc.binary_length(field).fill_null(0).to_numpy() for field in fields[2:])
    seconds = 3600 * (hour % np.take(moduli, indices)) + 60 * minute + second
    seconds[(fraction_digits > 0) & (second_digits == 0)] /= 60  # 30:00.0 is minutes and seconds
    seconds += fraction / 10.0**fraction_digits + np.take(offsets, indices)
    days = np.array([_parse_dates(dates, formats) for formats in DATE_FORMATS.values()], np.float32)
    return Timestamps(days[:, indices], seconds)


def _parse_dates(dates: Sequence[str], formats: Sequence[str]) -> np.ndarray:
    import pandas as pd

    parsed = [pd.to_datetime(list(dates), format=date_format, errors="coerce") for date_format in formats]
    return np.fmin.reduce([index.to_julian_date() - _JULIAN_DATE_OF_1970 for index in parsed])


@lru_cache(maxsize=1000)
def _parse_context(text: str) -> _Context:
    """Parse a timestamp whose clock digits have been replaced by a placeholder. Invalid text gives the defaults."""
    text, offset = text[:_MAX_LENGTH].lower(), 0.0
    if meridiem := _MERIDIEM.search(text):
        text, offset = _MERIDIEM.sub(" ", text, 1), DAY / 2 if meridiem[1] else 0.0
    if zone := _TIME_ZONE.search(text):
        text = _TIME_ZONE_NAME.sub("", _TIME_ZONE.sub(" ", text).rstrip())
        hours, minutes = zone.groups("0")
        offset -= 3600 * int(hours) + 60 * int(minutes) * (-1 if hours[0] == "-" else 1)
    text = text.lstrip(" '[").rstrip(" ,]-")
    date = _normalize_date(text)
    if zone and (day_count := _DAY_COUNT.fullmatch(text)):
        offset += DAY * int(day_count[1])
    elif not date and (text or not zone):
        return _Context()
    return _Context(date, offset, 12 if meridiem else np.inf)


def _normalize_date(text: str) -> str:
    if match := _NUMERIC_DATE.fullmatch(text):
        return "/".join(match.groups())
    match = _DAY_FIRST_DATE.fullmatch(text) or _MONTH_FIRST_DATE.fullmatch(text)
    if match and (month := _MONTHS.get(match["month"][:4]) or _MONTHS.get(match["month"][:3])):
        return f"{('20' + match['year'])[-4:]}/{month}/{match['day']}"
    return ""
