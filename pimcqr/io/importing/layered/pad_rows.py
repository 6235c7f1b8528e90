"""Converts a part's pads to rows of pads.csv."""

import math
from collections import Counter
from typing import Any

import numpy as np
import shapely
from shapely import Geometry, Polygon

from pimcqr.io.pcb import geometry
from pimcqr.io.pcb.board import Part
from pimcqr.study import limits

_TOLERANCE = 0.008  # mm between a pad and the shape that describes it: a third of a pixel
_MIN_WIDTH = 0.002  # mm; a narrower polygon is an artefact of clipping


def metres(millimetres: float) -> float:
    return round(float(millimetres) / 1000, 7) + 0  # which turns −0.0 into 0.0


def build_pad_rows(part: Part, heated_metal: Geometry, origin: np.ndarray) -> list[dict[str, Any]]:
    """Return a row for each polygon of each pad of `part`, in metres from `origin`.

    `heated_metal` is the union of the pads that carry the heat. Further polygons of pad 2 are named 2_2, 2_3 and so on.
    """
    rows = []
    for number, polygon in _number_polygons(part):
        row = _describe_polygon(polygon, part.angle, origin)
        carries_heat = polygon.intersection(heated_metal).area > polygon.area / 2
        rows.append({"name": f"{part.name}.{number}", **row, "carries_heat": carries_heat})
    return rows


def _number_polygons(part: Part) -> list[tuple[str, Polygon]]:
    """Return the hole-free polygons of the pads with unique numbers. Unnumbered pads get the lowest unused ones."""
    shapes_by_number: dict[str, list[Geometry]] = {}
    for pad in part.pads:
        # The last dot of a name separates the component from the number.
        shapes_by_number.setdefault(pad.number.strip().replace(".", "_"), []).append(pad.shape)

    def get_sort_key(polygon: Polygon) -> tuple[float, ...]:
        """Return the position in the part's axes, so that names are stable when the part moves or rotates."""
        return tuple(geometry.placed(np.array(polygon.centroid.coords[0]) - part.centre, -part.angle).round(2))

    numbered: dict[str, Polygon] = {}
    counts: Counter[str] = Counter()
    for number, shapes in shapes_by_number.items():
        polygons = sorted(_split_at_holes(shapely.union_all(shapes)), key=get_sort_key)
        for polygon in sorted(polygons, key=lambda polygon: -round(polygon.area, 2)) if number else polygons:
            name = number
            while not name or name in numbered or (name != number and name in shapes_by_number):
                counts[number] += 1
                name = f"{number}_{counts[number] + 1}" if number else str(counts[number])
            numbered[name] = polygon
    return list(numbered.items())


def _split_at_holes(shape: Geometry) -> list[Polygon]:
    """Cut `shape` into polygons that have no holes, since a hole may contain another pad."""
    polygons = []
    for polygon in geometry.polygons_of(shape):
        holes = [hole for hole in map(Polygon, polygon.interiors) if not _is_sliver(hole)]
        if holes:
            left, bottom, right, top = polygon.bounds
            x = holes[0].representative_point().x
            for half in (shapely.box(left, bottom, x, top), shapely.box(x, bottom, right, top)):
                polygons += _split_at_holes(polygon.intersection(half))
        elif not _is_sliver(polygon):
            polygons.append(Polygon(polygon.exterior))
    return polygons


def _is_sliver(polygon: Polygon) -> bool:
    return bool(2 * polygon.area < _MIN_WIDTH * polygon.length)


def _describe_polygon(polygon: Polygon, part_angle: float, origin: np.ndarray) -> dict[str, Any]:
    """Return the columns of the standard shape that matches `polygon`, or else those of a `polygon` row."""
    (x0, y0), (x1, y1) = shapely.get_coordinates(shapely.oriented_envelope(polygon))[:2]
    for angle in (part_angle, math.degrees(math.atan2(y1 - y0, x1 - x0))):
        row, local = _measure_box(polygon, round(angle, 4) % 90, origin)
        width, height = 2 * np.array(local.bounds[2:])
        radius = local.distance(shapely.Point(width / 2, height / 2)) / (math.sqrt(2) - 1)
        is_fully_round = radius > min(width, height) / 2 - _TOLERANCE
        if local.hausdorff_distance(geometry.rectangle(width, height, radius)) > _TOLERANCE:
            continue
        if is_fully_round:
            return row | {"shape": "circle" if abs(width - height) < _TOLERANCE else "capsule"}
        return row | {"shape": "rectangle", "corner_radius": metres(round(radius, 3)) or None}
    row, local = _measure_box(polygon, round(part_angle, 4) % 360, origin)
    return row | {"shape": "polygon", "outline": _normalize_outline(local)}


def _measure_box(polygon: Polygon, angle: float, origin: np.ndarray) -> tuple[dict[str, Any], Polygon]:
    """Return the columns of the box around `polygon` at `angle`, and `polygon` in the axes of that box."""
    rotated = geometry.moved(polygon, -angle)
    low, high = np.reshape(rotated.bounds, (2, 2))
    centre = (low + high) / 2
    lengths = map(metres, (*(geometry.placed(centre, angle) - origin), *(high - low)))
    row = dict(zip(("x", "y", "width", "height"), lengths, strict=True)) | {"angle": round(angle, 4)}
    return row, geometry.moved(rotated, 0, -centre)


def _normalize_outline(local: Polygon) -> list[float]:
    """Return x and y of each corner as fractions of the bounding box, which is centred on the origin."""
    size, tolerance = 2 * np.array(local.bounds[2:]), _TOLERANCE / 4
    while shapely.get_num_coordinates(simplified := local.normalize().simplify(tolerance)) > limits.PAD_CORNERS:
        tolerance *= 2
    # Snapping, unlike rounding, leaves the polygon valid.
    snapped = shapely.set_precision(shapely.transform(simplified, lambda points: points / size + 0.5), 1e-4)
    largest = max(geometry.polygons_of(snapped), key=lambda polygon: polygon.area)
    return (np.array(largest.normalize().exterior.coords[:-1]).round(4) + 0).ravel().tolist()
