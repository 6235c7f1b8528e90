"""A footprint's placement, reference, soldered pads and mounting holes."""

import math
import re

import numpy as np
import shapely
from shapely import Geometry

from pimcqr.io.pcb import geometry
from pimcqr.io.pcb.board import SCREW_HOLES, Hole, MountingHole, Pad, Part
from pimcqr.io.pcb.geometry import Point
from pimcqr.io.pcb.kicad.constructs import UnsupportedConstructError, check_attributes
from pimcqr.io.pcb.kicad.expressions import Node
from pimcqr.io.pcb.kicad.graphics import GRAPHICS, read_graphic
from pimcqr.io.pcb.kicad.pads import build_pad_shape
from pimcqr.listing import printable

_FASTENER = re.compile(r"mount\w*[-_ ]?hole|stand[-_ ]?off|spacer|screw[-_ ]?hole", re.IGNORECASE)
_MIN_PAD_AREA = 1e-4  # mm²; KiCad and its importers use smaller pads as placeholders


def read_footprint_placement(footprint: Node) -> tuple[Point, float]:
    transform = footprint.find_child("transform")
    if not transform:
        return footprint.get_placement() if footprint.find_child("at") else ((0.0, 0.0), 0.0)
    check_attributes(transform, "transform")
    if (scale := transform.find_child("scale")) and scale.get_pair() != (1, 1):
        raise UnsupportedConstructError(scale, " ".join(scale.words))
    return transform.require_child("translate").get_point(), transform.get_number("rotate", 0)


def read_pad_placement(pad: Node, footprint_angle: float, offset: Point) -> tuple[Point, float]:
    """Return the placement on the board. The file has the position in the footprint, but the angle on the board."""
    position, angle = pad.get_placement()
    x, y = geometry.placed(np.array(position), footprint_angle, offset).tolist()
    return (x, y), angle


def read_reference(footprint: Node) -> str:
    """Return the reference designator. Until version 8, a `property` of that name is only a user's field."""
    for node in footprint.find_children("fp_text") + footprint.find_children("property"):
        if node.get_word(1) == ("reference" if node.kind == "fp_text" else "Reference"):
            has_flag = node.get_word(2) == "locked" and len(node.words) > 3
            return printable(node.get_word(3 if has_flag else 2))
    return ""


def select_soldered_pads(footprint: Node, shapes: dict[Node, Geometry], side: str) -> list[Pad]:
    """Return the solderable part of `shapes`, the copper pads and graphics of `footprint` on `side`.

    Copper with neither a mask nor a paste layer is soldered only through the footprint's other mask openings. A
    footprint with no openings over its pads does not describe its mask, so its pads are taken whole. An exposed
    graphic extends the one terminal that it touches: converted libraries draw irregular pads that way.
    """
    prefixes = ("F" if side == "top" else "B", "F&B", "*")
    masks, pastes = ({f"{prefix}.{layer}" for prefix in prefixes} for layer in ("Mask", "Paste"))
    shapes = {node: shape for node, shape in shapes.items() if node.get_word(2) != "np_thru_hole"}
    terminals = {node: shape for node, shape in shapes.items() if node.kind == "pad"}
    if terminals and (covered := [node for node in shapes if not node.get_layers() & (masks | pastes)]):
        openings = _build_mask_openings(footprint, masks)
        has_mask = any(map(openings.intersects, terminals.values()))
        shapes = shapes | {node: shapes[node].intersection(openings) for node in covered} if has_mask else terminals
    pads = []
    for node, shape in shapes.items():
        touched = [node] if node in terminals else [pad for pad in terminals if terminals[pad].intersects(shape)]
        numbers = {printable(pad.get_word(1)) for pad in touched}
        if shape.area > _MIN_PAD_AREA and len(numbers) == 1:
            pads.append(Pad(shapely.union_all(geometry.polygons_of(shape)), numbers.pop()))
    return pads


def _build_mask_openings(footprint: Node, masks: set[str]) -> Geometry:
    offset, footprint_angle = read_footprint_placement(footprint)
    openings = []
    for node in footprint.children:
        if node.kind in GRAPHICS and node.get_layers() & masks:
            openings.append(geometry.moved(read_graphic(node).build_shape(), footprint_angle, offset))
        elif node.kind == "pad" and node.get_word(2) != "np_thru_hole" and node.get_layers() & masks:
            centre, angle = read_pad_placement(node, footprint_angle, offset)
            openings.append(geometry.moved(build_pad_shape(node), angle, centre))
    return shapely.union_all(openings)


def find_mounting_holes(
    part: Part, copper: list[Geometry], holes: list[Hole], draws_outline: bool
) -> list[MountingHole]:
    """Return the large `holes` of a fastener or of the board's own footprint, but not a connector's pegs.

    `copper` has the shapes of the footprint's pads, soldered or not.
    """
    is_fastener = bool(_FASTENER.search(part.footprint))
    large_holes = [hole for hole in holes if hole.drill >= (1.5 if is_fastener else SCREW_HOLES[0])]

    def is_beside_hole(shape: Geometry) -> bool:
        return any(math.dist(shape.centroid.coords[0], hole.centre) < 1.5 * hole.drill for hole in large_holes)

    if not (is_fastener or draws_outline or all(map(is_beside_hole, copper))):
        return []
    mounting_holes = []
    for hole in large_holes:
        rings = [shape for shape in copper if shapely.intersects_xy(shape, *hole.centre)]
        diameter = max((min(np.ptp(shapely.get_coordinates(ring), axis=0)) for ring in rings), default=0)
        name = part.name if len(large_holes) == 1 else ""
        mounting_holes.append(MountingHole(hole.centre, hole.drill, float(diameter), name))
    return mounting_holes
