"""The copper shapes of pads and vias."""

import shapely
from shapely import Geometry, Polygon

from pimcqr.io.pcb import geometry
from pimcqr.io.pcb.kicad.constructs import UnsupportedConstructError, check_keyword
from pimcqr.io.pcb.kicad.expressions import Node
from pimcqr.io.pcb.kicad.graphics import GRAPHICS, read_graphic

_CORNERS = {"top_left": (-1, 1), "top_right": (1, 1), "bottom_left": (-1, -1), "bottom_right": (1, -1)}
_SHAPES = ("circle", "custom", "oval", "rect", "roundrect", "trapezoid")
_EDITING_AIDS = ("gr_bbox", "gr_vector")  # primitives that position a pad's label and its thermal spokes


def get_padstack_entry(node: Node, layer: str, is_inner: bool) -> Node:
    """Return the node that describes the pad or via `node` on `layer`. From version 9, each layer can differ."""
    stack = node.find_child("padstack")
    if not stack:
        return node
    check_keyword(stack, stack.get_text("mode"), ("", "custom", "front_inner_back"))
    entries = {entry.get_word(1): entry for entry in stack.find_children("layer")}
    return entries.get(layer) or (entries.get("Inner", node) if is_inner else node)


def build_pad_shape(node: Node) -> Geometry:
    """Return the shape of a pad or a padstack entry, unrotated and relative to the pad's position."""
    kind = check_keyword(node, node.get_word(3) if node.kind == "pad" else node.get_text("shape"), _SHAPES)
    width, height = node.require_child("size").get_pair()
    if kind == "custom":
        shape = _build_custom_shape(node, width, height)
    elif kind == "circle":
        shape = geometry.disc(width)
    elif kind == "oval":
        shape = geometry.rectangle(width, height, min(width, height) / 2)
    elif kind == "trapezoid":
        shape = _build_trapezoid(node, width, height)
    else:
        radius_ratio = node.get_number("roundrect_rratio", 0.25) if kind == "roundrect" else 0
        shape = _build_rectangle(node, width, height, radius_ratio)
    offset = (node.find_child("drill") or node).find_child("offset")
    return geometry.moved(shape, 0, offset.get_point()) if offset else shape


def _build_rectangle(node: Node, width: float, height: float, radius_ratio: float) -> Geometry:
    shape = geometry.rectangle(width, height, radius_ratio * min(width, height))
    chamfer = node.get_number("chamfer_ratio", 0) * min(width, height)
    for corner, (right, up) in _CORNERS.items():
        if chamfer > 0 and corner in node.get_values("chamfer"):
            x, y = right * width / 2, up * height / 2
            squared = shape.union(shapely.box(0, 0, x, y))
            shape = squared.difference(Polygon([(x, y), (x - right * chamfer, y), (x, y - up * chamfer)]))
    return shape


def _build_trapezoid(node: Node, width: float, height: float) -> Geometry:
    delta = node.find_child("rect_delta")
    taller, wider = delta.get_pair() if delta else (0, 0)  # on the left, and at the bottom
    corners = [(x * (width - y * wider) / 2, y * (height - x * taller) / 2) for x, y in _CORNERS.values()]
    return shapely.MultiPoint(corners).convex_hull.buffer(0)


def _build_custom_shape(node: Node, width: float, height: float) -> Geometry:
    is_rectangular = (node.find_child("options") or node).get_text("anchor") == "rect"
    pieces = [geometry.rectangle(width, height) if is_rectangular else geometry.disc(width)]
    for primitives in node.find_children("primitives"):
        for primitive in primitives.children:
            if primitive.kind in GRAPHICS:
                pieces.append(read_graphic(primitive).build_shape())
            elif primitive.kind not in _EDITING_AIDS:
                raise UnsupportedConstructError(primitive)
    return shapely.union_all(pieces)
