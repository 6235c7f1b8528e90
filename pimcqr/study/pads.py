"""The geometry of `board.pads`, their assignment to components, and their validation."""

from collections.abc import Iterator

import numpy as np
import shapely
from shapely import affinity

from pimcqr.listing import listed
from pimcqr.study.geometry import polygon_of
from pimcqr.study.schema import Board, Pad, Study
from pimcqr.study.section import Faults

_ARC_SEGMENTS = 16  # per quarter circle
_MAX_OUTSIDE_FRACTION = 0.1  # of a pad's area, outside its component's shape


def build_pad_polygon(pad: Pad) -> shapely.Polygon:
    """Return the outline of `pad` in board coordinates, in m."""
    size = np.array([pad.width, pad.height])
    if pad.outline:
        local = shapely.Polygon((np.reshape(pad.outline, (-1, 2)) - 0.5) * size)
    elif pad.shape == "circle":
        local = affinity.scale(shapely.Point(0, 0).buffer(0.5, quad_segs=_ARC_SEGMENTS), pad.width, pad.height)
    else:
        radius = size.min() / 2 if pad.shape == "capsule" else pad.corner_radius or 0.0
        centres = (size / 2 - radius) * [[1, 1], [-1, 1], [-1, -1], [1, -1]]
        local = shapely.MultiPoint(centres).convex_hull.buffer(radius, quad_segs=_ARC_SEGMENTS)
    return affinity.translate(affinity.rotate(local, pad.angle, origin=(0, 0)), pad.x, pad.y)


def group_heated_pads(board: Board) -> dict[str, list[Pad]]:
    """Return the pads that have `carries_heat`, by component name. A component with only other pads has `[]`."""
    groups: dict[str, list[Pad]] = {}
    for pad in board.pads:
        groups.setdefault(pad.component_name, []).extend([pad] if pad.carries_heat else [])
    return groups


def validate_pads(study: Study) -> Faults:
    """Yield the errors in `board.pads`. Pads of a component that the study does not list are unused, and valid."""
    board = study.board
    if board.pads and not board.layers:
        yield "board.pads", "need the copper of `board.layers`. Add the layers, or remove the pads."
        return
    names: set[str] = set()
    listed_names = {component.name for component in study.components}
    spellings = {name.casefold(): name for name in listed_names}
    for index, pad in enumerate(board.pads):
        if pad.name in names:
            yield f"board.pads.{index}", f"the name {pad.name} is used by an earlier pad. Rename one of them."
        names.add(pad.name)
        if pad.component_name not in listed_names and (meant := spellings.get(pad.component_name.casefold())):
            yield f"board.pads.{index}", f"`{pad.component_name}` is not a component. Did you mean {meant}?"
        is_within_box = 0 <= pad.x <= board.size[0] and 0 <= pad.y <= board.size[1]
        if not is_within_box or not 1e-6 <= min(pad.width, pad.height) <= max(pad.width, pad.height) <= sum(board.size):
            yield (
                f"board.pads.{index}",
                f"{pad.name}, of {pad.width:g} × {pad.height:g} m at ({pad.x:g}, {pad.y:g}), does not fit the board. "
                "Give lengths in metres, or name the unit in the table's header, as in `x (mm)`.",
            )
    groups = group_heated_pads(board)
    for component in study.components:
        if (pads := groups.get(component.name)) is None:
            continue
        if not pads:
            yield "board.pads", f"no pad of {component.name} has `carries_heat`. Set it to yes for at least one."
        elif not shapely.union_all(list(map(build_pad_polygon, pads))).convex_hull.intersects(polygon_of(component)):
            yield (
                "board.pads",
                f"the shape of {component.name}, at ({component.x:g}, {component.y:g}), is apart from the pads that "
                f"carry its heat, such as {pads[0].name} at ({pads[0].x:g}, {pads[0].y:g}). Move the component and "
                "its pads together, or delete the pads' rows to use its shape alone.",
            )


def find_pad_warnings(study: Study) -> Iterator[str]:
    """Yield warnings about edits of a component that have no effect because its pads were not edited too."""
    groups, outside_names = group_heated_pads(study.board), []
    for component in study.components:
        for pad in groups.get(component.name, ()):
            polygon = build_pad_polygon(pad)
            if polygon.difference(polygon_of(component)).area > _MAX_OUTSIDE_FRACTION * polygon.area:
                outside_names.append(pad.name)
    if outside_names:
        yield (
            f"board.pads: heat enters through {listed(outside_names)}, beyond the component's shape. The pads "
            "decide, and the shape is only drawn: correct the pads or their `carries_heat`, or enlarge the shape."
        )
    yield from _find_orphaned_pads(study, groups)


def _find_orphaned_pads(study: Study, groups: dict[str, list[Pad]]) -> Iterator[str]:
    """Yield a warning for each component that covers an unlisted one's pads away from its own, as after a rename."""
    listed_names = {component.name for component in study.components}
    orphans = {name: pads for name, pads in groups.items() if pads and name not in listed_names}
    centres = [shapely.MultiPoint([(pad.x, pad.y) for pad in pads]) for pads in orphans.values()]
    tree = shapely.STRtree(centres)
    for component in study.components if orphans else ():
        component_pads = shapely.union_all(list(map(build_pad_polygon, groups.get(component.name, ()))))
        shape = polygon_of(component)
        if component_pads.envelope.area < (1 - _MAX_OUTSIDE_FRACTION) * shape.envelope.area:
            for index in tree.query(shape.difference(component_pads.convex_hull), "contains")[:1]:
                yield (
                    f"board.pads: {component.name} covers the pads of {list(orphans)[index]}, which is not a "
                    f"component, so they carry no heat. If they are those of {component.name}, rename them."
                )
