"""The pads through which a part's heat enters the board: its thermal pad or tab, or else all of them."""

import math
import re
from typing import NamedTuple

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from shapely import Geometry

from pimcqr.io.pcb import geometry
from pimcqr.io.pcb.board import Pad

_DOMINANCE = 1.8  # a thermal pad's area over any pin's; a SOT-223's tab has about 2.5
_TILE_GAP = 0.8  # of the narrower one's width
_LEAST_SHARE = 0.1  # of the area of all the pads
_MECHANICAL_NUMBER = re.compile(r"(MP|MH|MNT|MOUNT\w*|SH|SHLD|SHIELD|SHELL)[-_]?\d*|", re.IGNORECASE)  # or none


class Foot(NamedTuple):
    """The pads that carry a part's heat, and their bounding shape."""

    shape: str
    centre: geometry.Point
    width: float
    height: float
    angle: float
    metal: Geometry


def foot_of(pads: list[Pad], angle: float) -> Foot:
    """`angle` is the part's."""
    lands = sorted(_lands(_select_terminals(pads)), key=lambda land: -land.area)
    thermal = _thermal_pad(lands)
    metal = shapely.union_all(thermal or lands)
    # A footprint may be drawn askew of its own axes.
    (x0, y0), (x1, y1) = shapely.get_coordinates(shapely.oriented_envelope(metal))[:2]
    askew = math.degrees(math.atan2(y1 - y0, x1 - x0))
    if geometry.moved(metal, -askew).envelope.area < 0.8 * geometry.moved(metal, -angle).envelope.area:
        angle = askew
    low, high = np.reshape(geometry.moved(metal, -angle).bounds, (2, 2))
    x, y = geometry.placed((low + high) / 2, angle).tolist()
    width, height = (high - low).tolist()
    is_round = metal.area > 0.98 * math.pi * float(shapely.minimum_bounding_radius(metal)) ** 2
    return Foot("circle" if is_round else "rectangle", (x, y), width, height, angle, metal)


def _select_terminals(pads: list[Pad]) -> list[Pad]:
    """Return `pads` without those that are numbered as mounting or shield pads, unless there are no others.

    S1 is a connector's shield, but a transistor's source if there is also a gate.
    """
    has_gate = any(re.fullmatch(r"G\d*", pad.number) for pad in pads)
    terminals = [
        pad
        for pad in pads
        if not _MECHANICAL_NUMBER.fullmatch(pad.number) and (has_gate or not re.fullmatch(r"S\d+", pad.number))
    ]
    return terminals or pads


def _lands(pads: list[Pad]) -> list[Geometry]:
    """The pads, with those that touch as one, and likewise the tiles of a split pad."""
    numbered: dict[str, list[Geometry]] = {}
    for pad in pads:
        numbered.setdefault(pad.number, []).append(pad.shape)
    lands = []
    for number, shapes in numbered.items():
        pieces = geometry.polygons_of(shapely.union_all(shapes))
        if not number or len(pieces) == 1:
            lands += pieces
            continue
        lands += _tiled(pieces)
    return lands


def _tiled(pieces: list[Geometry]) -> list[Geometry]:
    """Tiles are nearer each other than either is wide. A tab is further than that from the pin that has its number."""
    widths = 4 * shapely.area(pieces) / shapely.length(pieces)
    own, other = shapely.STRtree(pieces).query(pieces, "dwithin", _TILE_GAP * widths)
    reaches = sparse.csr_array((np.ones(len(own)), (own, other)), shape=(len(pieces), len(pieces)))
    count, groups = connected_components(reaches.multiply(reaches.T))
    return [shapely.union_all(np.array(pieces)[groups == group]) for group in range(count)]


def _thermal_pad(lands: list[Geometry]) -> list[Geometry]:
    """The lands that are far larger than the pins, if they lie together. `lands` has the largest first."""
    if len(lands) == 1:
        return lands
    areas = np.array([land.area for land in lands])
    steps = np.flatnonzero(areas[:-1] >= _DOMINANCE * areas[1:])
    if not len(steps):
        return []
    large, pins = lands[: steps[0] + 1], lands[steps[0] + 1 :]
    metal = shapely.union_all(large)
    hull = metal.convex_hull
    # A connector's two anchors are large too, but far apart.
    is_compact = len(large) == 1 or (metal.area > 0.6 * hull.area and not any(map(hull.contains, pins)))
    return large if is_compact and metal.area >= _LEAST_SHARE * areas.sum() else []
