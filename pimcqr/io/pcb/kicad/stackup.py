"""The copper layers' names and order, and the thicknesses of the stack-up."""

from pimcqr.io.pcb.kicad.expressions import Node
from pimcqr.io.pcb.text import bounded

_RENUMBERED = 20240000  # version 9 numbers its layers anew, with the bottom as 2
_DEFAULT_THICKNESS = 1.6  # mm


def read_copper_names(root: Node, version: int) -> list[str]:
    """Return the names from top to bottom. Version 5 lets a user rename layers, so there they are found by number."""
    names = {int(layer.kind): layer.get_word(1) for layer in root.require_child("layers").children}
    if version < _RENUMBERED:
        coppers = [names[number] for number in sorted(names) if number < 32 and not _is_user(names[number])]
    else:
        coppers = [names[number] for number in sorted(names) if names[number].endswith(".Cu")]
    if len(set(coppers)) != len(coppers) or len(coppers) < 2:
        raise ValueError("its `layers` do not name a top and a bottom copper layer, each once")
    return sorted(coppers, key=lambda name: name == "B.Cu")


def _is_user(name: str) -> bool:
    """Scripts write version 9's numbers under an older version."""
    return name.startswith(("F.", "B.", "User.", "Edge.", "Dwgs.", "Cmts.", "Eco")) and not name.endswith(".Cu")


def read_thicknesses(root: Node, coppers: list[str]) -> tuple[list[float | None], list[float | None]]:
    """Return the thickness in mm of each of `coppers`, and of each laminate between them; None where unspecified."""
    stackup = (root.find_child("setup") or root).find_child("stackup")
    metal: dict[str, float] = {}
    laminate: dict[str, float] = {}
    above = ""
    for layer in stackup.find_children("layer") if stackup else []:
        # A dielectric of several plies has a thickness for each.
        thickness = sum(bounded(float(ply.get_word(1))) for ply in layer.find_children("thickness"))
        if layer.get_word(1) in coppers:
            above = layer.get_word(1)
            metal[above] = thickness
        elif layer.get_word(1).startswith("dielectric"):
            laminate[above] = laminate.get(above, 0) + thickness
    if list(metal) != coppers:  # absent, or left from another number of layers
        metal, laminate = {}, {}
    return [_get_thickness(metal, name) for name in coppers], [_get_thickness(laminate, name) for name in coppers[:-1]]


def _get_thickness(thicknesses: dict[str, float], name: str) -> float | None:
    return thicknesses[name] if thicknesses.get(name, 0) > 0 else None


def compute_layer_pitches(foils: list[float | None], laminates: list[float | None], thickness: float) -> list[float]:
    """Return the distance in mm between adjacent copper layers. With no stack-up, KiCad spaces them evenly."""
    even_pitch = (thickness or _DEFAULT_THICKNESS) / len(laminates)
    return [
        (foil or 0) + laminate if laminate else even_pitch for foil, laminate in zip(foils, laminates, strict=False)
    ]
