"""Faults in a study's heat capacities and its timeline."""

from collections.abc import Iterator, Mapping

import numpy as np

from pimcqr import units
from pimcqr.errors import InputError
from pimcqr.listing import listed, suggestion
from pimcqr.study.marginal import FARTHEST, Marginal
from pimcqr.study.quantities import RANGES, Quantity, kinds_of_names, quantities_in, span_of
from pimcqr.study.schema import Study
from pimcqr.study.section import Faults
from pimcqr.study.timeline import MODE, TIME, conditions_of, find_mode, modes_of, named_in, powers_of, times_of

_SPECIFIC_HEATS = (100, 5000)  # J/(kg·K), from lead to water. Per m³, even foam has ten times the greater.
_MOST_PER_AREA = 4e5  # J/(m²·K): a block of steel 0.1 m high
_FAR_FROM_ITS_START = 0.1  # of a condition's range
_OTHER_SCALE = 100.0  # degrees
_OTHER_UNIT = 100.0  # times a declared power


def problems(study: Study) -> Faults:
    yield from _capacities(study)
    if not study.timeline:
        return
    faults = [*_times(study), *_cells(study)]
    yield from faults or _conditions(study)


def require_modes_used(study: Study) -> None:
    """Raise `InputError` if the timeline spends no time in a mode, unless that mode declares `share: 0`."""
    if not study.timeline:
        return
    durations = np.diff(times_of(study))
    active_modes = {mode for mode, duration in zip(modes_of(study), durations, strict=False) if duration > 0}
    if unused := [name for name, mode in study.modes.items() if name not in active_modes and mode.share != 0]:
        raise InputError(
            f"modes: the timeline spends no time in {listed(unused)}, so the result would omit those powers. Name "
            "each in the timeline's `mode` column, before its last row. If a mode does not occur in this cycle, remove "
            "it or give it `share: 0`."
        )


def column_fault(
    name: str, conditions: Mapping[str, object], parameters: Mapping[str, object], parts: list[str]
) -> str:
    """Why a timeline cannot have a column of this name."""
    if name in parameters:
        return f"`{name}` is a parameter, which is fixed on a board. Declare it under `conditions`, or remove it here."
    return (
        f"`{name}` is not a condition or a component. {suggestion(name, [TIME, MODE, *conditions, *parts])} "
        "Rename it, or remove it."
    )


def _capacities(study: Study) -> Faults:
    board = study.board
    for quantity in quantities_in(board, "board"):
        if quantity.kind != "heat capacity":
            continue
        usual = span_of(study, quantity, 0)[1]
        if _SPECIFIC_HEATS[0] <= usual <= _SPECIFIC_HEATS[1]:
            yield (
                quantity.key,
                f"is {usual:,.0f}, which looks like a specific heat in J/(kg·K). It must be in J/(m³·K), so multiply "
                "it by the density: FR-4 has about 2,000,000, and copper 3,450,000. For a gas, write 0.",
            )
    bare = [layer.name for layer in board.layers if layer.heat_capacity is None]
    if board.has_heat_capacity and board.heat_capacity is None and bare:
        yield (
            "board.layers",
            f"only some have a `heat_capacity`. Give one to {listed(bare)} too, or set `board.heat_capacity` for them.",
        )
    if study.timeline and not board.has_heat_capacity:
        yield (
            "timeline",
            "needs the board's heat capacity. Add `board.heat_capacity` in J/(m³·K), which is the density times the "
            "specific heat: FR-4 has about 2,000,000, and copper 3,450,000.",
        )


def _times(study: Study) -> Faults:
    latest = None
    for index, row in enumerate(study.timeline):
        key, time = f"timeline.{index}", row.get(TIME)
        if not isinstance(time, float):
            yield key, f"{'has no time' if time is None else f'its time is {time!r}'}. Give `time` in seconds."
            continue
        if index == 0 and time != 0:
            yield key, f"the timeline starts at {time:g} s. Add a row at time 0, or count the times from this one."
        if latest is not None and time < latest:
            yield key, f"the time goes back from {latest:g} s to {time:g} s. Put the rows in order, or correct it."
        latest = time
    if latest == 0:
        yield "timeline", "lasts no time. Add a last row whose `time` is the period, at which the cycle starts again."


def _cells(study: Study) -> Faults:
    parts = {part.name: part for part in study.components}
    moments = {name: Marginal(parts[name]).moments for name in named_in(study) & parts.keys()}
    unscalable = {name for name, (mean, variance) in moments.items() if mean == 0 and variance > 0}
    refused: set[str] = set()  # a fault of a whole column is told once
    for index, row in enumerate(study.timeline):
        for name, value in row.items():
            key = f"timeline.{index}.{name}"
            if name == TIME or name in refused:
                continue
            if name == MODE:
                if find_mode(study, str(value)) is None:
                    yield key, f"`{value}` is not one of the study's `modes`. {suggestion(str(value), study.modes)}"
            elif name not in parts and name not in study.conditions:
                refused.add(name)
                yield key, column_fault(name, study.conditions, study.parameters, list(parts))
            elif isinstance(value, str):
                yield key, f"is {value!r}. Write a number, with no unit."
            elif value != 0 and name in unscalable:
                refused.add(name)
                yield key, "scales the table's distribution, which has a mean of 0. Give it a mean there."
            elif name in study.conditions and name not in study.timeline[0]:
                refused.add(name)
                yield "timeline.0", f"has no value for {name}, which later rows have. Give the one that it starts from."


def _conditions(study: Study) -> Faults:
    """Each keeps its spread about the timeline's mean, and must stay possible."""
    kinds = kinds_of_names(study)
    for name, means in conditions_of(study).items():
        kind = kinds.get(name)
        if kind is None:
            continue
        if kind == "heat capacity":
            yield f"timeline.0.{name}", "is a heat capacity, which cannot change in time. Remove it from the timeline."
            continue
        marginal = Marginal(study.conditions[name])
        scale = study.unit if kind == "temperature" else "K"
        below, above = np.subtract(marginal.span(FARTHEST), marginal.moments[0])
        least, greatest = units.to_kelvin(means.min() + below, scale), units.to_kelvin(means.max() + above, scale)
        low, high = RANGES[kind]
        is_too_low = least <= low if kind == "conductivity" else least < low
        if is_too_low or greatest > high:
            row = means.argmin() if is_too_low else means.argmax()
            reach = means[row] + (below if is_too_low else above)
            yield (
                f"timeline.{row}.{name}",
                f"is {means[row]:g}, and with the spread of conditions.{name} about that it can be {reach:.4g}, which "
                f"no {kind} can. Correct it, or narrow that distribution.",
            )


def doubts(study: Study) -> Iterator[str]:
    """What is allowed, but is more often a mistake."""
    for part in study.components:
        capacity = span_of(study, Quantity("", "heat capacity", part.heat_capacity or 0.0), 0)[1]
        if capacity > _MOST_PER_AREA * part.width * part.height:
            yield (
                f"components ({part.name}): a heat_capacity of {capacity:g} J/K is that of a block of steel over 0.1 m "
                "high. If it is a specific heat in J/(kg·K), multiply it by the part's mass."
            )
    if study.timeline:
        yield from _doubtful_conditions(study)
        yield from _doubtful_powers(study)


def _doubtful_conditions(study: Study) -> Iterator[str]:
    kinds = kinds_of_names(study)
    for name, means in conditions_of(study).items():
        if abs(means[-1] - means[0]) > _FAR_FROM_ITS_START * np.ptp(means):
            yield (
                f"timeline: {name} ends at {means[-1]:g}, far from the {means[0]:g} at which it begins. The cycle "
                "repeats, so it jumps back each time. Unless that is meant, give one whole cycle."
            )
        declared = Marginal(study.conditions[name]).moments[0]
        if kinds.get(name) == "temperature" and np.abs(means - declared).min() > _OTHER_SCALE:
            yield (
                f"timeline: {name} is about {means.mean():.0f} {units.SYMBOLS[study.unit]}, and its declared mean is "
                f"{declared:.4g}. If the column is in another scale, name that in its heading, as in `{name} (K)`."
            )


def _doubtful_powers(study: Study) -> Iterator[str]:
    columns = named_in(study)
    for part, powers in zip(study.components, np.nan_to_num(powers_of(study)).T, strict=True):
        if part.name not in columns:
            continue
        if powers.min() < 0:
            yield f"timeline: the power of {part.name} is negative at times, and then cools. Check its sign."
        declared = abs(Marginal(part).moments[0])
        if declared > 0 and powers.max() > _OTHER_UNIT * declared:
            yield (
                f"timeline: the power of {part.name} reaches {powers.max():g}, over {_OTHER_UNIT:g} times its table's. "
                f"If the column is in another unit, name that in its heading, as in `{part.name} (mW)`."
            )
