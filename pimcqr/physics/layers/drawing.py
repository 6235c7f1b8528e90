"""What is at each pixel of a board's planes: laminate, metal, or a *terminal*, which is all at one temperature.

The terminals are the islands of the components' feet, and the vias' barrels where they pass through laminate.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pimcqr.errors import InputError
from pimcqr.physics.layers.feet import Foot, merge_masks
from pimcqr.physics.layers.grading import Grading
from pimcqr.physics.layers.runs import Lattice, Runs
from pimcqr.study.geometry import find_passive_components, layers_through, polygon_of, region_of
from pimcqr.study.pads import build_pad_polygon, group_heated_pads
from pimcqr.study.schema import Board, Component, Pad, Shape, Study

LAMINATE, METAL, TERMINAL = 0, 1, 2  # each terminal of a plane has a value of its own, from this one up

_PITCH = 25e-6  # m: a quarter of the narrowest usual track
_FEWEST_PIXELS, _MOST_PIXELS = 1_000_000, 64_000_000
# Pixels of a via's ring, within its wall and outside it: enough to be unbroken, and to reach its pad.
_RING_INSIDE, _RING_OUTSIDE = 1.5, 0.5


class Drawing:
    def __init__(self, study: Study, lattice: Lattice | None = None, *, is_format_3: bool = False) -> None:
        """`is_format_3` reproduces the mesh of runs stored in that format.

        There, all metal in any component's shape is one terminal, and the laminates have no extra steps.
        """
        board = study.board
        self.board, self.components, self.lattice = board, study.components, lattice or _lattice(board)
        self.is_format_3, self.passive_names = is_format_3, set() if is_format_3 else find_passive_components(study)
        self.grading = Grading({}) if is_format_3 else Grading.from_study(study)
        self.on_board = self.lattice.region(region_of(board)) if board.is_shaped else Runs.everywhere(1)
        self.via_centres = np.reshape([(via.x, via.y) for via in board.vias], (-1, 2))
        self.via_radii = np.array([via.drill / 2 for via in board.vias]).clip(self.lattice.pitch.max())
        spans: dict[tuple[str | None, str | None], range] = {}
        for via in board.vias:
            if (via.start, via.end) not in spans:
                spans[via.start, via.end] = layers_through(board, via)
        self.via_layers = [spans[via.start, via.end] for via in board.vias]
        self._drawn: dict[object, Runs] = {}

    def metal_layer(self, index: int) -> Runs:
        """With a ring of metal for each via's wall, and on the board's faces with the feet."""
        if index not in self._drawn:
            drawn = self._metal(index)
            for side, outermost in self._faces.items():
                if index == outermost:
                    drawn = drawn.beneath(self._terminals(side))
            self._drawn[index] = drawn
        return self._drawn[index]

    def laminate(self, layers: Sequence[int]) -> Runs:
        """A plane within one laminate or between two."""
        vias = self._vias_in(layers)
        key = vias.tobytes()
        if key not in self._drawn:
            radii = self.via_radii[vias] + _RING_OUTSIDE * self.lattice.pitch.max()
            self._drawn[key] = self.lattice.discs(self.via_centres[vias], radii, TERMINAL + vias)
        return self._drawn[key]

    def under(self, shape: Shape) -> Runs:
        """1 on the board beneath a shape. One that holds no pixel's centre has the pixel at its own."""
        runs = self._rasterize(polygon_of(shape), shape.x, shape.y)
        if not runs.values.any():
            name = getattr(shape, "name", None) or "a mount"
            raise InputError(f"board: {name}, at ({shape.x:g}, {shape.y:g}), barely touches it. Move it further on.")
        return runs

    def bearing(self, mount: Shape, side: str) -> Runs:
        """Where a mount touches: not in the holes, unless there is nothing else beneath it."""
        whole, vias = self.under(mount), self._vias_in([self._faces[side]])
        vias = vias[shapely.dwithin(polygon_of(mount), shapely.points(self.via_centres[vias]), self.via_radii[vias])]
        solid = whole.outside(self.lattice.discs(self.via_centres[vias], self.via_radii[vias]))
        return solid if solid.values.any() else whole

    @cached_property
    def entries(self) -> list[Runs]:
        """Where each component's heat enters its side: its foot, or with no metal there its whole shape."""
        return [
            merge_masks(foot.islands, self.lattice) if foot.islands else self.under(component)
            for component, foot in zip(self.components, self.feet, strict=True)
        ]

    @cached_property
    def feet(self) -> list[Foot]:
        """For each component, the metal of its pads or, if it has none, the metal inside its shape."""
        pads = group_heated_pads(self.board)
        return [self._build_foot(component, pads.get(component.name)) for component in self.components]

    def _build_foot(self, component: Component, pads: list[Pad] | None) -> Foot:
        layer_index = self._faces[component.side or "top"]
        if not self.board.layers[layer_index].is_metal:
            return Foot([])
        is_passive = component.name in self.passive_names
        if pads:
            masks = [self._rasterize(build_pad_polygon(pad), pad.x, pad.y) for pad in pads]
            pad_metal = [self._get_metal_in(mask, layer_index) for mask in masks]
            return Foot.from_pads(pads, pad_metal, self.lattice, is_passive)
        metal = self._get_metal_in(self.under(component), layer_index)
        if self.is_format_3 and metal.values.any():
            return Foot([metal])
        return Foot.from_shape(component, metal, self.lattice, is_passive)

    def _get_metal_in(self, mask: Runs, layer_index: int) -> Runs:
        return self._metal(layer_index).window(*self.lattice.extent(mask)).within(mask) if mask.values.any() else mask

    def _rasterize(self, polygon: shapely.Polygon, x: float, y: float) -> Runs:
        """Return the board's pixels in `polygon`, or the pixel at (`x`, `y`) if it contains no pixel's centre."""
        runs = self.lattice.region(polygon)
        if not runs.values.any():
            pixel = self.lattice.pixel_at(np.array([x]), np.array([y]))
            runs = Runs.of_spans(pixel, pixel + 1)
        return runs.within(self.on_board)

    @property
    def _faces(self) -> dict[str, int]:
        return {"top": 0, "bottom": len(self.board.layers) - 1}

    def _terminals(self, side: str) -> Runs:
        """Each island of an isothermal foot is a terminal, and those that overlap are one."""
        spans = [
            self.lattice.get_spans(island)
            for component, foot in zip(self.components, self.feet, strict=True)
            if (component.side or "top") == side and foot.is_isothermal
            for island in foot.islands
        ]
        if not spans:
            return Runs.everywhere(0)
        starts, stops = np.hstack(spans)
        owners = np.arange(len(spans)).repeat([each.shape[1] for each in spans])
        shown = Runs.of_spans(starts, stops, owners).at(starts)
        sharing = sparse.coo_array((np.ones(len(owners)), (owners, shown)), shape=(len(spans), len(spans)))
        return Runs.of_spans(starts, stops, TERMINAL + connected_components(sharing, directed=False)[1][owners])

    def _metal(self, index: int) -> Runs:
        key = "metal", index
        if key not in self._drawn:
            layer, vias = self.board.layers[index], self._vias_in([index])
            assert layer.bitmap or not isinstance(layer.copper, str), "read when the study was loaded"
            copper = self.lattice.resampled(layer.bitmap.unpacked()) if layer.bitmap else None
            centres, radii, pitch = self.via_centres[vias], self.via_radii[vias], self.lattice.pitch.max()
            bores = self.lattice.discs(centres, np.maximum(radii - _RING_INSIDE * pitch, 0))
            rings = self.lattice.discs(centres, radii + _RING_OUTSIDE * pitch).outside(bores)
            self._drawn[key] = (copper or Runs.everywhere(METAL if layer.copper else LAMINATE)).beneath(rings)
        return self._drawn[key]

    def _vias_in(self, layers: Sequence[int]) -> np.ndarray:
        return np.flatnonzero([any(layer in through for layer in layers) for through in self.via_layers])


def _lattice(board: Board) -> Lattice:
    """The finest image's own pixels, or whole fractions of them, so that no track or gap changes its width."""
    area, pitch = board.size[0] * board.size[1], _PITCH
    while area / pitch**2 > _MOST_PIXELS:
        pitch *= 2
    while area / pitch**2 < _FEWEST_PIXELS:
        pitch /= 2
    shapes = [layer.bitmap.shape for layer in board.layers if layer.bitmap]
    rows, columns = max(shapes, key=math.prod, default=(1, 1))
    counts = [
        max(round(side / count / pitch), 1) * count for side, count in zip(board.size, (columns, rows), strict=True)
    ]
    return Lattice(board.size, *counts)
