"""Read a timeline's table: its times as in a log, and its other cells as strictly as in any table of a study."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pimcqr import units
from pimcqr.errors import InputError, InputWarning, Problems
from pimcqr.io.readings.inputs import input_names
from pimcqr.io.readings.log.times import TimeColumns, find_time_columns, read_times
from pimcqr.io.tables.annotations import find_stated_scales
from pimcqr.io.tables.cells import number_in, text_of
from pimcqr.io.tables.formats import open_sheets
from pimcqr.io.tables.header import Header, find_header
from pimcqr.io.tables.names import Match, Names, fold, split_heading
from pimcqr.io.tables.numbers import NumberParser
from pimcqr.io.tables.records import Records, parse_records
from pimcqr.io.tables.sheet import get_cell
from pimcqr.io.tables.table import Table
from pimcqr.io.tables.unit_names import SOURCE_DENSITIES, WATTS
from pimcqr.io.tables.vocabulary import COUNTER
from pimcqr.io.tables.writing import csv_text
from pimcqr.study import Study
from pimcqr.study.quantities import kinds_of_names
from pimcqr.study.time_checks import column_fault
from pimcqr.study.timeline import MODE, TIME

_STUDY_UNITS = {"conductance": ["W/K"], "resistance": ["K/W"], "h": ["W/m2K", "W/m²K"], "radiating area": ["m2", "m²"]}


def read_timeline(path: Path, study: Study) -> list[tuple[str, dict[str, Any]]]:
    """Return each row with its location, as if it had been written in the study file."""
    inputs = input_names(study)
    channels = {channel: name for name, channel in study._input_channels.items() if channel}
    names = Names([*inputs, TIME], [MODE], aliases=channels)
    table = Table(find_header(open_sheets(path, names.headings), names), inputs)
    records, seconds = _read_records(table, inputs)
    for warning in [*_check_ignored_columns(table, records, study), *records.warnings]:
        warnings.warn(warning, InputWarning, stacklevel=2)
    rows = [{TIME: time} | row for time, row in zip(seconds, records.rows, strict=True)]
    stated = set[str]().union(*(find_stated_scales(cells) for _, cells in table.preamble))
    kinds = kinds_of_names(study)
    for name in inputs:
        default_unit = min(stated) if len(stated) == 1 and kinds.get(name) == "temperature" else None
        if unit := records.units.get(name, default_unit):
            _convert_column(rows, name, unit, kinds.get(name), study, path)
    return list(zip(records.places, rows, strict=True))


def timeline_table(rows: Sequence[Mapping[str, Any]]) -> str:
    names = list(dict.fromkeys([TIME, *(name for row in rows for name in row)]))
    return csv_text([f"{TIME} (s)", *names[1:]], ([row.get(name) for name in names] for row in rows))


def _read_records(table: Table, inputs: list[str]) -> tuple[Records, list[float]]:
    """Return the records without their time columns, and their times in seconds from the first."""
    if not table.sample:
        table.check_complete()
    header = replace(
        table.header, matches={i: match for i, match in table.header.matches.items() if match.name != TIME}
    )
    sample = [cells for _, cells in table.sample]
    time_columns = find_time_columns(header, [cells for _, cells in table.annotations], sample)
    if not time_columns.indices:
        location = header.sheet.place(header.number)
        raise InputError(f"{location}: no column gives the time. Add one with a heading such as `time (s)`.")
    time_names = {index: f"{TIME} in column {index + 1}" for index in time_columns.indices}
    numeric = [time_names[index] for index in time_columns.elapsed if number_in(get_cell(sample[0], index))]
    names = Names([*inputs, *numeric], [MODE, *time_names.values()], [time_names[time_columns.indices[0]]])
    matches = header.matches | {index: Match(name, None, 0) for index, name in time_names.items()}
    records = parse_records(replace(header, matches=matches), names, lenient=names.all)
    cells = {index: [row.pop(name, "") for row in records.rows] for index, name in time_names.items()}
    return records, _compute_seconds(records, header, time_columns, cells)


def _compute_seconds(records: Records, header: Header, columns: TimeColumns, cells: dict[int, Any]) -> list[float]:
    times = read_times(columns, cells, np.arange(len(records.rows)), header, NumberParser(header.sheet, {}, {}))
    if times is None or times.interpolated:
        location = records.places[times.interpolated[0] if times else 0]
        raise InputError(f"{location}: its time cannot be read. Write it as a number, or as the others are.")
    records.warnings.extend(times.warnings)
    if times.kind == "elapsed" and times.seconds[0]:
        records.warnings.append(
            f"{records.places[0]}: the timeline starts at {times.seconds[0]:g} s, and is counted from there. If the "
            "cycle starts earlier, add a row at time 0."
        )
    return np.round(times.seconds - times.seconds[0], 9).tolist()


def _check_ignored_columns(table: Table, records: Records, study: Study) -> list[str]:
    """Reject an unknown column of numbers or modes, which could be a misspelt load. Warn of a column of notes."""
    location, components = table.sheet.place(table.header.number), [component.name for component in study.components]
    problems, notes, modes = Problems(), [], set(map(fold, study.modes))
    for index, heading in table.header.extras.items():
        if heading not in records.ignored or COUNTER.fullmatch(heading):
            continue
        texts = (text_of(get_cell(cells, index)) for _, cells in table.sheet.read_nonblank_rows(table.header_end))
        if any(number_in(text) or text[:1].isdigit() or fold(text) in modes for text in texts):
            *_, (label, _, _) = split_heading(heading)
            problems.add(
                f"{location}: the column {column_fault(label, study.conditions, study.parameters, components)}"
            )
        else:
            notes.append(f"{location}: the column {heading!r} has no numbers and no modes, and is ignored.")
    problems.raise_any()
    return notes


def _convert_column(
    rows: list[dict[str, Any]], name: str, unit: str, kind: str | None, study: Study, path: Path
) -> None:
    """Convert the column `name` from `unit` to the unit in which the study writes it, in place."""
    filled = [row for row in rows if name in row]
    is_power = name not in study.conditions
    known: dict[str, float] = {}
    if is_power:
        known = WATTS if study.board.thickness else SOURCE_DENSITIES
    if kind == "temperature" and unit in units.SYMBOLS:
        if unit != study.unit:
            for row in filled:
                row[name] = round(units.from_kelvin(units.to_kelvin(row[name], unit), study.unit), 9)
    elif unit in known:
        for row in filled:
            row[name] = float(f"{row[name] * known[unit]:.14g}")
    elif is_power or kind == "temperature":
        choices = ", ".join(known or units.SYMBOLS)
        raise InputError(f"{path}, column {name}: the unit `{unit}` does not fit here. Use one of {choices}.")
    elif kind and unit not in _STUDY_UNITS.get(kind, ()):
        raise InputError(
            f"{path}, column {name}: is in `{unit}`, and the study uses it as a {kind}. Write it as the study does, "
            "with no unit in the heading."
        )
