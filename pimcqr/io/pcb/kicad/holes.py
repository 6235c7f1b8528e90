"""The holes of pads and vias, and the machining that shortens their barrels."""

import math

import numpy as np
import shapely

from pimcqr.io.pcb import geometry
from pimcqr.io.pcb.board import Hole
from pimcqr.io.pcb.geometry import Point
from pimcqr.io.pcb.kicad.constructs import check_keyword
from pimcqr.io.pcb.kicad.expressions import Node
from pimcqr.io.pcb.text import bounded


def read_pad_hole(pad: Node, centre: Point, angle: float) -> Hole | None:
    kind = check_keyword(pad, pad.get_word(2), ("smd", "connect", "thru_hole", "np_thru_hole"))
    sizes = [bounded(float(word)) for word in pad.get_values("drill") if word != "oval"]
    if kind in ("smd", "connect") or not sizes or min(sizes) <= 0:
        return None
    width, height, drill = sizes[0], sizes[-1], min(sizes)
    travel = shapely.MultiPoint([(side * (width - drill) / 2, side * (height - drill) / 2) for side in (-1, 1)])
    start, end = (point.coords[0] for point in geometry.moved(travel, angle, centre).geoms)
    return Hole(start, end, drill, plated=kind == "thru_hole")


def read_via_hole(via: Node, root: Node, setup: Node | None, span: tuple[int, int] | None) -> Hole:
    """Return the hole of `via`, with defaults from the board `root` and its `setup`."""
    centre = via.require_child("at").get_point()
    drill = via.get_number("drill", 0) or _get_net_class_drill(via, root)
    if drill <= 0:
        raise ValueError("it has no `drill`")
    filling = via.get_text("filling")
    if filling in ("", "none"):
        filling = (setup or via).get_text("filling")
    return Hole(centre, centre, drill, True, span, filled=filling == "yes")


def _get_net_class_drill(via: Node, root: Node) -> float:
    """Return the drill of the net class of `via`, which version 5 omits from the via itself."""
    net_names = {net.get_word(1): net.get_word(2) for net in root.find_children("net")}
    net_name, classes = net_names.get(via.get_text("net")), root.find_children("net_class")
    matches = [group for group in classes for net in group.find_children("add_net") if net.get_word(1) == net_name]
    return (matches or classes or [via])[0].get_number("uvia_drill" if "micro" in via.words else "via_drill", 0)


def read_machining(node: Node, drill: float, names: list[str], pitches: list[float]) -> dict[int, float]:
    """Return, by layer index, the diameter that a back-drill, counterbore or countersink of `node` removes.

    `names` are the copper layers from the top, and `pitches` the distances between them in mm.
    """
    diameters: dict[int, float] = {}
    for backdrill in node.find_children("backdrill", "tertiary_drill"):
        ends = [names.index(layer) for layer in backdrill.get_values("layers") if layer in names]
        if len(ends) != 2 or not {0, len(names) - 1} & set(ends):
            raise ValueError(f"the `layers` of its `{backdrill.kind}` are not an outer and another copper layer")
        for index in range(min(ends), max(ends) + 1):  # the second layer is the last that is cut
            diameters[index] = max(diameters.get(index, drill), backdrill.get_number("size"))
    for recess in node.find_children("front_post_machining", "back_post_machining"):
        is_conical = check_keyword(recess, recess.get_word(1), ("counterbore", "countersink")) == "countersink"
        taper = 2 * math.tan(math.radians(recess.get_number("angle", 90) / 2)) if is_conical else 0
        max_depth = recess.get_number("depth", math.inf if is_conical else 0)
        depths = np.cumsum([0, *pitches])
        for index, depth in enumerate(depths if recess.kind.startswith("front") else depths[-1] - depths):
            diameter = recess.get_number("size", 0) - taper * depth
            if depth < max_depth and diameter > drill:
                diameters[index] = max(diameters.get(index, drill), diameter)
    return diameters


def shorten_barrel(hole: Hole, machined_layers: set[int], layer_count: int) -> Hole:
    """Return `hole` without the plating on `machined_layers`. A barrel on fewer than two layers joins nothing."""
    first, last = hole.span or (0, layer_count - 1)
    remaining = [index for index in range(first, last + 1) if index not in machined_layers]
    return hole._replace(span=(remaining[0], remaining[-1])) if len(remaining) > 1 else hole._replace(plated=False)
