"""A `.kicad_pcb` file as a board."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import shapely
from shapely import Geometry

from pimcqr.errors import InputError
from pimcqr.io.pcb import geometry
from pimcqr.io.pcb.board import SCREW_HOLES, Board, Copper, Hole, MountingHole, Part
from pimcqr.io.pcb.geometry import Point
from pimcqr.io.pcb.kicad import footprints
from pimcqr.io.pcb.kicad.constructs import UnsupportedConstructError, check_attributes, check_item, check_keyword
from pimcqr.io.pcb.kicad.expressions import Node, format_location, parse_document
from pimcqr.io.pcb.kicad.graphics import GRAPHICS, read_graphic, read_points, read_ring
from pimcqr.io.pcb.kicad.holes import read_machining, read_pad_hole, read_via_hole, shorten_barrel
from pimcqr.io.pcb.kicad.layer import Conductor, CopperLayer, OptionalRing, ZoneFill
from pimcqr.io.pcb.kicad.pads import build_pad_shape, get_padstack_entry
from pimcqr.io.pcb.kicad.stackup import compute_layer_pitches, read_copper_names, read_thicknesses
from pimcqr.io.pcb.limits import MAX_HOLES, MAX_LAYERS, refuse_above
from pimcqr.io.pcb.outline import board_outline
from pimcqr.io.pcb.text import read_start, read_text
from pimcqr.listing import listed, printable

_MIN_VERSION, _MAX_VERSION = 4, 20260831  # the formats of KiCad 4, and of a development build after KiCad 10
_UNSTROKED_ZONES = 20250210  # from this format on, a zone no longer says that its fill is exact
_FOOTPRINT_FRAME_ZONES = 20260616  # from this format on, a footprint's zones are in its own coordinates
_DEFAULT_CLEARANCE = 0.2  # mm, of KiCad's default net class
_REFILL = "In KiCad, fill all zones (press B), and save"
_EXPORT = "Export Gerber X2, drill and pick-and-place files from KiCad (File > Fabrication Outputs)"


def is_kicad(path: Path) -> bool:
    return path.is_file() and (path.suffix.lower() == ".kicad_pcb" or _has_kicad_header(read_start(path)))


def _has_kicad_header(text: str) -> bool:
    return re.match(r"\s*\(\s*kicad_pcb\b", text) is not None


def read_kicad(path: Path) -> Board:
    text = read_text(path)
    if not _has_kicad_header(text):
        remedy = "Run `git lfs pull`" if text.startswith("version https://git-lfs") else "Save it again from KiCad"
        raise InputError(f"{path}: does not start with `(kicad_pcb`, so it is not a KiCad board. {remedy}.")
    return _Reader(path, text).read_board()


def _format_point(point: Point | np.ndarray) -> str:
    """Return `point` as KiCad displays it. Negating y would display 0 as −0.00."""
    return f"({point[0]:.2f}, {0 - point[1]:.2f}) mm"


class _Reader:
    def __init__(self, path: Path, text: str) -> None:
        self.path, self.text = path, text
        self.root = parse_document(text, path)
        with self._locate_errors(self.root):
            self.version = int(self.root.require_child("version").get_word(1))
            if self.version < _MIN_VERSION:
                raise ValueError("it is older than KiCad 4")
            self.names = read_copper_names(self.root, self.version)
            refuse_above(MAX_LAYERS, len(self.names), "copper layers", path)
            self.foils, self.laminates = read_thicknesses(self.root, self.names)
            self.thickness = (self.root.find_child("general") or self.root).get_number("thickness", 0)
        self.pitches = compute_layer_pitches(self.foils, self.laminates, self.thickness)
        self.setup = self.root.find_child("setup")
        self.layers = {name: CopperLayer(f"{path}, layer {printable(name)}") for name in self.names}
        self.edges: list[np.ndarray] = []
        self.holes: list[Hole] = []
        self.parts: list[Part] = []
        self.mounting_holes: list[MountingHole] = []
        self.centres: list[Point] = []  # of pads and vias
        self.empty_zones: list[str] = []
        self.has_fills = False

    def read_board(self) -> Board:
        for node in self.root.children:
            with self._locate_errors(node):
                self._read_item(node)
        centres = np.array(self.centres).reshape(-1, 2)
        outline, notes = board_outline(self.edges, centres, f"{self.path}, layer Edge.Cuts", _format_point)
        with self._locate_errors(self.root):
            notes += self._finish_layers()
        if self.version > _MAX_VERSION:
            notes.append(
                f"{self.path}: its format, {self.version}, is newer than {_MAX_VERSION}, the last that is known. "
                f"{_EXPORT}, and compare the two imports."
            )
        artworks = [layer.artwork for layer in self.layers.values()]
        return Board(
            kind="a KiCad board",
            outline=outline,
            coppers=list(map(Copper, self.names, artworks, self.foils)),
            laminates=self.laminates,
            holes=self.holes,
            parts=self.parts,
            mounting_holes=self.mounting_holes,
            thickness=self.thickness if self.thickness > 0 else None,
            notes=notes,
        )

    @contextmanager
    def _locate_errors(self, node: Node) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except UnsupportedConstructError as error:
            raise InputError(
                f"{format_location(error.node.offset, self.text, self.path)}: `{printable(str(error)[:60])}` is not "
                f"supported, and may move or remove copper. {_EXPORT}, and import those."
            ) from None
        except (ValueError, shapely.errors.ShapelyError) as error:
            raise InputError(
                f"{format_location(node.offset, self.text, self.path)}: this `{printable(node.kind[:20])}` cannot be "
                f"read ({printable(str(error)[:100])}). Open the board in KiCad, and save it again."
            ) from None

    def _finish_layers(self) -> list[str]:
        """Draw each layer's deferred copper, and return warnings about the zones."""
        warnings = []
        if zones := listed(self.empty_zones, 4):
            if not self.has_fills:
                raise InputError(
                    f"{self.path}: its zones were never filled, so their copper is unknown: {zones}. {_REFILL}."
                )
            # KiCad leaves a zone empty if others cover it, or if nothing connects to it.
            warnings.append(
                f"{self.path}: these zones are not filled, so they add no copper: {zones}. {_REFILL}, to be sure."
            )
        overlaps = [
            f"{_format_point(point)} on {printable(name)}"
            for name, layer in self.layers.items()
            for point in layer.finish_artwork()
        ]
        if overlaps:
            warnings.append(
                f"{self.path}: its zone fills are out of date. They overlap other nets, and were cleared there: "
                f"{listed(overlaps, 4)}. {_REFILL}."
            )
        return warnings

    def _read_item(self, node: Node) -> None:
        if node.kind in GRAPHICS:
            self._read_graphic(node, 0, (0, 0))
        elif node.kind == "via":
            self._read_via(node)
        elif node.kind == "zone":
            self._read_zone(node, 0, (0, 0))
        elif node.kind in ("module", "footprint"):
            self._read_footprint(node)
        else:
            check_item(node, "board", self.names)

    def _get_copper_layers(self, node: Node) -> list[str]:
        """Return the names of the copper layers of `node`, from the top."""
        layers = node.get_layers()
        if "*.Cu" in layers:
            return self.names
        if layers & {"F.Cu", "F&B.Cu"}:
            layers.add(self.names[0])
        if layers & {"B.Cu", "F&B.Cu"}:
            layers.add(self.names[-1])
        if "*In.Cu" in layers:
            layers.update(self.names[1:-1])
        return [name for name in self.names if name in layers]

    def _read_graphic(self, node: Node, angle: float, offset: Point) -> None:
        layers, is_edge = self._get_copper_layers(node), "Edge.Cuts" in node.get_layers()
        if not layers and not is_edge:
            return
        graphic = read_graphic(node)
        graphic = graphic._replace(points=geometry.placed(graphic.points, angle, offset))
        if is_edge:
            self.edges.append(graphic.points)
        for layer in layers:
            self.layers[layer].add_graphic(graphic, node.get_net(), is_track=node.kind in ("segment", "arc"))

    def _read_zone(self, zone: Node, angle: float, offset: Point) -> None:
        """Read the stored fill. The zone's settings only govern how KiCad computed it, so unknown ones are ignored."""
        layers = self._get_copper_layers(zone)
        if not layers or zone.find_child("keepout"):
            return
        # Version 5 stores a fill shrunk by half the minimum width, and strokes its border with that width.
        is_stroked = zone.get_text("filled_areas_thickness") != "no" and self.version < _UNSTROKED_ZONES
        width = zone.get_number("min_thickness", 0)
        clearance = max((zone.find_child("connect_pads") or zone).get_number("clearance", 0), _DEFAULT_CLEARANCE)
        for node in zone.children:
            if node.kind == "filled_polygon":
                check_attributes(node, node.kind)
                ring = geometry.placed(read_ring(node), angle, offset)
                fill = ZoneFill(ring, width if is_stroked else 0, clearance, zone.get_net())
                for layer in self._get_copper_layers(node) if node.find_child("layer") else layers[:1]:
                    self.layers[layer].zone_fills += [fill] if len(ring) > 3 else []
            elif node.kind == "fill_segments":
                for segment in node.find_children("pts"):
                    self.layers[(self._get_copper_layers(node) or layers)[0]].artwork.stroke(
                        read_points(segment), width
                    )
            elif node.kind != "polygon" and any(descendant.kind == "pts" for descendant in node.walk_tree()):
                raise UnsupportedConstructError(node)
        if zone.find_children("filled_polygon", "fill_segments"):
            self.has_fills = True
        elif (polygon := zone.find_child("polygon")) and len(border := read_ring(polygon)):
            net = printable(zone.get_text("net_name") or zone.get_net()) or "no net"
            corner = _format_point(geometry.placed(border[0], angle, offset))
            self.empty_zones.append(f"{net} on {printable(' and '.join(layers))} with a corner at {corner}")

    def _read_via(self, via: Node) -> None:
        check_attributes(via, "via")
        via_types = {check_keyword(via, word, ("blind", "buried", "micro", "locked")) for word in via.words[1:]}
        layers, span = self.names, None
        if via_types - {"locked"}:
            if len(ends := self._get_copper_layers(via)) < 2:
                raise ValueError("its `layers` are not two of the board's copper layers")
            span = self.names.index(ends[0]), self.names.index(ends[-1])
            layers = self.names[span[0] : span[1] + 1]
        hole = read_via_hole(via, self.root, self.setup, span)
        self._add_hole(via, hole)
        self.centres.append(hole.centre)
        bore = Conductor(shapely.Point(hole.centre), hole.drill / 2, via.get_net())
        for name in layers:
            layer = self.layers[name]
            diameter = get_padstack_entry(via, name, name in self.names[1:-1]).get_number("size")
            if via.has_flag("start_end_only") and name in layers[1:-1]:
                layer.conductors.append(bore)
            elif _has_optional_ring(via, name, layers):
                lists_zones = bool(via.find_child("zone_layer_connections"))
                layer.optional_rings.append(OptionalRing(geometry.disc(diameter, hole.centre), bore, lists_zones))
            else:
                layer.artwork.stroke([hole.centre, hole.centre], diameter)
                layer.conductors.append(bore._replace(radius=max(diameter, 0) / 2))
        if hole.drill >= SCREW_HOLES[0]:
            self.mounting_holes.append(MountingHole(hole.centre, hole.drill, via.get_number("size")))

    def _add_hole(self, node: Node, hole: Hole) -> None:
        diameters = read_machining(node, hole.drill, self.names, self.pitches)
        for index, diameter in diameters.items():
            self.layers[self.names[index]].machined_discs.append((hole.centre, diameter))
        self.holes.append(shorten_barrel(hole, set(diameters), len(self.names)) if diameters and hole.plated else hole)
        refuse_above(MAX_HOLES, len(self.holes), "holes", self.path)

    def _read_footprint(self, footprint: Node) -> None:
        centre, angle = footprints.read_footprint_placement(footprint)
        first_edge, first_hole = len(self.edges), len(self.holes)
        shapes: dict[str, dict[Node, Geometry]] = {name: {} for name in self.names}
        has_pads = bool(footprint.find_child("pad"))  # logos have none, and many points
        for node in footprint.children:
            with self._locate_errors(node):
                if node.kind in GRAPHICS:
                    self._read_graphic(node, angle, centre)
                    for layer in self._get_copper_layers(node) if has_pads else []:
                        shapes[layer][node] = geometry.moved(read_graphic(node).build_shape(), angle, centre)
                elif node.kind == "zone" and self.version >= _FOOTPRINT_FRAME_ZONES:
                    self._read_zone(node, angle, centre)
                elif node.kind == "zone":
                    self._read_zone(node, 0, (0, 0))
                elif node.kind == "pad":
                    for layer, shape in self._read_pad(node, angle, centre).items():
                        shapes[layer][node] = shape
                else:
                    check_item(node, "footprint", self.names)
        copper = {"top": shapes[self.names[0]], "bottom": shapes[self.names[-1]]}
        side, far_side = (
            ("bottom", "top") if self.names[-1] in self._get_copper_layers(footprint) else ("top", "bottom")
        )
        pads = footprints.select_soldered_pads(footprint, copper[side], side)
        if not pads and (far_pads := footprints.select_soldered_pads(footprint, copper[far_side], far_side)):
            side, pads = far_side, far_pads  # its heat enters where it is soldered
        part = Part(
            name=footprints.read_reference(footprint),
            side=side,
            centre=centre,
            angle=angle,
            pads=pads,
            footprint=printable(footprint.get_word(1)),
            fitted="dnp" not in footprint.get_values("attr"),
        )
        self.parts.append(part)
        pad_shapes = [shape for node, shape in copper[side].items() if node.kind == "pad"]
        self.mounting_holes += footprints.find_mounting_holes(
            part, pad_shapes, self.holes[first_hole:], draws_outline=len(self.edges) > first_edge
        )

    def _read_pad(self, pad: Node, footprint_angle: float, offset: Point) -> dict[str, Geometry]:
        """Add `pad` to the board, and return its shape by copper layer."""
        layers = self._get_copper_layers(pad)
        if not layers and not pad.find_child("drill"):  # a paste or mask aperture
            return {}
        check_attributes(pad, "pad")
        centre, angle = footprints.read_pad_placement(pad, footprint_angle, offset)
        hole = read_pad_hole(pad, centre, angle)
        if hole:
            self._add_hole(pad, hole)
            if not hole.plated and min(pad.require_child("size").get_pair()) <= hole.drill:
                return {}
        entries = {name: get_padstack_entry(pad, name, name in self.names[1:-1]) for name in layers}
        shapes = {entry: geometry.moved(build_pad_shape(entry), angle, centre) for entry in set(entries.values())}
        rings = {entry: geometry.rings_of(shape) for entry, shape in shapes.items()}
        for name, entry in entries.items():
            layer = self.layers[name]
            if hole and _has_optional_ring(pad, name, layers):
                bore = Conductor(shapely.MultiPoint([hole.start, hole.end]).convex_hull, hole.drill / 2, pad.get_net())
                lists_zones = bool(pad.find_child("zone_layer_connections"))
                layer.optional_rings.append(OptionalRing(shapes[entry], bore, lists_zones))
            else:
                layer.artwork.fill(rings[entry])
                layer.conductors.append(Conductor(shapes[entry], 0, pad.get_net()))
        if layers:
            self.centres.append(centre)
        return {name: shapes[entry] for name, entry in entries.items() if rings[entry]}


def _has_optional_ring(node: Node, layer: str, layers: list[str]) -> bool:
    """Return whether the pad or via `node`, which spans `layers`, has a ring on `layer` only if it is connected."""
    if not node.has_flag("remove_unused_layers") or layer in node.get_values("zone_layer_connections"):
        return False
    return not (node.has_flag("keep_end_layers") and layer in (layers[0], layers[-1]))
