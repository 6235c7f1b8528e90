"""Which of a log's columns are temperatures that must settle, and which are powers that drive them."""

from dataclasses import dataclass

import numpy as np

from pimcqr.errors import InputError
from pimcqr.estimation.steady_states.column_kinds import (
    classify_name,
    is_plausible_temperature,
    is_set_point,
    is_switched,
    resembles_temperatures,
)
from pimcqr.io.readings.log import Log
from pimcqr.io.readings.roles import named_columns
from pimcqr.io.tables.unit_names import POWERS
from pimcqr.listing import listed
from pimcqr.study import Study
from pimcqr.study.quantities import kinds_of_names
from pimcqr.units import SYMBOLS, difference_to_kelvin

_MILLIDEGREE_RANGE = (5_000, 150_000)  # as Linux reports its sensors
_MAX_COMPARED_ROWS, _MAX_COMPARED_COLUMNS = 20_000, 20


@dataclass(frozen=True)
class Roles:
    temperatures: np.ndarray  # columns of the log
    scales: list[str | None]  # of each of those, if it is known
    degrees: np.ndarray  # K in one unit of each of those
    powers: np.ndarray  # and set points: a step in any of them starts a phase
    warnings: list[str]


def roles_in(log: Log, study: Study | None = None) -> Roles:
    """If the log has sensors of the study, only they and its conditions are judged; or else every temperature is."""
    sensors, conditions, parts = named_columns(log, study)
    bare = {index for index, unit in enumerate(log.units) if unit in (None, "deg")}
    stated = {index for index, unit in enumerate(log.units) if unit in SYMBOLS}
    powers = {index for index, unit in enumerate(log.units) if unit in POWERS} | ((parts - sensors) & bare)
    factors, warnings = np.ones(len(log.units)), []
    if study and (named := sensors & (stated | bare)):
        names = [name for name, kind in kinds_of_names(study).items() if kind == "temperature"]
        subset = study.model_copy(update={"conditions": {n: c for n, c in study.conditions.items() if n in names}})
        temperatures = sorted(named | (conditions & stated) | (named_columns(log, subset)[1] & bare))
    else:
        candidates = sorted((stated | bare) - powers)
        set_points = {index for index in candidates if is_set_point(log.names[index], log.values[:, index])}
        powers |= set_points
        if millidegrees := [index for index in candidates if _is_in_millidegrees(log, index)]:
            factors[millidegrees] = 1e-3
            warnings.append(f"{log.source}: taken as thousandths of a degree: {_list_names(log, millidegrees)}.")
        temperatures, ambiguities = _select_temperatures(log, [i for i in candidates if i not in set_points], factors)
        warnings += ambiguities
    if not temperatures:
        raise InputError(
            f"{log.source}: none of its columns is a temperature. They are {listed(log.titles, 8)}. Export the "
            "readings in K, °C or °F, and name the unit in each heading, as in `T1 (C)`."
        )
    default_scale = min(log.stated_units, default=(study.data.unit or study.unit) if study else None)
    scales = [log.units[index] if index in stated else default_scale for index in temperatures]
    degrees = factors[temperatures] * [difference_to_kelvin(1.0, scale or "K") for scale in scales]
    return Roles(np.array(temperatures), scales, degrees, np.array(sorted(powers), int), warnings)


def _select_temperatures(log: Log, candidates: list[int], factors: np.ndarray) -> tuple[list[int], list[str]]:
    """Return the `candidates` that are temperatures, and warnings about those that their headings do not decide."""
    values = log.values[:: 1 + len(log.values) // _MAX_COMPARED_ROWS] * factors
    identified: list[int] = []
    unknown: list[int] = []
    other: list[int] = []
    for index in candidates:
        has_scale = log.units[index] in SYMBOLS
        # A scale that the preamble gives for the whole file is also attached to its counters.
        has_column_scale = has_scale and (log.titles[index] == log.headings[index] or not log.stated_units)
        kind = classify_name(log.names[index] if has_scale else log.titles[index])
        if has_column_scale:
            identified.append(index)
        elif is_plausible_temperature(values[:, index]):
            (other if kind == "other" else identified if has_scale or kind == "temperature" else unknown).append(index)

    def find_resembling(indices: list[int], references: list[int], *, strict: bool) -> list[int]:
        temperatures = values[:, references[:: 1 + len(references) // _MAX_COMPARED_COLUMNS]]
        return [index for index in indices if resembles_temperatures(values[:, index], temperatures, strict=strict)]

    continuous = [index for index in unknown if not is_switched(values[:, index])]
    inferred = find_resembling(continuous, identified, strict=False) if identified else continuous or unknown
    # A sensor may be named for the part that it is on, such as `memory` or `power supply`.
    inferred = inferred + find_resembling(other, identified + inferred, strict=True)
    warnings = []
    if identified and inferred:
        warnings.append(
            f"{log.source}: {_list_names(log, inferred)} name no unit, and must settle as temperatures would. If they "
            "are something else, give their unit, as in `pressure (mbar)`."
        )
    if excluded := [index for index in unknown if index not in inferred]:
        warnings.append(
            f"{log.source}: {_list_names(log, excluded)} name no unit, and are not judged, since they do not behave "
            f"like temperatures. If they are, give their unit, as in `{log.names[excluded[0]]} (C)`."
        )
    return sorted(identified + inferred), warnings


def _is_in_millidegrees(log: Log, index: int) -> bool:
    if log.units[index] or classify_name(log.titles[index]) != "temperature":
        return False
    values = log.values[np.isfinite(log.values[:, index]), index]
    return bool(len(values) and _MILLIDEGREE_RANGE[0] < np.median(values) < _MILLIDEGREE_RANGE[1])


def _list_names(log: Log, indices: list[int]) -> str:
    return listed((log.names[index] for index in indices), 6)
