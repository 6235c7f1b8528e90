"""Where a board is, and where in its stack things lie."""

import math
from collections.abc import Mapping
from numbers import Real

import shapely

from pimcqr.study import limits
from pimcqr.study.distributions import Distribution
from pimcqr.study.schema import Board, Shape, Study, Via
from pimcqr.study.shapes import outline

USUAL_CELLS = 8_000  # the fewest that pimcqr chooses
_CELLS_PER_PART = 500
_CELL = 1e-3  # m: the mean side of a large board's cells
_QUICK_VALUES = 300_000  # cells × planes, beyond which a run takes too long to be chosen for anyone
_STEPS_THROUGH = 4.5  # in a laminate as thick as the whole board
_FACE_STEP = 85e-6  # m. Heat crosses a pad's clearance within about half its width of the face.
_MAX_STEPS = 8


def within_outline(board: Board) -> shapely.Polygon:
    return shapely.Polygon(board.outline) if board.outline else shapely.box(0, 0, *board.size)


def region_of(board: Board) -> shapely.Geometry:
    """What is within the outline, and in no cut-out."""
    return within_outline(board).difference(shapely.union_all([shapely.Polygon(cutout) for cutout in board.cutouts]))


def polygon_of(shape: Shape) -> shapely.Polygon:
    return shapely.Polygon(outline(shape))


def layers_through(board: Board, via: Via) -> range:
    """The indices of the layers that a via passes through."""
    names = [layer.name for layer in board.layers]
    ends = names.index(via.start or names[0]), names.index(via.end or names[-1])
    return range(min(ends), max(ends) + 1)


def steps_through(board: Board, *, refines_faces: bool = True) -> list[int]:
    """How many steps each layer is cut into: none for metal. A laminate's error goes as its thickness / steps².

    With `refines_faces`, a laminate next to an outer copper image has a first step of about `_FACE_STEP` or less.
    """
    total_thickness = sum(layer.thickness for layer in board.layers)
    counts = [
        0 if layer.is_metal else max(round(_STEPS_THROUGH * math.sqrt(layer.thickness / total_thickness)), 1)
        for layer in board.layers
    ]
    for face, index in ((0, 1), (-1, -2)) if refines_faces and len(counts) > 1 else ():
        if isinstance(board.layers[face].copper, str) and counts[index]:
            # The first of n Chebyshev steps is thickness · (π / 2n)² deep.
            face_count = round(math.pi / 2 * math.sqrt(board.layers[index].thickness / _FACE_STEP))
            counts[index] = max(counts[index], min(face_count, _MAX_STEPS))
    return counts


def planes_of(board: Board) -> int:
    """About how many nodes lie above one another."""
    return sum(steps_through(board)) + 1


def find_passive_components(study: Study) -> set[str]:
    """Return the names of the components that never have power, and have no junction resistance and no link.

    They are only probes: they change neither the mesh nor the network.
    """
    names = {
        component.name
        for component in study.components
        if component.distribution
        and not any((component.mean, component.sd, component.low, component.high, *(component.values or ())))
        and not (component.junction_resistance or component.channel)
    }
    power_sets: list[Mapping[str, float | str]] = [*(mode.powers for mode in study.modes.values()), *study.timeline]
    for powers in power_sets:
        names.difference_update(name for name, power in powers.items() if power)
    return names.difference(end for link in study.links for end in link.between)


def activate_components(study: Study, powers: Mapping[str, float]) -> Study:
    """Return `study`, in which each passive component that `powers` gives a power has that as its constant power."""
    valid_names = {name for name, power in powers.items() if isinstance(power, Real) and math.isfinite(power) and power}
    names = valid_names & find_passive_components(study)
    if not names or not study.board.layers:
        return study
    unused = dict.fromkeys(Distribution.model_fields)
    components = tuple(
        component.model_copy(update=unused | {"distribution": "constant", "mean": powers[component.name]})
        if component.name in names
        else component
        for component in study.components
    )
    return study.model_copy(update={"components": components})


def with_chosen_grid(study: Study) -> Study:
    """For a board with layers and no `grid`: more cells for a larger board or more parts, while they stay quick."""
    board = study.board
    if not board.layers or "grid" in board.model_fields_set:
        return study
    area = board.size[0] * board.size[1]
    active_count = len(study.components) - len(find_passive_components(study))
    target_count = max(area / _CELL**2, _CELLS_PER_PART * active_count)
    cells = max(min(target_count, _QUICK_VALUES / planes_of(board)), USUAL_CELLS)
    grid = tuple(min(max(round(side * math.sqrt(cells / area)), 3), limits.GRID_SIDE) for side in board.size)
    return study.model_copy(update={"board": board.model_copy(update={"grid": grid})})
