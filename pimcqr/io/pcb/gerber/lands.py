"""Find the lands of one side of a board: the copper that its solder mask and paste layers expose for soldering."""

from collections import defaultdict
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
import shapely
from shapely import Geometry, Polygon

from pimcqr.io.pcb import geometry
from pimcqr.io.pcb.artwork import Artwork
from pimcqr.io.pcb.board import Hole
from pimcqr.io.pcb.gerber.alignment import find_matches
from pimcqr.io.pcb.gerber.netlist import Pin
from pimcqr.io.pcb.gerber.plotting import Flash, Plot
from pimcqr.io.pcb.gerber.spans import MAX_VIA_DRILL
from pimcqr.io.pcb.raster import Frame, draw

_MIN_LAND_AREA = 0.015  # mm²; a ball pad of 0.15 mm has more
_MASK_EXPANSION = 0.2  # mm by which an opening may exceed its pad


class Land(NamedTuple):
    shape: Geometry
    part: str = ""  # from X2's attributes or a netlist
    pin: str = ""
    is_via: bool = False  # or a thin lead's pad, if a netlist labels it

    @property
    def centre(self) -> geometry.Point:
        left, bottom, right, top = self.shape.bounds
        return (left + right) / 2, (bottom + top) / 2


def find_lands(copper: Plot, mask: Plot | None, paste: Plot | None, holes: list[Hole], outline: Polygon) -> list[Land]:
    """Return the lands of `copper`. Without `mask`, every flash but a via's is a land."""
    vias, flashes = _separate_vias(copper.flashes, holes)
    openings, deposits = (_list_openings(plot, flashes, outline) for plot in (mask, paste))
    labelled = [Land(_drop_lines(flash.shape), flash.part, flash.pin) for flash in flashes if flash.part]
    if openings:  # a region may be a pour, or the core of a pad that is drawn with strokes
        shapes = [flash.shape for flash in flashes if not flash.part and not flash.is_region]
    else:
        shapes = [flash.shape for flash in _remove_pours(flashes) if not flash.part]
    lands = labelled + [Land(shape) for shape in geometry.polygons_of(shapely.union_all(shapes))]
    if openings:
        tree = shapely.STRtree(openings)
        lands = [land._replace(shape=_clip_to_openings(land.shape, tree)) for land in lands]
        lands = [land for land in lands if not land.shape.is_empty]
    lands = _add_unflashed_lands(lands, copper.artwork, openings or deposits, deposits, vias, outline)
    bores = shapely.STRtree([geometry.disc(hole.drill + 0.06, hole.start) for hole in holes if not hole.plated])
    lands = [land for land in lands if not len(bores.query(land.shape, "within"))]
    tree = shapely.STRtree([land.shape for land in lands])
    return lands + [Land(via.shape, is_via=True) for via in vias if not len(tree.query(via.shape, "intersects"))]


def label_lands(lands: list[Land], pins: list[Pin]) -> list[Land]:
    """Label the lands at `pins` with their parts. A part with a pin on no land is left unlabelled."""
    points = shapely.points(np.array([pin.centre for pin in pins]).reshape(-1, 2))
    tree = shapely.STRtree([land.shape for land in lands])
    land_indices = dict(tree.query_nearest(points, max_distance=0.1, all_matches=False).T.tolist())
    skipped_parts = {pin.part for index, pin in enumerate(pins) if index not in land_indices}
    skipped_parts |= {land.part for land in lands}
    labels: dict[int, dict[str, str]] = defaultdict(dict)  # pads of two parts may overlap
    for pin_index, land_index in land_indices.items():
        if pins[pin_index].part not in skipped_parts and not lands[land_index].part:
            labels[land_index].setdefault(pins[pin_index].part, pins[pin_index].number)
    labelled = [Land(lands[index].shape, *label) for index, parts in labels.items() for label in parts.items()]
    return labelled + [land for index, land in enumerate(lands) if index not in labels]


def _separate_vias(flashes: list[Flash], holes: list[Hole]) -> tuple[list[Flash], list[Flash]]:
    """Return the vias' pads, and the other flashes."""
    via_centres = np.array([hole.start for hole in holes if hole.drill <= MAX_VIA_DRILL]).reshape(-1, 2)
    is_drilled = find_matches(np.array([flash.centre for flash in flashes]).reshape(-1, 2), via_centres)
    vias: list[Flash] = []
    others: list[Flash] = []
    for flash, has_hole in zip(flashes, is_drilled, strict=True):
        left, bottom, right, top = flash.aperture.shape.bounds
        has_via_shape = right - left < 2 * MAX_VIA_DRILL and abs((right - left) - (top - bottom)) < 0.005
        (vias if has_hole and has_via_shape and not flash.part else others).append(flash)
    return vias, others


def _remove_pours(flashes: list[Flash]) -> list[Flash]:
    """Remove each region that contains another flash."""
    centres = shapely.STRtree([shapely.Point(centre) for centre in {flash.centre for flash in flashes}])
    return [flash for flash in flashes if not flash.is_region or len(centres.query(flash.shape, "contains")) <= 1]


def _list_openings(plot: Plot | None, flashes: list[Flash], outline: Polygon) -> list[Polygon]:
    """Return the openings of a mask or paste layer, or none if it is not aligned with the copper's `flashes`."""
    openings = _convert_to_polygons(plot.artwork, outline) if plot else []
    if not openings or not flashes:
        return openings
    centres = shapely.points([flash.centre for flash in flashes])
    flash_indices, opening_indices = shapely.STRtree(openings).query(centres, "within")
    is_aligned = len(set(flash_indices)) > 0.2 * len(flashes) or len(set(opening_indices)) > 0.5 * len(openings)
    return openings if is_aligned else []


def _convert_to_polygons(artwork: Artwork, outline: Polygon) -> list[Polygon]:
    """Return the connected areas that are drawn on the board."""
    drawn: Geometry = Polygon()
    for level in artwork.levels:
        areas = [reduce(shapely.symmetric_difference, map(geometry.enclosed, rings)) for rings in level.areas]
        strokes = np.reshape(level.strokes, (-1, 5))
        lines = shapely.linestrings(strokes[:, :4].reshape(-1, 2, 2))
        shapes = np.array([*areas, *shapely.buffer(lines, strokes[:, 4])], dtype=object)
        union = shapely.union_all(shapes[shapely.intersects(outline.envelope, shapes)])
        drawn = drawn.union(union) if level.dark else drawn.difference(union)
    return geometry.polygons_of(drawn)


def _clip_to_openings(shape: Geometry, openings: shapely.STRtree) -> Geometry:
    """Return the part of `shape` that the mask exposes. Several windows on one pad count as one."""
    nearby = openings.geometries[openings.query(shape, "intersects")]
    overlaps = shapely.intersection(nearby, shape)
    # The edge of a neighbour's opening does not expose a pad.
    exposed = shapely.union_all(overlaps[shapely.area(overlaps) > 0.3 * np.minimum(shapely.area(nearby), shape.area)])
    if exposed.area > 0.9 * shape.area:
        return shape
    return _drop_lines(shape.intersection(exposed.convex_hull))


def _drop_lines(shape: Geometry) -> Geometry:
    return shapely.MultiPolygon(geometry.polygons_of(shape))


def _add_unflashed_lands(
    lands: list[Land],
    copper: Artwork,
    openings: list[Polygon],
    deposits: list[Polygon],
    vias: list[Flash],
    outline: Polygon,
) -> list[Land]:
    """Add the copper in openings that flashes do not account for: pads drawn as regions or strokes, or on a pour."""
    low, high = np.reshape(outline.bounds, (2, 2))
    frame = Frame.over(low, high - low)
    get_image = cache(lambda: draw(copper, frame))
    land_tree, paste_tree = shapely.STRtree([land.shape for land in lands]), shapely.STRtree(deposits)
    via_tree = shapely.STRtree([via.shape for via in vias])
    added, replaced_indices = [], set()
    for opening in openings:
        if opening.area < 0.25 * opening.convex_hull.area:  # a line, such as the board's outline
            continue
        indices = land_tree.query(opening, "intersects").tolist()
        paste = shapely.union_all(paste_tree.geometries[paste_tree.query(opening, "intersects")]).intersection(opening)
        if indices:
            flashed = shapely.union_all(land_tree.geometries[indices]).buffer(_MASK_EXPANSION / 2)
            if any(lands[index].part for index in indices) or paste.difference(flashed).area <= 0.25 * paste.area:
                continue
        elif paste.is_empty:
            via_pads = shapely.union_all(via_tree.geometries[via_tree.query(opening, "intersects")])
            is_via = opening.difference(via_pads.buffer(_MASK_EXPANSION)).area < 0.2 * opening.area
            is_lettering = opening.area < 0.5 * opening.convex_hull.area
            if is_via or is_lettering:
                continue
        replaced_indices.update(indices)
        added += [Land(shape) for shape in _trace_copper(opening, get_image(), frame)]
    return [land for index, land in enumerate(lands) if index not in replaced_indices] + added


def _trace_copper(opening: Polygon, image: np.ndarray, frame: Frame) -> list[Polygon]:
    """Return the connected areas of copper in `opening`, to the resolution of `image`."""
    pixel_bounds = frame.pixels(np.reshape(opening.bounds, (2, 2))) + np.array([[0], [2]])
    (left, bottom), (right, top) = np.clip(pixel_bounds, 0, [frame.columns, frame.rows]).astype(int)
    rows, columns = np.nonzero(np.diff(np.pad(image[bottom:top, left:right], [(0, 0), (1, 1)]), axis=1))
    runs = shapely.box(columns[::2], rows[::2], columns[1::2], rows[::2] + 1)
    traced = shapely.union_all(runs).simplify(1)
    metal = shapely.transform(traced, lambda pixels: (pixels + np.array([left, bottom])) / frame.density + frame.corner)
    exposed = shapely.make_valid(metal).intersection(opening)
    pieces = [opening] if exposed.area > 0.93 * opening.area else geometry.polygons_of(exposed)
    largest_area = max((piece.area for piece in pieces), default=0)
    return [piece for piece in pieces if piece.area > max(_MIN_LAND_AREA, 0.05 * largest_area)]
