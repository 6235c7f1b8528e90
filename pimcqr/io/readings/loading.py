"""Readings from a file or an array, checked at the door and brought to kelvin."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from pimcqr.errors import InputError
from pimcqr.io.readings.generator_files import mat_files, read_samples
from pimcqr.io.readings.log import NO_READING, Log, read_log
from pimcqr.io.readings.mat_file import is_mat
from pimcqr.io.readings.npz_file import is_npz, read_npz
from pimcqr.io.readings.scales import Scale, check_scale, choose_scale
from pimcqr.io.tables.unit_names import POWERS, temperature_scale
from pimcqr.listing import listed
from pimcqr.study import Study
from pimcqr.units import SYMBOLS, to_kelvin


@dataclass(frozen=True)
class Readings:
    values: np.ndarray  # [n, sensors] in K, in the study's order; NaN is missing
    rows: np.ndarray  # where each came from: its row number in a table, else its position from 1
    unit: str  # the scale that they were written in
    warnings: list[str] = field(default_factory=list)
    times: np.ndarray | None = None  # [n] in seconds from the first row, if the file has them
    modes: list[str] = field(default_factory=list)  # what each row has in a column `mode`, if there is one


def load_readings(path: Path | str, study: Study, unit: str | None = None) -> Readings:
    """Read a table, an npz with `readings`, a .mat file or a folder of them. `unit` is `--unit`."""
    path = Path(path)
    _require_sensors(study)
    if path.is_dir() or is_mat(path):
        return readings_from_mat(mat_files(path) if path.is_dir() else [path], study, unit)
    if is_npz(path):
        arrays, named = read_npz(path, "readings")
        return readings_from_array(arrays["readings"], study, unit, source=str(path), named=named)
    return readings_from_log(read_log(path, channels_of(study)), study, unit)


def is_table(path: Path) -> bool:
    return not (path.is_dir() or is_mat(path) or is_npz(path))


def channels_of(study: Study) -> dict[str, str | None]:
    """The sensors' names and headings, as `read_log` takes them."""
    return {sensor.name: sensor.channel for sensor in study.sensors}


def readings_from_array(
    array: Any, study: Study, unit: str | None = None, *, source: str = "readings", named: str | None = None
) -> Readings:
    """`array` is `[n, sensors]` or `[sensors]`, in the study's order. A data frame is matched by its column names."""
    _require_sensors(study)
    names = [sensor.name for sensor in study.sensors]
    if hasattr(array, "columns") and hasattr(array, "reindex") and any(isinstance(c, str) for c in array.columns):
        if absent := [name for name in names if name not in array.columns]:
            raise InputError(f"{source}: the data frame has no column for {listed(absent)}. Add each, NaN if missing.")
        array = array[names]
    try:
        values = np.atleast_2d(np.ma.filled(np.ma.array(array, dtype=np.float64, copy=True), np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(f"{source}: not an array of numbers ({error}). Use NaN for a missing reading.") from None
    if values.ndim != 2 or values.shape[1] != len(names) or not len(values):
        raise InputError(
            f"{source}: the readings have shape {list(values.shape)}. Give [n, {len(names)}]: at least one row, and a "
            "column for each of the study's sensors, in its order."
        )
    rows = np.arange(1, len(values) + 1)
    empty = rows[~_has_reading(values)]
    if len(empty):
        raise InputError(f"{source}: no reading at all in row {listed(empty)} (counting from 1). Remove such rows.")
    scale = choose_scale(
        source, study, unit, [] if named is None else [temperature_scale(named, f"{source}: its unit")]
    )
    return _in_kelvin(values, [scale.unit] * len(names), scale, study, source, rows, [])


def readings_from_mat(paths: Sequence[Path], study: Study, unit: str | None = None) -> Readings:
    _require_sensors(study)
    values, warnings = read_samples(paths, study)
    if empty := [path for path, has in zip(paths, _has_reading(values), strict=True) if not has]:
        raise InputError(f"{listed(empty, 3)}: u_obs holds no reading at any sensor. Remove such files.")
    readings = readings_from_array(values, study, unit, source=str(paths[0] if len(paths) == 1 else paths[0].parent))
    return Readings(readings.values, readings.rows, readings.unit, warnings + readings.warnings)


def readings_from_log(log: Log, study: Study, unit: str | None = None) -> Readings:
    """The sensors' columns of a log. `unit` is `--unit`."""
    names, source, warnings = [sensor.name for sensor in study.sensors], log.source, list(log.warnings)
    columns = _sensor_columns(log, study)
    if not columns:
        raise InputError(
            f"{source}: no column names a sensor. The others are {listed(map(repr, log.ignored), 24) or 'none'}. "
            "Add a `channel` column to the sensors table that gives each sensor's heading in this file."
        )
    if absent := [name for name in names if name not in columns]:
        unused = f" Columns not used: {listed(log.ignored, 6)}." if log.ignored else ""
        warnings.append(f"{source}: no column for {listed(absent)}, taken as missing.{unused}")
        counts = Counter(sensor.channel for sensor in study.sensors)
        if shared := [s.name for s in study.sensors if s.channel and counts[s.channel] > 1 and s.name in absent]:
            raise InputError(
                f"sensors: {listed(shared)} share a channel, so {source} cannot tell them apart. Correct it."
            )
    units = {name: named for name, column in columns.items() if (named := log.units[column])}
    named_units = list(dict.fromkeys(units.values())) or sorted(log.stated_units)
    if len(named_units) > 1 and (bare := [name for name in columns if name not in units]):
        raise InputError(
            f"{source}: the file names {' and '.join(named_units)}, and no unit for {listed(bare)}. "
            f"Name each column's unit in the header, as in `{bare[0]} (C)`."
        )
    scale = choose_scale(source, study, unit, named_units)
    values = log.values.take([columns.get(name, 0) for name in names], axis=1)
    values[:, [name not in columns for name in names]] = np.nan
    kept = _has_reading(values)
    if not kept.any():
        raise InputError(f"{source}: no row holds a reading. Check that the logger's channels were connected.")
    if not kept.all():
        warnings.append(f"{source}: left out, with no reading at all: row {listed(log.rows[~kept])}.")
        values = values[kept]
    if beyond := [name for name, has in zip(names, (np.abs(values) >= NO_READING).any(axis=0), strict=True) if has]:
        warnings.append(f"{source}: values of size {NO_READING:g} or more are taken as missing: {listed(beyond)}.")
    column_units = [units.get(name, scale.unit) for name in names]
    readings = _in_kelvin(values, column_units, scale, study, source, log.rows[kept], warnings)
    return readings if log.times is None else replace(readings, times=log.times[kept] - log.times[kept][0])


def _sensor_columns(log: Log, study: Study) -> dict[str, int]:
    """A column in watts under a sensor's name is the power of the component that shares that name."""
    sensors, parts = {sensor.name for sensor in study.sensors}, {component.name for component in study.components}
    own = [(index, name, unit) for index, (name, unit) in enumerate(zip(log.names, log.units, strict=True))]
    columns = {name: index for index, name, unit in own if name in sensors and (unit is None or unit in SYMBOLS)}
    others = [(name, unit) for _, name, unit in own if name in sensors and name not in columns]
    if wrong := [f"{name} ({unit})" for name, unit in others if not (name in parts and unit in POWERS)]:
        raise InputError(f"{log.source}: {listed(wrong)}: not in a temperature scale. Export readings in K, °C or °F.")
    return columns


def _in_kelvin(
    values: np.ndarray, units: list[str], scale: Scale, study: Study, source: str, rows: np.ndarray, warnings: list[str]
) -> Readings:
    """Converts `values` in place. Zeros are left for `screen` to name, and say nothing about the scale."""
    values[~(np.abs(values) < NO_READING)] = np.nan
    zero = values == 0
    for unit in set(units):
        columns = np.array(units) == unit
        values[:, columns] = to_kelvin(values[:, columns], unit)
    live = (np.isfinite(values) & ~zero).any(axis=1)
    if not live.any():
        raise InputError(f"{source}: every reading is zero. Check that the logger's channels were connected.")
    sample = np.flatnonzero(live)[:: 1 + values.size // 5_000_000]
    warnings += check_scale(np.where(zero[sample], np.nan, values[sample]), scale, study, source, rows[sample])

    names = np.array([sensor.name for sensor in study.sensors])
    impossible = values < 0
    if impossible.any():
        values[impossible] = np.nan
        warnings.append(f"{source}: below absolute zero, so taken as missing: {listed(names[impossible.any(axis=0)])}.")
        empty = rows[np.isnan(values).all(axis=1)]
        if len(empty):
            raise InputError(f"{source}: no possible reading in row {listed(empty)}. Remove such rows.")
    return Readings(values, rows, scale.unit, warnings)


def _has_reading(values: np.ndarray) -> np.ndarray:
    return (np.abs(values) < NO_READING).any(axis=1)


def _require_sensors(study: Study) -> None:
    if not study.sensors:
        raise InputError("sensors: the study lists none, so it can take no readings. Add a sensors table.")
