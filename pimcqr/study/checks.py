"""Faults that only show when a study's parts are put together. Each check yields `(key, message)` or messages."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations
from typing import Any

import numpy as np

from pimcqr.listing import suggestion
from pimcqr.study import geometry_checks, limits, link_checks
from pimcqr.study.distributions import Distribution
from pimcqr.study.geometry import region_of
from pimcqr.study.quantities import may_be_space, quantities, quantities_in, span_of
from pimcqr.study.schema import Board, Component, Sensor, Study
from pimcqr.study.section import Faults
from pimcqr.study.shapes import outline
from pimcqr.study.sinks import is_under, sink_axis

_OVERHANG = 1e-3  # of a part's own size, for rounded coordinates


def check_section_sizes(document: Mapping[str, Any]) -> Faults:
    """Check the entry counts of an unvalidated `document`, since validating an oversized section is slow."""
    for key, max_count in limits.SECTION_ENTRIES.items():
        if isinstance(section := document.get(key), Mapping) and len(section) > max_count:
            yield key, f"has {len(section):,} entries, and the limit is {max_count:,}. Merge or remove some."


def board_problems(board: Board) -> Faults:
    if board.grid[0] * board.grid[1] > limits.GRID_NODES:
        yield "board.grid", f"has more than {limits.GRID_NODES:,} nodes. Use a coarser grid."
    if board.thickness is None:
        in_watts = [q.key for q in quantities_in(board, "board") if q.kind in ("conductance", "h", "emissivity")]
        for key in dict.fromkeys(key.removesuffix(".h").removesuffix(".emissivity") for key in in_watts):
            yield key, "needs `board.thickness`. Add it, and give the powers in watts."
    for index, sink in enumerate(board.sinks):
        axis = sink_axis(board, sink)
        if axis is None:
            yield (
                f"board.sinks.{index}",
                f"{list(sink.start)} to {list(sink.end)} is not a stretch of an edge. Put both ends on one of "
                f"x = 0, x = {board.size[0]:g}, y = 0 and y = {board.size[1]:g}, in metres.",
            )
        elif (
            sink.conductance is None
            and not board.layers
            and not is_under(board, sink, axis, np.linspace(0, board.size[axis], board.grid[axis])).any()
        ):
            yield f"board.sinks.{index}", "falls between two nodes. Lengthen it, or use a finer `board.grid`."
    yield from _check_covered_sinks(board)
    for key, shapes in (("regions", board.regions), ("mounts", board.mounts)):
        for index, corners in enumerate(map(outline, shapes)):
            if (corners.max(axis=0) <= 0).any() or (corners.min(axis=0) >= board.size).any():
                yield f"board.{key}.{index}", f"is wholly off {_extent(board)}. Give its centre in metres."
    yield from geometry_checks.layer_problems(board)
    faults = list(geometry_checks.outline_problems(board))
    yield from faults or geometry_checks.placing_problems(board)


def _check_covered_sinks(board: Board) -> Faults:
    """A sink with no conductance fixes its nodes' temperature, which overrides contacts and earlier sinks there."""
    for (index, sink), (fixed_index, fixed_sink) in permutations(enumerate(board.sinks), 2):
        if fixed_sink.conductance is not None:
            continue
        is_overridden = sink.conductance is not None or (
            index < fixed_index and (sink.temperature, sink.amplitude) != (fixed_sink.temperature, fixed_sink.amplitude)
        )
        bounds = zip(fixed_sink.start, fixed_sink.end, sink.start, sink.end, strict=True)
        if is_overridden and all(min(a, b) <= min(c, d) and max(c, d) <= max(a, b) for a, b, c, d in bounds):
            yield (
                f"board.sinks.{index}",
                f"has no effect, since board.sinks.{fixed_index} fixes the temperature of its whole length. "
                "Remove one of them, or correct `from` and `to`.",
            )


def part_problems(board: Board | None, parts: Sequence[tuple[str, Component | Sensor]]) -> Iterator[str]:
    """`parts` pairs each component or sensor with its place."""
    first_seen: dict[str, str] = {}
    has_outline = board is not None and board.is_shaped and not any(geometry_checks.outline_problems(board))
    region = region_of(board) if board and has_outline else None
    for place, part in parts:
        if part.name in first_seen:
            yield f"{place}: the name {part.name} is already used at {first_seen[part.name]}. Rename one of them."
        first_seen.setdefault(part.name, place)
        if isinstance(part, Component) and (fault := _truncation_fault(part)):
            yield f"{place}: {fault}"
        if board is None or (isinstance(part, Sensor) and part.reads):
            continue
        if isinstance(part, Component):
            for key in ("junction_resistance", "heat_capacity"):
                if board.thickness is None and getattr(part, key) is not None:
                    yield f"{place}: {key} needs `board.thickness`. Add it, and give the powers in watts."
            points, slack = outline(part), _OVERHANG * min(part.width, part.height)
            if min(part.width, part.height) < 1e-6 * max(board.size):
                yield f"{place}: {part.name} is under a millionth of the board's size. Give its size in metres."
        else:
            points, slack = np.array([[part.x, part.y]]), _OVERHANG * min(board.size)
        if (points < -slack).any() or (points > np.add(board.size, slack)).any():
            yield (
                f"{place}: {part.name}, centred at ({part.x:g}, {part.y:g}), reaches off {_extent(board)}. "
                "Move it, or name the table's unit in its header, as in `x (mm)`."
            )
        elif region and geometry_checks.is_off(region, board, part):
            yield (
                f"{place}: {part.name}, at ({part.x:g}, {part.y:g}), is outside the board's outline or within a "
                "cut-out. Move it onto the board."
            )


def setting_problems(study: Study) -> Faults:
    if study.board.layers:
        yield from geometry_checks.size_problems(study.board, len(study.components))
        if study.data.reference:
            yield "data.reference", "cannot test a board with layers, since it shows only one face. Remove it."
    elif len(study.components) * study.board.grid[0] * study.board.grid[1] > limits.UNIT_FIELD_VALUES:
        yield "board.grid", f"nodes × components is over {limits.UNIT_FIELD_VALUES:,}. Use a coarser grid."
    node_count = study.board.grid[0] * study.board.grid[1] * max(len(study.board.layers), 1)
    if len(study.modes) * node_count > limits.MODE_FIELD_VALUES:
        yield "modes", f"modes × nodes is over {limits.MODE_FIELD_VALUES:,}. Use fewer modes, or a coarser grid."
    for split in ("train", "validation", "test"):
        if getattr(study.data, split) * max(len(study.sensors), len(study.components)) > limits.SPLIT_VALUES:
            yield f"data.{split}", f"rows × sensors (or components) is over {limits.SPLIT_VALUES:,}. Ask for fewer."
    names = [sensor.name for sensor in study.sensors]
    screened = () if isinstance(study.data.screen, bool) else study.data.screen
    for name in screened:
        if name not in names:
            yield "data.screen", f"`{name}` is not a sensor. {suggestion(name, names)}"
    band, limited = study.monte_carlo.band, {part.name for part in study.limited}
    if isinstance(band, dict) and set(band) != limited:
        odd = set(band) ^ limited
        yield (
            "monte_carlo.lambda",
            f"must name exactly the components that have a limit, and differs in {', '.join(sorted(odd)[:5])}. "
            "Mend the list, or give one number.",
        )
    if any(map(_truncation_fault, study.components)):
        return  # `part_problems` names it
    # Each of these takes for granted what those before it check.
    for check in (_names_and_truncations, _random_problems, _physical_problems, _time_problems):
        faults = list(check(study))
        yield from faults
        if faults:
            return


def _names_and_truncations(study: Study) -> Faults:
    yield from link_checks.naming_problems(study)
    for section, variables in (("conditions", study.conditions), ("parameters", study.parameters)):
        for name, variable in variables.items():
            if fault := _truncation_fault(variable) or _check_zero_bounds(variable):
                yield f"{section}.{name}", fault


def _check_zero_bounds(variable: Distribution) -> str | None:
    """The schema accepts 0 in an unused key, as a table's filler. A variable is in no table, so its 0 is a bound."""
    if variable.distribution in ("normal", "gumbel"):
        for key in ("low", "high"):
            if getattr(variable, key) == 0:
                return f"a {variable.distribution} distribution does not use {key}. Rename it to truncate_{key}."
    elif variable.truncate_high == 0 and max(variable.values or [variable.high or 0]) > 0:
        return f"a {variable.distribution} distribution does not use truncate_high. Lower its greatest value instead."
    return None


def _truncation_fault(given: Distribution) -> str | None:
    if given.truncate_low == 0 and not given.can_be_truncated and min(given.values or [given.low or 0]) < 0:
        return f"a {given.distribution} distribution does not use truncate_low. Raise its least value to 0 instead."
    if not given.is_truncated:
        return None
    from pimcqr.study.marginal import Marginal  # scipy is slow to import

    try:
        Marginal(given)
    except ValueError as error:
        return f"{error}."
    return None


def _random_problems(study: Study) -> Faults:
    if study.variables or study.modes or study.correlations or any(isinstance(q.value, str) for q in quantities(study)):
        from pimcqr.study import random_checks  # scipy is slow to import

        yield from random_checks.problems(study)


def _time_problems(study: Study) -> Faults:
    if study.timeline or study.board.has_heat_capacity:
        from pimcqr.study import time_checks  # scipy is slow to import

        yield from time_checks.problems(study)


def _physical_problems(study: Study) -> Faults:
    yield from link_checks.cooling_problems(study)
    temperatures = {q.key: span_of(study, q, 5)[0] for q in quantities(study) if q.kind == "temperature"}
    for key, temperature in temperatures.items():
        if temperature < 0 or (temperature == 0 and not may_be_space(study, key)):
            yield key, f"is not above absolute zero in {study.unit}. Set `unit` to the scale that you mean."
    coldest = min(temperatures.values(), default=0)
    for component in study.limited:
        key = f"components ({component.name})"
        # Far below anything on the board is a limit in another scale, not a component that always fails.
        if component.limit is not None and component.limit < coldest - 100:
            yield (
                key,
                f"the limit is {component.limit:g} K, far below the coldest sink at {coldest:g} K. "
                "Set `unit`, or name the unit in the table's header, as in `limit (C)`.",
            )
        if component.cold_limit is not None and component.cold_limit <= 0:
            yield (
                key,
                f"the cold limit is not above absolute zero in {study.unit}. "
                "Set `unit`, or name the unit in the table's header, as in `cold_limit (C)`.",
            )


def _extent(board: Board) -> str:
    return f"the board, which is {board.size[0]:g} × {board.size[1]:g} m"
