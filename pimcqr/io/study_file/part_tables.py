"""The components and sensors tables, brought to the study's units."""

import warnings
from pathlib import Path
from typing import Any

from pimcqr import units
from pimcqr.errors import InputError, InputWarning
from pimcqr.io.study_file.unread_columns import refuse_unread_columns
from pimcqr.io.tables import Records, read_records
from pimcqr.io.tables.unit_names import SOURCE_DENSITIES, WATTS
from pimcqr.units import METRES

_DEGREES = {"deg": 1.0, "rad": 57.29577951308232}
LIMITS = ("limit", "cold_limit")
_LENGTHS = ("x", "y", "width", "height")
POWER_COLUMNS = ("mean", "sd", "low", "high", "truncate_low", "truncate_high", "values")
_KEYWORDS = ("shape", "profile", "distribution", "side")
_RESISTANCE = dict.fromkeys(("K/W", "C/W", "°C/W", "degC/W", "ºC/W"), 1.0)
_CAPACITY = dict.fromkeys(("J/K", "J/C", "J/°C", "J/degC", "J/ºC"), 1.0) | {"mJ/K": 1e-3, "kJ/K": 1e3}
# Older tables may have other columns that resemble these.
LATER = {
    "components": ("truncate_low", "truncate_high", "junction_resistance", "cold_limit"),
    "sensors": ("bias_sd", "channel", "reads"),
}

COLUMNS: dict[str, dict[str, Any]] = {
    "components": {
        "text": ("name", "channel", *_KEYWORDS),
        "numbers": (*_LENGTHS, "angle", "mean", "sd", "low", "high", "limit", *LATER["components"]),
        "named": ("junction_resistance",),
        "lists": ("values", "weights"),
        "required": ("name", "shape", *_LENGTHS),
    },
    "sensors": {
        "text": ("name", "channel", "reads", "side"),
        "numbers": ("x", "y", "noise", "bias_sd"),
        "required": ("name", "x", "y"),
        "instead": "reads",
    },
}


def read_parts(
    path: Path, kind: str, unit: str, in_watts: bool, in_time: bool = False
) -> list[tuple[str, dict[str, Any]]]:
    """Each row with its place, as if it had been written in the study file, whose temperatures are in `unit`.

    Unless the board can be followed `in_time`, a column of heat capacities may hold anything, as it always could.
    """
    records = _records(path, kind, in_time)
    for warning in records.warnings:
        warnings.warn(warning, InputWarning, stacklevel=2)
    return list(zip(records.places, in_study_units(records, path, unit, in_watts), strict=True))


def ignored_columns(path: Path, kind: str) -> list[str]:
    return _records(path, kind).ignored


def _records(path: Path, kind: str, in_time: bool = False) -> Records:
    columns = dict(COLUMNS[kind])
    if kind == "components" and in_time:
        columns["numbers"] += ("heat_capacity",)
        columns["named"] += ("heat_capacity",)
    elif kind == "components":
        columns["text"] += ("heat_capacity",)
    columns["lenient"] = (*LATER[kind], "side", "channel", "heat_capacity")
    records = read_records(path, **columns)
    if kind == "components":
        refuse_unread_columns(path, records, columns)
    return records


def in_study_units(records: Records, path: Path, unit: str, in_watts: bool) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = [dict(row) for row in records.rows]
    _require_units_alike(path, records.units, rows)
    for row in rows:
        for column, value in row.items():
            if column in _KEYWORDS:
                row[column] = value.lower()
            elif column in records.units and column != "weights" and not isinstance(value, str):
                row[column] = _converted(value, column, records.units[column], unit, in_watts, path)
    return rows


def _require_units_alike(path: Path, named: dict[str, str], rows: list[dict[str, Any]]) -> None:
    """`mean (mW)` beside a bare `sd` could mean either unit, and neither reading would look wrong."""
    for group, scales in ((_LENGTHS, METRES), (POWER_COLUMNS, WATTS)):
        scaled = [column for column in group if scales.get(named.get(column, ""), 1) != 1]
        bare = [column for column in group if column not in named and any(row.get(column) for row in rows)]
        if scaled and bare:
            raise InputError(
                f"{path}, column {bare[0]}: names no unit, while {scaled[0]} is in {named[scaled[0]]}. "
                f"Name it in the header, as in `{bare[0]} ({named[scaled[0]]})`."
            )


def _converted(value: Any, column: str, named: str, unit: str, in_watts: bool, path: Path) -> Any:
    if column in (*LIMITS, "noise", "bias_sd"):
        known: Any = ("K", "C", "F")
        if named in known and column in LIMITS:
            return units.from_kelvin(units.to_kelvin(value, named), unit)
        if named in known:
            return units.difference_from_kelvin(units.difference_to_kelvin(value, named), unit)
    else:
        powers = WATTS if in_watts else SOURCE_DENSITIES
        others = {"angle": _DEGREES, "junction_resistance": _RESISTANCE, "heat_capacity": _CAPACITY}
        known = METRES if column in _LENGTHS else others.get(column, powers)
        if named in known:
            # Rounded so that 79.4 mm is the very number that 0.0794 m is.
            scaled = [float(f"{item * known[named]:.14g}") for item in (value if column == "values" else [value])]
            return scaled if column == "values" else scaled[0]
        if column in POWER_COLUMNS and named in WATTS:
            raise InputError(f"{path}, column {column}: is in {named}, which needs `board.thickness`. Add that key.")
    raise InputError(f"{path}, column {column}: the unit `{named}` does not fit here. Use one of {', '.join(known)}.")
