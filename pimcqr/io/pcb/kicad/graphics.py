"""Lines, arcs, circles, rectangles, polygons and curves: of the board, of a footprint, or of a custom pad."""

import math
from typing import NamedTuple

import numpy as np
import shapely
from shapely import Geometry

from pimcqr.io.pcb import geometry
from pimcqr.io.pcb.kicad.constructs import UnsupportedConstructError, check_attributes, check_keyword
from pimcqr.io.pcb.kicad.expressions import Node

_SHAPES = ("line", "arc", "circle", "rect", "poly", "curve")
GRAPHICS = ("segment", "arc", *(f"{owner}_{shape}" for owner in ("gr", "fp") for shape in _SHAPES))
HATCH_FILLS = ("hatch", "reverse_hatch", "cross_hatch")
_HATCH_SPACING = 10  # line widths
_MAX_HATCH_PERIODS = 100  # across a shape's bounding box


class Graphic(NamedTuple):
    points: np.ndarray  # [points, 2]
    width: float
    fill: str = "none"  # "none", "solid" or one of HATCH_FILLS
    is_dashed: bool = False

    def build_shape(self) -> Geometry:
        """Return the area that the stroke and a solid fill cover."""
        pieces = [geometry.enclosed(self.points)] if self.fill == "solid" else []
        if self.width > 0 and len(self.points) > 1:
            pieces.append(geometry.widened(shapely.LineString(self.points), self.width / 2))
        return shapely.union_all(pieces)


def read_graphic(node: Node) -> Graphic:
    check_attributes(node, "graphic")
    shape = node.kind.rpartition("_")[2]
    stroke = node.find_child("stroke") or node
    width = stroke.get_number("width", 0)
    legacy_fill = "solid" if shape == "poly" or width == 0 else "none"  # version 5 has no `fill`
    fill = check_keyword(node, node.get_text("fill") or legacy_fill, ("no", "none", "yes", "solid", *HATCH_FILLS))
    fill = {"no": "none", "yes": "solid"}.get(fill, fill) if shape in ("circle", "rect", "poly") else "none"
    return Graphic(_read_path(node, shape), width, fill, stroke.get_text("type") not in ("", "default", "solid"))


def _read_path(node: Node, shape: str) -> np.ndarray:
    if shape == "poly":
        return read_ring(node)
    if shape == "curve":
        return geometry.bezier(read_points(node.require_child("pts")))
    end = node.require_child("end").get_point()
    if shape == "circle":
        return geometry.arc((node.find_child("center") or node.require_child("start")).get_point(), end, 360)
    start = node.require_child("start").get_point()
    if shape == "rect":
        width, height = np.abs(np.subtract(end, start))
        if min(radius := node.get_number("radius", 0), width, height) > 0:
            return shapely.get_coordinates(geometry.rectangle(width, height, radius)) + np.add(start, end) / 2
        return np.array([start, (end[0], start[1]), end, (start[0], end[1]), start])
    if shape != "arc":
        return np.array([start, end])
    if middle := node.find_child("mid"):
        return geometry.arc_through(start, middle.get_point(), end)
    # In version 5, `start` is the centre, `end` is where it starts, and the angle is clockwise.
    return geometry.arc(start, end, -node.get_number("angle"))


def read_ring(polygon: Node) -> np.ndarray:
    points = read_points(polygon.require_child("pts"))
    return np.vstack([points, points[:1]])


def read_points(pts: Node) -> np.ndarray:
    points: list[geometry.Point] = []
    for child in pts.children:
        if child.kind == "xy":
            points.append(child.get_point())
        elif child.kind == "arc":
            points += _read_path(child, "arc").tolist()
        else:
            raise UnsupportedConstructError(child)
    return np.array(points).reshape(-1, 2)


def build_hatching(graphic: Graphic, neighbours: list[Graphic]) -> Geometry:
    """Return the hatch lines inside `graphic`, less a margin around the `neighbours` on its layer.

    KiCad does not store them. It draws lines of the stroke's width at 45°, on a grid fixed to the board's origin.
    """
    area = geometry.enclosed(graphic.points)
    if area.is_empty or graphic.width <= 0:
        return shapely.Polygon()
    spacing, extent = _HATCH_SPACING * graphic.width, np.ptp(graphic.points, axis=0).max()
    if extent // spacing > _MAX_HATCH_PERIODS:
        spacing = extent / _MAX_HATCH_PERIODS
    # A cross-hatch is spaced along the lines' normal, and a single hatch along the y axis.
    is_crossed = graphic.fill == "cross_hatch"
    pitch, shift = (spacing, -graphic.width) if is_crossed else (spacing / math.sqrt(2), -graphic.width / 2)
    stripes = []
    for normal_angle in {"hatch": [-45], "reverse_hatch": [45], "cross_hatch": [-45, 45]}[graphic.fill]:
        left, bottom, right, top = geometry.moved(area, -normal_angle).bounds
        edges = pitch * np.arange(left // pitch, right // pitch + 2) + shift
        stripes += list(geometry.moved(shapely.box(edges, bottom, edges + graphic.width, top), normal_angle))
    margin = _HATCH_SPACING * graphic.width
    knockouts = [neighbour._replace(width=neighbour.width + margin).build_shape() for neighbour in neighbours]
    return shapely.union_all(stripes).intersection(area).difference(shapely.union_all(knockouts))
