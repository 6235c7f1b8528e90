"""One copper layer, including the copper that depends on other items and so is drawn after the whole file is read."""

from typing import NamedTuple

import numpy as np
import shapely
from shapely import Geometry

from pimcqr.io.pcb import geometry
from pimcqr.io.pcb.artwork import Artwork
from pimcqr.io.pcb.geometry import Point
from pimcqr.io.pcb.kicad.graphics import HATCH_FILLS, Graphic, build_hatching


class Conductor(NamedTuple):
    """A track, pad or via: all points within `radius` of `core`."""

    core: Geometry
    radius: float
    net: str


class ZoneFill(NamedTuple):
    ring: np.ndarray
    stroke_width: float
    clearance: float
    net: str


class OptionalRing(NamedTuple):
    """The copper around a hole, which exists only if a zone touches it or a track reaches the bore."""

    shape: Geometry
    bore: Conductor
    lists_zones: bool  # from version 7, the file lists the layers on which a zone connects


class CopperLayer:
    def __init__(self, source: str) -> None:
        self.artwork = Artwork(source)
        self.conductors: list[Conductor] = []
        self.zone_fills: list[ZoneFill] = []
        self.optional_rings: list[OptionalRing] = []
        self.machined_discs: list[tuple[Point, float]] = []  # centre and diameter
        self._graphics: list[Graphic] = []

    def add_graphic(self, graphic: Graphic, net: str, is_track: bool) -> None:
        if not graphic.is_dashed:  # separate dashes conduct no heat along the line
            self.artwork.stroke(graphic.points, graphic.width)
        if graphic.fill == "solid":
            self.artwork.fill([graphic.points])
        if not is_track:
            self._graphics.append(graphic)
        if len(graphic.points) > 1:
            core = geometry.enclosed(graphic.points) if graphic.fill == "solid" else shapely.LineString(graphic.points)
            self.conductors.append(Conductor(core, max(graphic.width, 0) / 2, net))

    def finish_artwork(self) -> list[Point]:
        """Draw the deferred copper, and return the points at which a zone fill overlapped another net."""
        fill_polygons = np.array([shapely.Polygon(fill.ring) for fill in self.zone_fills], dtype=object)
        self._draw_connected_rings(fill_polygons)
        overlaps = self._draw_zone_fills(fill_polygons)
        self._draw_hatching()
        for centre, diameter in self.machined_discs:
            self.artwork.stroke([centre, centre], diameter, dark=False)
        return overlaps

    def _draw_connected_rings(self, fill_polygons: np.ndarray) -> None:
        """Draw only the connected rings: a plane comes closer to a hole with no ring, so a ring would short them."""
        rings = self.optional_rings
        if not rings:
            return
        bores = shapely.STRtree([geometry.widened(ring.bore.core, ring.bore.radius) for ring in rings])
        cores = np.array([conductor.core for conductor in self.conductors], dtype=object)
        connected = set()
        for conductor, index in bores.query(cores, "dwithin", [conductor.radius for conductor in self.conductors]).T:
            if self.conductors[conductor].net == rings[index].bore.net:
                connected.add(index)
        for fill, index in shapely.STRtree([ring.shape for ring in rings]).query(fill_polygons, "intersects").T:
            if self.zone_fills[fill].net == rings[index].bore.net and not rings[index].lists_zones:
                connected.add(index)
        for index in sorted(connected):
            self.artwork.fill(geometry.rings_of(rings[index].shape))

    def _draw_zone_fills(self, fill_polygons: np.ndarray) -> list[Point]:
        """Draw the fills, cleared around other nets: one saved before an item was moved would short that item."""
        conductors = [item for item in self.conductors + [ring.bore for ring in self.optional_rings] if item.net]
        tree = shapely.STRtree([conductor.core for conductor in conductors])
        overlaps = []
        for fill, polygon in zip(self.zone_fills, fill_polygons, strict=True):
            touching = [conductors[index] for index in tree.query(polygon, "intersects")]
            rings = [fill.ring]
            if fill.net and (conflicts := [conductor for conductor in touching if conductor.net != fill.net]):
                margin = fill.clearance + fill.stroke_width / 2
                keepouts = [geometry.widened(conductor.core, conductor.radius + margin) for conductor in conflicts]
                rings = geometry.rings_of(geometry.enclosed(fill.ring).difference(shapely.union_all(keepouts)))
                overlaps += [conductor.core.centroid.coords[0] for conductor in conflicts]
            self.artwork.fill(rings)
            for ring in rings:
                self.artwork.stroke(ring, fill.stroke_width)
        return overlaps

    def _draw_hatching(self) -> None:
        hatched = [graphic for graphic in self._graphics if graphic.fill in HATCH_FILLS]
        if not hatched:
            return
        tree = shapely.STRtree([shapely.MultiPoint(graphic.points) for graphic in self._graphics])
        for graphic in hatched:
            nearby = [self._graphics[index] for index in tree.query(shapely.MultiPoint(graphic.points))]
            hatching = build_hatching(graphic, [neighbour for neighbour in nearby if neighbour is not graphic])
            self.artwork.fill(geometry.rings_of(hatching))
