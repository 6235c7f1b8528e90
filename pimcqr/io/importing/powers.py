"""The parts' powers and limits: from a table with a row for each part, or from a trace with a column for each."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pimcqr.errors import InputError, Problems
from pimcqr.io.importing.positions import NAME_HEADINGS
from pimcqr.io.readings.log import read_log
from pimcqr.io.study_file.part_tables import COLUMNS, LATER, LIMITS, POWER_COLUMNS, in_study_units
from pimcqr.io.study_file.unread_columns import refuse_unread_columns
from pimcqr.io.tables import read_records
from pimcqr.io.tables.cells import text_of
from pimcqr.io.tables.formats import open_sheets
from pimcqr.io.tables.header import Header, MissingColumnsError, find_headers
from pimcqr.io.tables.names import Names, fold
from pimcqr.io.tables.sheet import get_cell
from pimcqr.io.tables.unit_names import WATTS
from pimcqr.listing import listed
from pimcqr.units import SYMBOLS

_ALIASES = dict.fromkeys((*NAME_HEADINGS, "references", "reference(s)", "refs", "designators", "parts"), "name")
_ALIASES |= dict.fromkeys(("power", "dissipation"), "mean")
_RANGE = re.compile(r"(?P<prefix>[^\W\d]+)(?P<first>\d{1,4})[-–](?P=prefix)?(?P<last>\d{1,4})")  # R1-R4, or R1-4
_PLACED = ("x", "y", "angle")  # the layout's own
_TABLE: dict[str, Any] = COLUMNS["components"] | {"required": ["name"]}
_TABLE["numbers"] = [name for name in (*_TABLE["numbers"], "heat_capacity") if name not in _PLACED]
_TABLE["named"] = (*_TABLE["named"], "heat_capacity")
_MAX_SCANNED_ROWS = 1_000
_LENIENT = (*LATER["components"], "values", "channel", "heat_capacity")
_IF_NOT_PLACED = (
    "If they are on the other side, put both sides' files in a folder, and import that. Otherwise export through-hole "
    "parts too, or add a line for each to the layout's file. "
)


class Powers(NamedTuple):
    rows: dict[str, dict[str, Any]]  # by the part's name: columns of a components table, in watts and metres
    unit: str | None  # of the limits, if the table names it
    notes: list[str]


def read_powers(path: Path, parts: Sequence[str], if_absent: str = _IF_NOT_PLACED) -> Powers:
    """`if_absent` advises on a part that the layout's file may have left out."""
    columns = Names([*_TABLE["numbers"], *_TABLE["lists"]], _TABLE["text"], ["name"], _ALIASES)
    headers = find_headers(open_sheets(path, parts), columns)
    if headers and "name" in headers[0].found:
        return _from_table(path, parts, if_absent, _ALIASES)
    if headers and (heading := _find_name_heading(headers[0], parts)):
        return _from_table(path, parts, if_absent, _ALIASES | {heading: "name"})
    return _from_trace(path, parts)


def _find_name_heading(header: Header, component_names: Sequence[str]) -> str | None:
    """Return the heading of the unmatched column whose cells list the most of `component_names`, if any does."""
    known_names = set(map(fold, component_names))
    rows = [cells for _, cells in islice(header.sheet.read_nonblank_rows(header.number), _MAX_SCANNED_ROWS)]
    match_counts = {}
    for index, heading in header.extras.items():
        listed_names = {fold(name) for cells in rows for name in _references(text_of(get_cell(cells, index)))}
        match_counts[heading] = len(known_names & listed_names)
    return max(match_counts, key=match_counts.__getitem__) if any(match_counts.values()) else None


def _from_table(path: Path, parts: Sequence[str], if_absent: str, aliases: dict[str, str]) -> Powers:
    read_options: dict[str, Any] = _TABLE | {"lenient": _LENIENT, "aliases": aliases}
    records = read_records(path, **read_options)
    refuse_unread_columns(path, records, read_options)
    unit = next((records.units[column] for column in LIMITS if records.units.get(column) in SYMBOLS), None)
    spelt = {fold(part): part for part in parts} | {part: part for part in parts}
    rows: dict[str, dict[str, Any]] = {}
    absent: dict[str, dict[str, Any]] = {}
    problems, assumed, grouped = Problems(), [], []
    for place, row in zip(records.places, in_study_units(records, path, unit or "K", True), strict=True):
        cell = row.pop("name")
        group = [cell] if cell in spelt or fold(cell) in spelt else _references(cell)
        if len(group) > 1 and row:
            grouped.append(repr(cell))
        if "distribution" not in row and (kind := _implied_distribution(row)):
            row["distribution"] = kind
            if kind != "normal":  # which is what anybody means by a mean and an sd
                assumed.append(f"{cell} ({kind})")
        for given in group:
            name = spelt.get(given) or spelt.get(fold(given))
            if name is None:
                absent[given] = absent.get(given) or row
            elif rows.setdefault(name, row) is not row:
                problems.add(f"{place}: {name} is listed again. Keep one row for it.")
    # A bill of materials also lists screws and the like, with no power.
    if lost := [name for name, row in absent.items() if any(row.get(key) for key in (*POWER_COLUMNS, *LIMITS))]:
        problems.add(
            f"{path}: not in the layout, so their heat would be lost: {listed(lost)}. {if_absent}"
            "Correct a misspelt name, and delete a part that is not fitted."
        )
    problems.raise_any()
    if not rows:
        raise InputError(f"{path}: names {listed(absent, 6)}, and none of the layout's {listed(parts, 6)}. Correct it.")
    notes = list(records.warnings)
    if absent:
        notes.append(f"{path}: not in the layout, and with no power, so not used: {listed(absent)}.")
    if grouped:
        notes.append(f"{path}: each part has the whole of its row's power in {listed(grouped, 3)}.")
    if records.ignored:
        notes.append(f"{path}: the columns {listed(records.ignored)} are not used.")
    if assumed:
        notes.append(f"{path}: gives no `distribution`, so its columns decide: {listed(assumed, 6)}.")
    return Powers({name: row for name, row in rows.items() if row}, unit, notes)


def _references(cell: str) -> list[str]:
    """The parts that a bill of materials groups in one cell: "R1, R2, R5-R8"."""
    names = []
    for word in re.findall(r"[^\s,;]+", re.sub(r" ([-–]) ", r"\1", cell)):
        span = _RANGE.fullmatch(word)
        if span and int(span["first"]) < int(span["last"]):
            names += [f"{span['prefix']}{number}" for number in range(int(span["first"]), int(span["last"]) + 1)]
        else:
            names.append(word)
    return names or [cell]


def _implied_distribution(row: dict[str, Any]) -> str | None:
    given = {key for key in ("mean", "sd", "low", "high", "values") if key in row and (key != "sd" or row[key])}
    kinds = {"constant": {"mean"}, "normal": {"mean", "sd"}, "uniform": {"low", "high"}, "choice": {"values"}}
    return next((kind for kind, needed in kinds.items() if needed == given), None)


def _resembles_component(heading: str, component_names: Sequence[str]) -> bool:
    """Return whether `heading` is a power column whose name differs from a component's by its number or a typo."""
    name = re.sub(r" ?[(\[][mk]?W[)\]]$", "", heading)
    candidates = {re.sub(r"\d+", "0", fold(component)) for component in component_names}
    return bool(get_close_matches(re.sub(r"\d+", "0", fold(name)), candidates, n=1, cutoff=0.85))


def _from_trace(path: Path, parts: Sequence[str]) -> Powers:
    """A lognormal power has the trace's mean and sd, and unlike a normal one is never negative."""
    try:
        log = read_log(path, parts)
    except MissingColumnsError:
        raise InputError(
            f"{path}: has neither a `name` column nor a column for any of {listed(parts, 6)}. "
            "Give a table with a row for each part, or a trace with a column for each."
        ) from None
    rows: dict[str, dict[str, Any]] = {}
    for name, unit, column in zip(log.names, log.units, log.values.T, strict=True):
        logged = column[np.isfinite(column)]
        if (unit is not None and unit not in WATTS) or not len(logged):
            continue
        watts = logged * WATTS[unit or "W"]
        rows[name] = {"distribution": "constant", "mean": float(f"{watts.mean():.6g}")}
        if np.ptp(watts):
            kind = "lognormal" if watts.min() >= 0 else "normal"
            rows[name] |= {"distribution": kind, "sd": float(f"{watts.std(ddof=1):.6g}")}
    if not rows:
        raise InputError(f"{path}: no column is in watts. Give the parts' powers.")
    if unplaced := [heading for heading in log.ignored if _resembles_component(heading, parts)]:
        raise InputError(
            f"{path}: not in the layout, so their heat would be lost: {listed(unplaced)}. "
            "Correct a misspelt heading, and delete the column of a part that is not fitted."
        )
    notes = list(log.warnings)
    if log.ignored:
        notes.append(f"{path}: not in the layout, so not used: {listed(log.ignored)}.")
    notes.append(
        f"{path}: each power has the mean and sd of its {len(log.rows):,} rows, and is independent of the others. "
        "Add `correlations` or `modes` if they move together."
    )
    return Powers(rows, None, notes)
