"""The board's shape, from the loose lines of its outline layer."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from shapely import Polygon

from pimcqr.errors import InputError
from pimcqr.io.pcb.geometry import polygons_of
from pimcqr.io.pcb.limits import MAX_EDGES, MAX_SIDE, refuse_above
from pimcqr.listing import listed

_SAME = 0.002  # mm between ends that differ only by rounding
_GAP = 0.1  # mm between loose ends that are meant to meet
_MAX_STROKE_GAP = 0.5  # mm


def board_outline(
    lines: list[np.ndarray],
    contents: np.ndarray,
    source: Path | str,
    place: Callable[[np.ndarray], str],
    stroke_width: float = 0,
) -> tuple[Polygon, list[str]]:
    """The outline with its cut-outs, and warnings. `place` words a point as the user's layout tool shows it.

    The layer may also hold a frame, dimensions or other boards. The board is the loop that holds most of the
    `contents`, which are the centres of pads and vias, as [points, 2]. Ends within `stroke_width` of each other touch.
    """
    refuse_above(MAX_EDGES, len(lines), "lines in the outline", source)
    lines = [line for line in lines if len(line) > 1 and np.ptp(line, axis=0).max() > _SAME]
    if not lines:
        raise InputError(f"{source}: has no outline. Draw the board's edge there, as a closed loop.")
    lines = list({min(line.tobytes(), line[::-1].tobytes()): line for line in lines}.values())  # each once
    max_gap = max(_GAP, min(stroke_width, _MAX_STROKE_GAP) + _SAME)
    network = shapely.union_all([shapely.LineString(line) for line in _joined(lines, max_gap)], grid_size=1e-5)
    faces, bridges, dangles, _ = shapely.polygonize_full(shapely.get_parts(network))
    loose = listed(map(place, _loose_ends([*dangles.geoms, *bridges.geoms])), 4)
    shapes = _shapes(polygons_of(faces))
    held = [int(shapely.contains_xy(shape, *contents.T).sum()) for shape in shapes]
    if loose and 2 * max(held, default=0) <= len(contents):
        raise InputError(f"{source}: the outline does not close. It has loose ends at {loose}. Join them.")
    if not shapes:
        raise InputError(f"{source}: the outline encloses nothing. Draw the board's edge as a closed loop.")
    board = shapes[max(range(len(shapes)), key=lambda index: (held[index], shapes[index].area))]
    if len(contents) and 2 * max(held) <= len(contents):
        raise InputError(
            f"{source}: no loop of the outline holds most of the pads and vias. Give one board, not a panel, "
            "with its parts placed and all its files from the same origin."
        )
    size = np.ptp(shapely.get_coordinates(board), axis=0)
    refuse_above(MAX_SIDE, size.max(), "mm across", source)
    if size.min() < 1:
        raise InputError(
            f"{source}: the outline is {size[0]:.3g} × {size[1]:.3g} mm. Check its unit, and draw it whole."
        )

    notes = []
    if loose:
        notes.append(f"{source}: lines that do not close are left out, at {loose}. If one is a cut-out, close it.")
    if others := [shape for shape, count in zip(shapes, held, strict=True) if count > 1 and shape is not board]:
        places = listed((place(shapely.get_coordinates(shape.centroid)[0]) for shape in others), 4)
        notes.append(f"{source}: the loops around {places} hold pads or vias, but are not taken as part of the board.")
    pieces = [face for face in polygons_of(faces) if face.area > 1 and board.contains(face.point_on_surface())]
    if len(pieces) > 1:
        spot = place(shapely.get_coordinates(min(pieces, key=lambda face: face.area).point_on_surface())[0])
        notes.append(f"{source}: the outline's lines cross or branch around {spot}, which is taken as board. Check it.")
    return board, notes


def _joined(lines: list[np.ndarray], max_gap: float) -> list[np.ndarray]:
    """With ends that nearly meet made to meet."""
    ends = np.array([line[[0, -1]] for line in lines]).reshape(-1, 2)
    points, index = np.unique(ends.round(4), axis=0, return_inverse=True)
    ends = _merged(points, _SAME)[index.ravel()]
    # Only loose ends reach further, or a curve drawn as tiny lines would shrink to a point.
    points, index, counts = np.unique(ends, axis=0, return_inverse=True, return_counts=True)
    for gap in (_GAP, max_gap):
        _, merged_index = np.unique(points, axis=0, return_inverse=True)
        is_loose = np.bincount(merged_index.ravel(), counts)[merged_index.ravel()] == 1
        if is_loose.any():
            points[is_loose] = _merged(points[is_loose], gap)
    pairs = points[index.ravel()].reshape(-1, 2, 2)
    return [np.vstack([first, line[1:-1], last]) for line, (first, last) in zip(lines, pairs, strict=True)]


def _merged(points: np.ndarray, reach: float) -> np.ndarray:
    """Each point moved onto the first of its cluster."""
    distances, neighbours = KDTree(points).query(points, k=4, distance_upper_bound=reach)
    own, nth = np.nonzero(np.isfinite(distances))
    links = coo_array((np.ones(len(own)), (own, neighbours[own, nth])), shape=(len(points), len(points)))
    clusters = connected_components(links, directed=False)[1]
    return points[np.unique(clusters, return_index=True)[1][clusters]]


def _loose_ends(open_lines: list[shapely.LineString]) -> np.ndarray:
    """Those of the longest lines first. A stub where two lines overshoot their corner does not count."""
    chains = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(open_lines)))
    chains = sorted((chain for chain in chains if chain.length > 5 * _GAP), key=lambda chain: -chain.length)
    return np.array([chain.coords[end] for chain in chains for end in (0, -1)]).reshape(-1, 2)


def _shapes(faces: list[Polygon]) -> list[Polygon]:
    """Each closed loop, less the loops inside it."""
    outer = polygons_of(shapely.union_all([Polygon(face.exterior) for face in faces]))
    inner = [Polygon(ring) for face in faces for ring in face.interiors]
    loops = np.array([Polygon(loop.exterior) for loop in outer] + inner, dtype=object)
    tree = shapely.STRtree(loops)
    shapes = []
    for loop in loops:
        inside = [other for other in loops[tree.query(loop, "contains")] if other.area < loop.area]
        shapes += polygons_of(loop.difference(shapely.union_all(inside)) if inside else loop)
    return shapes


def rounded_cutouts(outline: Polygon) -> list[tuple[tuple[float, float], float]]:
    """The centre and the width of each that is a circle or a short slot."""
    found = []
    for cutout in map(Polygon, outline.interiors):
        length = 2 * float(shapely.minimum_bounding_radius(cutout))
        # A slot's area is w·l − (1 − π/4)·w².
        corners = 1 - np.pi / 4
        width = (length - np.sqrt(max(length**2 - 4 * corners * cutout.area, 0))) / (2 * corners)
        perimeter = 2 * (length - width) + np.pi * width
        if length < 2.5 * width and abs(cutout.length / perimeter - 1) < 0.01:
            found.append(((cutout.centroid.x, cutout.centroid.y), float(width)))
    return found
