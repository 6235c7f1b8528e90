"""Detection of constructs that the reader does not implement and that can move or remove copper.

The tables list the keywords that are either read or known not to affect the result. Text, dimensions and similar
annotations can only add copper, so omitting them is conservative.
"""

import re

from pimcqr.io.pcb.kicad.expressions import Node, Quoted

_IGNORED_ITEMS = """
    barcode constraint dimension embedded_files fp_text fp_text_box generated gr_text gr_text_box grid_item group image
    point property table target
"""
_PAD_SHAPE = """
    chamfer chamfer_ratio clearance offset options primitives rect_delta roundrect_rratio shape size tenting
    thermal_bridge_angle thermal_bridge_width thermal_gap thermal_width zone_connect
"""
_COMMON = "layer layers locked net solder_mask_margin status tstamp uuid"
_DRILLED = f"""
    {_COMMON} at back_post_machining backdrill drill front_post_machining keep_end_layers padstack remove_unused_layers
    size teardrops tenting tertiary_drill zone_layer_connections
"""
_KEYWORDS = {
    "board": f"{_IGNORED_ITEMS} general layers net_class setup",
    "footprint": f"""
        {_IGNORED_ITEMS} {_COMMON} at autoplace_cost180 autoplace_cost90 clearance descr generator_version
        jumper_pad_groups model net_tie_pad_groups path private_layers solder_paste_margin solder_paste_margin_ratio
        solder_paste_ratio stackup tags tedit thermal_gap thermal_width transform variant version zone_connect
    """,
    "transform": "rotate scale translate",
    "graphic": f"{_COMMON} angle center end fill mid pts radius start stroke width",
    "stroke": "color type width",
    "via": f"{_DRILLED} capping covering filling free plugging start_end_only",
    "pad": f"""
        {_DRILLED} {_PAD_SHAPE} die_delay die_length pinfunction pintype property sim_electrical_type
        solder_paste_margin solder_paste_margin_ratio
    """,
    "drill": "offset",
    "options": "anchor clearance",
    "padstack": "layer mode",
    "padstack layer": _PAD_SHAPE,
    "filled_polygon": "island layer pts",
}
_KNOWN_CHILDREN = {parent: frozenset(keywords.split()) for parent, keywords in _KEYWORDS.items()}
_GEOMETRY = ("at", "center", "drill", "pts", "start", "translate")
_NUMBER = re.compile(r"[-+]?[\d.]+")


class UnsupportedConstructError(Exception):
    """`node` may change the copper. The message is the `keyword` at fault, by default the node's kind."""

    def __init__(self, node: Node, keyword: str = "") -> None:
        super().__init__(keyword or node.kind)
        self.node = node


def check_item(item: Node, parent: str, copper_names: list[str]) -> None:
    """Reject an unread child of a `parent` ("board" or "footprint") that may have copper, a hole or a board edge."""
    if item.kind in _KNOWN_CHILDREN[parent]:
        return
    nodes = list(item.walk_tree())
    layers = item.get_layers() or {layer for node in nodes for layer in node.get_layers()}
    if item.find_child("drill"):
        affects_copper = True
    elif layers:
        affects_copper = any(layer.endswith(".Cu") or layer in ("Edge.Cuts", *copper_names) for layer in layers)
    elif parent == "footprint":  # any number may be part of a placement
        affects_copper = any(map(_NUMBER.fullmatch, _collect_bare_arguments(item)))
    else:
        affects_copper = any(node.kind in _GEOMETRY for node in nodes)
    if affects_copper:
        raise UnsupportedConstructError(item)


def check_attributes(node: Node, parent: str) -> None:
    """Reject an unknown attribute of the copper item `node`, unless it is disabled or holds only descriptive text."""
    for child in node.children:
        if child.kind not in _KNOWN_CHILDREN[parent]:
            arguments = [word for descendant in child.walk_tree() for word in descendant.words[1:]]
            is_enabled = not arguments or not set(_collect_bare_arguments(child)) <= {"no", "none"}
            if is_enabled or any(word.endswith(".Cu") for word in arguments):
                raise UnsupportedConstructError(child)
        elif parent == "padstack" and child.kind == "layer":
            check_attributes(child, "padstack layer")
        elif child.kind in ("drill", "options", "padstack", "stroke"):
            check_attributes(child, child.kind)


def check_keyword(node: Node, keyword: str, supported: tuple[str, ...]) -> str:
    """Return `keyword`, a value in `node`, if it is one of `supported`."""
    if keyword not in supported:
        raise UnsupportedConstructError(node, f"{node.kind} {keyword}".strip())
    return keyword


def _collect_bare_arguments(root: Node) -> list[str]:
    nodes = [node for node in root.walk_tree() if node.kind != "uuid"]
    return [word for node in nodes for word in node.words[1:] if not isinstance(word, Quoted)]
