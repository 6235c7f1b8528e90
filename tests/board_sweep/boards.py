"""Seeded small KiCad boards with one powered part, pours, tracks, thermal reliefs and vias. Lengths are in mm."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
from shapely import affinity

import pimcqr

WIDTH, HEIGHT = 24.0, 18.0
COPPER_CONDUCTIVITY, IN_PLANE_CONDUCTIVITY, THROUGH_CONDUCTIVITY = 385.0, 0.8, 0.3
DRILL, PLATING, VIA_DIAMETER = 0.3, 0.025, 0.6
SINK_TEMPERATURE = 333.15  # K, of the left and right edges
STACKUPS = {2: (0.035, 1.51, 0.035), 4: (0.035, 0.2, 0.0175, 1.07, 0.0175, 0.2, 0.035)}

_QFN_OFFSETS = (-0.975, -0.325, 0.325, 0.975)
# x, y, width and height of each pad, and whether the first is a thermal pad.
PACKAGES = {
    "0603": ([(x, 0, 0.8, 0.95) for x in (-0.825, 0.825)], False),
    "1206": ([(x, 0, 1.125, 1.75) for x in (-1.4625, 1.4625)], False),
    "2512": ([(x, 0, 1.225, 3.35) for x in (-2.9625, 2.9625)], False),
    "SOT-23": ([(-1, -0.95, 1.0, 0.6), (-1, 0.95, 1.0, 0.6), (1, 0, 1.0, 0.6)], False),
    "SOIC-8": ([(x, y, 1.95, 0.6) for x in (-2.475, 2.475) for y in (-1.905, -0.635, 0.635, 1.905)], False),
    "DPAK": ([(2.1, 0, 6.4, 5.8), (-4.2, -2.28, 2.2, 1.2), (-4.2, 2.28, 2.2, 1.2)], True),
    "QFN-16": (
        [(0, 0, 2.1, 2.1)]
        + [(side, offset, 0.8, 0.3) for side in (-1.95, 1.95) for offset in _QFN_OFFSETS]
        + [(offset, side, 0.3, 0.8) for side in (-1.95, 1.95) for offset in _QFN_OFFSETS],
        True,
    ),
}


@dataclass(frozen=True)
class GeneratedBoard:
    """The layers are listed from the part's side. Pad 1 is on the pours' net unless `connection` is `isolated`."""

    package: str
    side: str
    angle: int
    connection: str
    junction_resistance: float | None
    pads: list[shapely.Polygon]
    tracks: list[tuple[shapely.LineString, float]]
    vias: list[shapely.Point]
    pours: list[shapely.Geometry]

    @property
    def thicknesses(self):
        return STACKUPS[len(self.pours)]

    @property
    def heated_pads(self):
        return self.pads[:1] if PACKAGES[self.package][1] else self.pads

    @property
    def copper(self):
        rings = [via.buffer(VIA_DIAMETER / 2) for via in self.vias]
        tracks = [line.buffer(width / 2) for line, width in self.tracks]
        outer = shapely.union_all([self.pours[0], *self.pads, *tracks])
        return [shapely.union_all([layer, *rings]) for layer in (outer, *self.pours[1:])]

    def describe(self):
        pour = "no pour" if self.pours[0].is_empty else f"pour, {self.connection}"
        return f"{self.package}, {self.side}, {len(self.pours)} layers, {pour}, {len(self.vias)} vias"


def generate_board(seed):
    """Return a board. Consecutive seeds cycle through `PACKAGES`."""
    rng, package = np.random.default_rng(seed), list(PACKAGES)[seed % len(PACKAGES)]
    boxes, has_thermal_pad = PACKAGES[package]
    angle, centre = int(rng.choice([0, 90, 180, 270])), (np.array([WIDTH, HEIGHT]) / 2 + rng.uniform(-1, 1, 2)).round(2)
    clearance, track_width = rng.choice([0.15, 0.2, 0.3, 0.5]), rng.choice([0.15, 0.25, 0.3])
    connection = str(rng.choice(["isolated", "relief", "solid"]))

    def to_board(shape):
        return shapely.set_precision(affinity.translate(affinity.rotate(shape, angle, (0, 0)), *centre), 1e-4)

    pads = [to_board(shapely.box(x - w / 2, y - h / 2, x + w / 2, y + h / 2)) for x, y, w, h in boxes]
    tracks = []
    for x, y, width, height in boxes[0 if connection == "isolated" and not has_thermal_pad else 1 :]:
        direction = np.array([0, np.sign(y)] if package == "QFN-16" and height > width else [np.sign(x), 0])
        if len(boxes) < 4 or rng.random() < 0.5:
            end = (x, y) + direction * rng.choice([2.0, 3.5])
            tracks.append((to_board(shapely.LineString([(x, y), end])), track_width))
    offsets = [(x, y) for x in (-0.5, 0.5) for y in (-0.5, 0.5)] if has_thermal_pad and rng.random() < 0.6 else []
    vias = [to_board(shapely.Point(boxes[0][0] + x, boxes[0][1] + y)) for x, y in offsets]

    outline = shapely.box(0, 0, WIDTH, HEIGHT)
    foreign = [*pads[1:], *(line.buffer(width / 2).envelope for line, width in tracks)]
    keepout = shapely.union_all(shapely.buffer(foreign, clearance, join_style="mitre"))
    gap = shapely.Polygon() if connection == "solid" else pads[0].buffer(clearance, join_style="mitre")
    if connection == "relief":
        x, y = pads[0].centroid.coords[0]
        gap -= shapely.box(0, y - 0.15, WIDTH, y + 0.15) | shapely.box(x - 0.15, 0, x + 0.15, HEIGHT)
    outer_pour = outline - keepout - gap if rng.random() < 0.85 else shapely.Polygon()
    antipads = [via.buffer(VIA_DIAMETER / 2 + clearance).envelope for via in vias]
    cleared = outline - shapely.union_all(antipads) if vias else outline
    plane = cleared if connection == "isolated" else outline
    return GeneratedBoard(
        package=package,
        side=str(rng.choice(["top", "bottom"])),
        angle=angle,
        connection=connection,
        junction_resistance=[None, 5.0, 40.0][rng.integers(3)],
        pads=pads,
        tracks=tracks,
        vias=vias,
        pours=[outer_pour, plane] if rng.random() < 0.5 else [outer_pour, plane, cleared, plane],
    )


def format_kicad(board):
    """Return the text of a `.kicad_pcb` file, whose y axis points down."""
    names = ["F.Cu", *(f"In{number}.Cu" for number in range(1, len(board.pours) - 1)), "B.Cu"]
    layers = " ".join(f'({31 if name == "B.Cu" else index} "{name}" signal)' for index, name in enumerate(names))
    stackup = " ".join(
        f'(layer "dielectric {index}" (type "core") (thickness {thickness}))'
        if index % 2
        else f'(layer "{names[index // 2]}" (type "copper") (thickness {thickness}))'
        for index, thickness in enumerate(board.thicknesses)
    )
    names = names if board.side == "top" else names[::-1]
    items = [
        f'(version 20221018) (layers {layers} (44 "Edge.Cuts" user)) (setup (stackup {stackup}))',
        f'(gr_rect (start 0 0) (end {WIDTH} {-HEIGHT}) (layer "Edge.Cuts"))',
        _format_footprint(board, names[0]),
    ]
    for line, width in board.tracks:
        (x0, y0), (x1, y1) = line.coords
        items.append(f'(segment (start {x0} {-y0}) (end {x1} {-y1}) (width {width}) (layer "{names[0]}"))')
    for via in board.vias:
        items.append(f'(via (at {via.x} {-via.y}) (size {VIA_DIAMETER}) (drill {DRILL}) (layers "F.Cu" "B.Cu"))')
    for name, pour in zip(names, board.pours, strict=True):
        # A filled polygon has no holes, so the pour is written as triangles.
        for triangle in shapely.get_parts(shapely.constrained_delaunay_triangles(pour)):
            points = " ".join(f"(xy {x:.4f} {-y:.4f})" for x, y in triangle.exterior.coords[:-1])
            items.append(f'(zone (layer "{name}") (filled_areas_thickness no) (filled_polygon (pts {points})))')
    return "(kicad_pcb " + "\n".join(items) + ")"


def _format_footprint(board, layer):
    boxes = PACKAGES[board.package][0]
    first_centre = affinity.rotate(shapely.Point(boxes[0][:2]), board.angle, (0, 0))
    x, y = board.pads[0].centroid.x - first_centre.x, board.pads[0].centroid.y - first_centre.y
    pads = " ".join(
        f'(pad "{number}" smd rect (at {pad_x} {-pad_y} {board.angle}) (size {width} {height}) (layers "{layer}"))'
        for number, (pad_x, pad_y, width, height) in enumerate(boxes, 1)
    )
    position = f"(at {x:.4f} {-y:.4f} {board.angle})"
    return f'(footprint "{board.package}" (layer "{layer}") {position} (property "Reference" "U1") {pads})'


def fill_in_study(path: Path, width: float, height: float) -> Path:
    """Replace the TODOs of an imported study with the conductivities above, and hold its left and right edges."""
    sinks = [{"from": [x / 1000, 0], "to": [x / 1000, height / 1000], "temperature": 60} for x in (0, width)]
    text = path.read_text("utf-8").replace("sinks: TODO", f"sinks: {sinks}")
    laminate = f"conductivity: {IN_PLANE_CONDUCTIVITY}, through_conductivity: {THROUGH_CONDUCTIVITY}"
    text = text.replace("conductivity: TODO, through_conductivity: TODO", laminate)
    path.write_text(text.replace("conductivity: TODO", f"conductivity: {COPPER_CONDUCTIVITY}"), "utf-8")
    return path


def import_board(board, directory: Path) -> Path:
    """Import `board` with 1 W in its part, and return the path of the completed study."""
    (directory / "board.kicad_pcb").write_text(format_kicad(board))
    row = f"U1,constant,1,{board.junction_resistance or ''}"
    (directory / "powers.csv").write_text(f"name,distribution,power,junction_resistance\n{row}\n")
    path = pimcqr.import_layout(directory / "board.kicad_pcb", directory / "study", powers=directory / "powers.csv")
    return fill_in_study(path, WIDTH, HEIGHT)
