"""Find a log's time columns, and compute the time of each row."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pimcqr.io.tables.cells import is_null, number_in, text_of
from pimcqr.io.tables.header import Header
from pimcqr.io.tables.names import split_heading
from pimcqr.io.tables.numbers import NumberParser
from pimcqr.io.tables.sheet import Cell, get_cell
from pimcqr.io.tables.timestamps import (
    DATE_FORMATS,
    DAY,
    TIME_UNITS,
    Timestamps,
    is_timestamp,
    parse_duration,
    parse_timestamps,
)
from pimcqr.io.tables.vocabulary import SUMMARY, TIME, TOTAL
from pimcqr.listing import listed

_LAST_WORD = re.compile(r"(?:^|[\s_/(\[,])([^\W\d_]+)\.?[)\]]?$")
_MINUTES_AND_SECONDS = re.compile(r"(?<![\w:])(mm?|min):(ss?|sec)\b", re.IGNORECASE)
_FRACTIONAL_SECONDS = re.compile(r"frac\w*\W*sec\w*", re.IGNORECASE)
_AMBIGUOUS_HEADINGS = ("t", "ts", "temps")  # a time or a temperature
_FIELD_HEADINGS = re.compile(r"(?<![^,])(year,month,day,)?hours?,min(ute)?s?,sec(ond)?s?(?![^,])")
_MAX_CLOCK_CHANGE = 3700.0  # s: a larger step back is midnight, and not the end of summer time
_SPREADSHEET_DAYS = (25_569, 73_051)  # 1970 to 2100
_MIN_UNIX_TIME, _MAX_UNIX_TIME = 9e8, 4.1e9  # 1998 to 2100, in seconds


class TimeColumns(NamedTuple):
    timestamps: list[int]  # dates, times of day, or both
    elapsed: dict[int, float | None]  # each one's unit in seconds, the likeliest first; or a timestamp's fraction
    fields: Sequence[int] = ()  # hour, minute and second, perhaps after year, month and day

    @property
    def indices(self) -> list[int]:
        return [*self.timestamps, *self.elapsed, *self.fields]


class Times(NamedTuple):
    seconds: np.ndarray
    kind: str  # "dated", from 1970; "clock", from the first midnight; or "elapsed"
    warnings: list[str]
    interpolated: Sequence[int] = ()  # the indices of the rows that have no readable time


def find_time_columns(
    header: Header, metadata_rows: Sequence[Sequence[Cell]], data_rows: Sequence[Sequence[Cell]]
) -> TimeColumns:
    """Identify the time columns among those that `header` has not matched."""
    headings = ",".join(text_of(cell).lower().replace(",", " ") for cell in header.cells)
    fields = range(0)
    if match := _FIELD_HEADINGS.search(headings):
        first = headings.count(",", 0, match.start())
        fields = range(first, first + match[0].count(",") + 1)
    data_rows = [cells for cells in data_rows[:20] if not TOTAL.fullmatch(text_of(cells[0])[:30])] or data_rows[:20]
    metadata_rows = [cells for cells in metadata_rows[-3:] if len(cells) >= len(header.cells) - 1]
    timestamps: list[int] = []
    by_heading: dict[int, float | None] = {}
    by_unit: dict[int, float | None] = {}
    by_magnitude: dict[int, float | None] = {}
    for index, heading in enumerate(text_of(cell)[:100] for cell in header.cells):
        texts = [text_of(cell) for cells in data_rows if not is_null(cell := get_cell(cells, index))]
        if index in header.matches or index in fields or not texts:
            continue
        if 2 * sum(map(is_timestamp, texts)) >= len(texts):
            timestamps.append(index)
            continue
        annotations = [text_of(get_cell(cells, index))[:100] for cells in metadata_rows]
        if not TIME.search(heading) and annotations and TIME.search(annotations[-1]):
            heading = annotations[-1]
        unit = 1.0 if parse_duration(texts[0]) is not None else _find_time_unit(heading, annotations)
        values = np.array([value for value in map(_parse_elapsed, texts) if np.isfinite(value)])
        steps = np.diff(values)
        is_monotonic = steps.any() and ((steps >= 0).all() or (steps <= 0).all())
        has_other_unit = any(other for _, other, doubt in split_heading(heading) if doubt < 2)
        if TIME.search(heading) and not has_other_unit and len(values):
            if unit or heading.casefold() not in _AMBIGUOUS_HEADINGS or (is_monotonic and heading.islower()):
                by_heading[index] = unit
        elif _FRACTIONAL_SECONDS.fullmatch(heading):
            by_unit[index] = 1.0
        elif unit and (is_monotonic or (unit < 1 and index - 1 in timestamps)):
            by_unit[index] = unit
        elif not has_other_unit and _is_unix_time(values):
            by_magnitude[index] = None
    elapsed = dict(sorted(by_heading.items(), key=lambda item: item[1] is None)) | by_unit
    return TimeColumns(timestamps, elapsed if timestamps or by_heading else by_magnitude | elapsed, fields)


def _is_unix_time(values: np.ndarray) -> bool:
    """Return whether `values` are Unix times, in s to ns, that mostly run one way and span less than a year."""
    increases, decreases = (np.diff(values) > 0).sum(), (np.diff(values) < 0).sum()
    if max(increases, decreases) <= 2 * min(increases, decreases):  # rows sorted by channel step back for each one
        return False
    ranges = ((values.min() / scale, values.max() / scale) for scale in (1, 1e3, 1e6, 1e9))
    return any(_MIN_UNIX_TIME < first < _MAX_UNIX_TIME and last - first < 365 * DAY for first, last in ranges)


def _find_time_unit(heading: str, annotations: list[str]) -> float | None:
    """Return the unit in seconds: the last word of `heading`, or else one of the column's `annotations`."""
    words = [text.strip("()[]").lower() for text in annotations if text == "min" or not SUMMARY.fullmatch(text)]
    if match := _LAST_WORD.search(heading[-40:]):
        word = match[1].lower()
        is_bracketed = heading[-1] in ")]" and match[1] not in ("S", "H", "Min", "Std")
        is_whole_heading = word == heading.lower() and len(word) > 1 and word not in ("min", "std")
        if is_bracketed or is_whole_heading or TIME.search(heading):
            words.insert(0, word)
    return next((TIME_UNITS[word] for word in words if word in TIME_UNITS), None)


def read_times(
    columns: TimeColumns,
    cells: Mapping[int, Sequence[Cell]],
    row_numbers: np.ndarray,
    header: Header,
    parser: NumberParser,
) -> Times | None:
    """Return each row's time from `cells`, by column index. `parser` has the decimal marks of the other columns."""
    source = header.sheet.source
    times = _read_timestamps(columns, cells, header) if columns.timestamps or columns.fields else None
    if columns.elapsed and (times is None or (np.ptp(times.seconds) == 0 and len(row_numbers) > 1)):
        index, unit = next(iter(columns.elapsed.items()))
        parser.names[index], parser.units[index] = text_of(header.cells[index]) or "time", "s"
        (values,) = parser.parse_columns(row_numbers, {index: cells[index]})
        parser.words.pop(index, None)  # durations such as "30 min", or times that are interpolated below
        for row in np.flatnonzero(np.isnan(values)).tolist():
            values[row] = _parse_elapsed(text_of(cells[index][row]))
        if not np.isfinite(values).any():
            return None
        location = f"{source}: {text_of(header.cells[index])!r}"
        times = Times(values * unit, "elapsed", []) if unit else _infer_time_unit(values, location)
    if times is None or not (is_known := np.isfinite(times.seconds)).any():
        return None
    missing = np.flatnonzero(~is_known)
    if len(missing):
        times.warnings.append(
            f"{source}: no readable time in row {listed(row_numbers[missing])}; it is put between the others."
        )
        times.seconds[missing] = np.interp(missing, np.flatnonzero(is_known), times.seconds[is_known])
    return times._replace(interpolated=missing.tolist())


def _read_timestamps(columns: TimeColumns, cells: Mapping[int, Sequence[Cell]], header: Header) -> Times | None:
    parsed = []
    if columns.fields:
        template = "{}-{}-{} {}:{}:{}" if len(columns.fields) == 6 else "{}:{}:{}"
        rows = zip(*(map(text_of, cells[index]) for index in columns.fields), strict=True)
        parsed.append(parse_timestamps([template.format(*(text.removesuffix(".0") for text in row)) for row in rows]))
    for index in columns.timestamps[:4]:
        texts = [cell if isinstance(cell, str) else "" for cell in cells[index]]
        if _MINUTES_AND_SECONDS.search(text_of(header.cells[index])):  # a fraction distinguishes it from h:mm
            texts = [re.sub(r"^\s*\d+:\d\d(?=\s*$)", r"\g<0>.0", text) for text in texts]
        parsed.append(parse_timestamps(texts))
    # A database's export may also have the bounds of its query, which are the same in every row.
    parsed.sort(key=_count_distinct, reverse=True)
    dated = next((column for column in parsed if np.isfinite(column.days).any()), None)
    clock = next(
        (column for column in parsed if np.isnan(column.days).all() and np.isfinite(column.seconds).any()), None
    )
    if dated and (np.nan_to_num(dated.seconds).any() or not (clock or columns.elapsed)):
        seconds = np.nan_to_num(dated.seconds)  # a spreadsheet omits the time at midnight
    elif clock:
        seconds = clock.seconds
    else:
        return None
    for index, unit in columns.elapsed.items():
        if index - 1 in columns.timestamps and unit and unit <= 1:
            fractions = np.nan_to_num([_parse_elapsed(text_of(cell), unit) for cell in cells[index]])
            if fractions.max() < 1:
                seconds = seconds + fractions
    return _add_dates(dated.days, seconds, header.sheet.source) if dated else Times(_unwrap_days(seconds), "clock", [])


def _count_distinct(column: Timestamps) -> int:
    return len(np.unique(np.nan_to_num(column.seconds[:1000]) + DAY * np.nansum(column.days[:, :1000], axis=0)))


def _unwrap_days(seconds: np.ndarray) -> np.ndarray:
    """Add a day to the times of day at each midnight. The rows may be in reverse order."""
    known = np.flatnonzero(np.isfinite(seconds))
    steps = np.diff(seconds[known])
    direction = -1 if (steps < 0).sum() > max(1, 2 * (steps > 0).sum()) else 1
    days = np.zeros(len(seconds))
    days[known[1:]] = np.where(direction * steps < -_MAX_CLOCK_CHANGE, direction, 0)
    return seconds + DAY * days.cumsum()


def _add_dates(days: np.ndarray, seconds: np.ndarray, source: str) -> Times:
    """Choose the field order of dates such as 03/04/26 that makes the most of them valid, then the log shortest."""
    valid_counts = np.isfinite(days).sum(axis=1)
    durations = {
        order: np.abs(np.diff((days[order] + seconds / DAY)[np.isfinite(days[order] + seconds)])).sum().round(6)
        for order in np.flatnonzero(valid_counts == valid_counts.max())
    }
    order = min(durations, key=durations.__getitem__)
    seconds = seconds + DAY * days[order].astype(float)
    # A change of date between rows less than a day apart determines the order; whole days between all rows do not.
    is_ambiguous = len(set(durations.values())) > 1 and (np.abs(np.diff(seconds)) > DAY).any()
    warning = f"{source}: dates are taken as {list(DATE_FORMATS)[order]}. If they are not, write them as 2026-03-31."
    return Times(seconds, "dated", [warning] if is_ambiguous else [])


def _infer_time_unit(values: np.ndarray, location: str) -> Times:
    known = values[np.isfinite(values)]
    if known.min() > _MIN_UNIX_TIME:
        return Times(values / 1000 ** (np.log10(known.min() / _MIN_UNIX_TIME) // 3), "dated", [])
    is_day_range = _SPREADSHEET_DAYS[0] < known.min() and known.max() < _SPREADSHEET_DAYS[1]
    if is_day_range and (known % 1).any() and (len(known) == 1 or np.median(np.abs(np.diff(known))) < 0.5):
        seconds, unit_name = np.round(values * DAY, 3), "a spreadsheet's days"
    else:
        seconds, unit_name = values, "seconds"
    warning = f"{location} names no unit, and is taken as {unit_name}. Name it in the heading, as in `time (min)`."
    return Times(seconds, "elapsed", [warning] if len(known) > 1 else [])


def _parse_elapsed(text: str, unit: float = 1.0) -> float:
    if (seconds := parse_duration(text)) is not None:
        return seconds
    number = number_in(text)
    return number.value * unit if number and not number.unit else np.nan
