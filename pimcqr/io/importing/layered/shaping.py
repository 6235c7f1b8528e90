"""A board's geometry as a study has it: in metres from the lower left corner, with its copper as pixels."""

import io
import math
from itertools import count, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from PIL import Image
from shapely import Polygon

from pimcqr.errors import InputError
from pimcqr.io.importing.footprints import Body, body_of
from pimcqr.io.importing.layered.pad_rows import build_pad_rows, metres
from pimcqr.io.pcb import geometry
from pimcqr.io.pcb.artwork import Artwork
from pimcqr.io.pcb.board import SCREW_HOLES, Board, Hole, MountingHole, Pad, Part
from pimcqr.io.pcb.feet import Foot, foot_of
from pimcqr.io.pcb.limits import MAX_MOUNTS, refuse_above
from pimcqr.io.pcb.outline import rounded_cutouts
from pimcqr.io.pcb.raster import Frame, draw
from pimcqr.io.study_file.part_tables import POWER_COLUMNS
from pimcqr.listing import listed

_LEAST_CUTOUT = 1.0  # mm; a smaller bare hole only takes copper away
_SCREW_HEAD = 1.75  # across, over its hole's diameter
_LONGEST_LEADS = 6.0  # mm, on both sides of a package together
_EPOXY_CONDUCTIVITY = 0.3  # W/(m·K) of non-conductive via fill, the least conductive kind
_PROBE_BODY = Body("rectangle", 0.5e-3, 0.5e-3)  # of an unpowered part whose pads and size are unknown


class Shaping:
    """Warnings are added to the board's."""

    def __init__(self, board: Board, source: Path) -> None:
        self.board, self.source = board, source
        low, high = np.reshape(board.outline.bounds, (2, 2))
        self.frame = Frame.over(low, high - low)
        self.size = [metres(side) for side in high - low]
        self.edge = Polygon(board.outline.exterior)
        self.faces = {"top": self._drawn(0), "bottom": self._drawn(-1)}
        self.holes = self._holes()
        self.outline = self._drilled_outline()

    def point(self, point: geometry.Point) -> list[float]:
        return [metres(value) for value in point - self.frame.corner]

    def ring(self, ring: shapely.LinearRing) -> list[list[float]]:
        """From its leftmost point, so that a ring that has not changed is written as before."""
        points = [self.point(point) for point in Polygon(ring).normalize().exterior.simplify(1e-4).coords]
        return [point for point, after in pairwise(points) if point != after]

    def image(self, layer: int) -> bytes:
        """A PNG of one bit a pixel."""
        faces = {0: self.faces["top"], len(self.board.coppers) - 1: self.faces["bottom"]}
        metal = (faces[layer] if layer in faces else self._drawn(layer)) & self._material(layer)
        if not metal.any():
            self.board.notes.append(f"{self.board.coppers[layer].artwork.source}: has no copper on the board.")
        file = io.BytesIO()
        Image.fromarray(metal[::-1]).save(file, "PNG")
        return file.getvalue()

    def _drawn(self, layer: int) -> np.ndarray:
        return draw(self.board.coppers[layer].artwork, self.frame)

    def _holes(self) -> list[Hole]:
        """Each once, and known to be plated or not."""
        holes: dict[object, Hole] = {}
        for hole in self.board.holes:
            span = None if hole.span == (0, len(self.board.coppers) - 1) else hole.span
            key = (*(round(value, 3) for value in (*hole.start, *hole.end)), span)
            if key not in holes or hole.drill > holes[key].drill:
                plated = self._is_ringed(hole) if hole.plated is None else hole.plated
                holes[key] = hole._replace(plated=plated, span=span)
        return list(holes.values())

    def _is_ringed(self, hole: Hole) -> bool:
        """A maker plates the holes that have copper right up to them, on both faces."""
        if hole.span not in (None, (0, len(self.board.coppers) - 1)):
            return True
        rim = _bore(hole, margin=0.03).exterior
        points = shapely.get_coordinates(rim)
        return all(self.frame.at(face, points).mean() > 0.5 for face in self.faces.values())

    def _drilled_outline(self) -> Polygon:
        bores = [_bore(hole) for hole in self.holes if not hole.plated and hole.drill >= _LEAST_CUTOUT]
        pieces = geometry.polygons_of(self.board.outline.difference(shapely.union_all(bores))) if bores else []
        largest = max(pieces, key=lambda piece: piece.area, default=None)
        # Holes that trim the board's box, or cut it apart, are for breaking it from a panel.
        if largest and np.allclose(largest.bounds, self.edge.bounds, rtol=0, atol=1e-5):
            return largest
        return self.board.outline

    def _material(self, layer: int) -> np.ndarray:
        """The pixels that are on the board, and in no hole through that layer."""
        artwork = Artwork(str(self.source))
        artwork.fill(geometry.rings_of(self.outline))
        for hole in self.holes:
            if hole.span is None or hole.span[0] <= layer <= hole.span[1]:
                artwork.stroke([hole.start, hole.end], hole.drill, dark=False)
        return draw(artwork, self.frame)

    def vias(self) -> list[dict[str, Any]]:
        names = [copper.name for copper in self.board.coppers]
        rows, beside = [], 0
        for hole in self.holes:
            if not hole.plated:
                continue
            first, last = hole.span or (0, -1)
            for centre in _barrels(hole):
                if shapely.contains_xy(self.outline, *centre):
                    x, y = self.point(centre)
                    rows.append({"x": x, "y": y, "drill": metres(hole.drill), "from": names[first], "to": names[last]})
                    if hole.filled:
                        rows[-1]["fill"] = _EPOXY_CONDUCTIVITY
                elif not shapely.dwithin(self.edge, shapely.Point(centre), hole.drill):  # not half a hole in an edge
                    beside += 1
        if beside:
            self.board.notes.append(
                f"{self.source}: {beside:,} plated holes lie off the board, and are left out. Check its outline."
            )
        return sorted(rows, key=lambda row: (row["x"], row["y"]))

    def mounts(self, earlier: dict[str, geometry.Point]) -> list[dict[str, Any]]:
        """`earlier` has the last import's mounts' places, so that one with no name of its own keeps that one's."""
        holes = list(self.board.mounting_holes)
        for centre, across in rounded_cutouts(self.board.outline):
            if SCREW_HOLES[0] <= round(across, 1) <= SCREW_HOLES[1]:
                holes.append(MountingHole(centre, across))
        refuse_above(MAX_MOUNTS, len(holes), "mounting holes", self.source)
        distinct: list[MountingHole] = []
        for hole in holes:
            if not shapely.dwithin(self.edge, shapely.Point(hole.centre), hole.drill / 2):
                where = f"({hole.centre[0]:.2f}, {hole.centre[1]:.2f}) mm"
                self.board.notes.append(
                    f"{self.source}: the hole {hole.name or where} is off the board: it is no mount."
                )
            elif all(math.dist(hole.centre, other.centre) > hole.drill / 2 for other in distinct):
                distinct.append(hole)
        distinct.sort(key=lambda hole: (round(hole.centre[1]), hole.centre[0]))
        places = [self.point(hole.centre) for hole in distinct]
        mounts = []
        for name, (x, y), hole in zip(_mount_names(distinct, places, earlier), places, distinct, strict=True):
            across = metres(hole.pad if hole.pad > 1.25 * hole.drill else round(_SCREW_HEAD * hole.drill, 1))
            mounts.append({"name": name, "shape": "circle", "x": x, "y": y, "width": across, "height": across})
        return mounts

    def build_part_rows(
        self, parts: list[Part], powers: dict[str, dict[str, Any]]
    ) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
        """Return the geometry of each part as a row of components.csv, and the rows of pads.csv.

        `powers` has each part's row of the table of powers, whose `width` and `height` are in the part's own axes.
        """
        rows, pad_rows, guessed, missing = [], [], [], []
        for part in parts:
            row: dict[str, Any] = {"name": part.name, "side": part.side, "footprint": part.footprint}
            is_resized = bool(powers[part.name].keys() & {"width", "height"})
            if pads := self._get_pads_on_board(part):
                foot = foot_of(pads, part.angle)
                rows.append(row | self._shape(foot, part.angle if is_resized else None))
                pad_rows += build_pad_rows(part._replace(pads=pads), foot.metal, self.frame.corner)
                if part.guessed:
                    guessed.append(f"{part.name} ({foot.width:.1f} × {foot.height:.1f} mm)")
                continue
            x, y = self.point(part.centre)
            row |= {"x": x, "y": y, "angle": part.angle}
            if _is_unpowered(powers[part.name]):  # its shape only selects the temperature that is reported
                row |= (body_of(part.footprint) or _PROBE_BODY)._asdict()
            else:
                missing.append(part.name)
            rows.append(row)
        if guessed:
            self.board.notes.append(
                f"{self.source}: does not say which pads are these parts', so they are told from their places: "
                f"{listed(guessed)}. Look at each in the picture from `pimcqr check`, and correct pads.csv."
            )
        if missing:
            self.board.notes.append(
                f"{self.source}: no pads were found for {listed(missing)}. In components.csv, give each the position "
                "and size of the pad that carries its heat. If several do, give the box around them, and list them "
                "in pads.csv."
            )
        return rows, pad_rows

    def _get_pads_on_board(self, part: Part) -> list[Pad]:
        """Return the pads of `part` clipped to the outline, or none if they were guessed and are implausible."""
        pads = [pad._replace(shape=pad.shape.intersection(self.edge)) for pad in part.pads]
        pads = [pad for pad in pads if pad.shape.area > 0]
        if not pads and (part.pads or not shapely.intersects_xy(self.edge, *part.centre)):
            raise InputError(
                f"{self.source}: {part.name} lies off the board, so its heat would be lost. Place it on the board, "
                "or delete its row from the table."
            )
        body = body_of(part.footprint)
        return [] if pads and part.guessed and body and _outgrows(pads, body) else pads

    def _shape(self, foot: Foot, own_angle: float | None) -> dict[str, Any]:
        width, height, angle = foot.width, foot.height, round(foot.angle, 4) % 180
        if own_angle is not None:
            angle = own_angle
        elif angle >= 90:
            width, height, angle = height, width, round(angle - 90, 4)
        x, y = self.point(foot.centre)
        return {"shape": foot.shape, "x": x, "y": y, "width": metres(width), "height": metres(height), "angle": angle}


def _is_unpowered(row: dict[str, Any]) -> bool:
    """Return whether a row of the table of powers gives a power, and that power is always 0."""
    powers = [row[column] for column in POWER_COLUMNS if row.get(column) is not None]
    return bool(powers) and not np.hstack(powers).any()


def _outgrows(pads: list[Pad], body: Body) -> bool:
    """Whether pads that were guessed reach too far beyond the package to be its own."""
    reach = 2 * shapely.minimum_bounding_radius(shapely.union_all([pad.shape for pad in pads]))
    return bool(reach > 1000 * math.hypot(body.width, body.height) + _LONGEST_LEADS)


def _bore(hole: Hole, margin: float = 0) -> Polygon:
    return geometry.widened(shapely.MultiPoint([hole.start, hole.end]).convex_hull, hole.drill / 2 + margin)


def _barrels(hole: Hole) -> list[geometry.Point]:
    """A plated slot is a row of round holes with no more wall than it has."""
    number = max(1, min(100, int(math.dist(hole.start, hole.end) / (2 * hole.drill))))
    shares = (np.arange(number)[:, None] + 0.5) / number
    return [(x, y) for x, y in ((1 - shares) * hole.start + shares * hole.end).tolist()]


def _mount_names(holes: list[MountingHole], places: list[list[float]], earlier: dict[str, geometry.Point]) -> list[str]:
    given = [hole.name for hole in holes]
    names = [name if given.count(name) == 1 and name[-1:].isdigit() else "" for name in given]
    pairs = [
        (math.dist(place, old), index, name) for index, place in enumerate(places) for name, old in earlier.items()
    ]
    for _, index, name in sorted(pairs):
        if not names[index] and name not in names and name.startswith("mount_"):
            names[index] = name
    numbered = (f"mount_{number}" for number in count(1))
    fresh = (name for name in numbered if name not in names and name not in earlier)
    return [name or next(fresh) for name in names]
