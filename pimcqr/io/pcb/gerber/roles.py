"""Classify a set's Gerber and drill files by their headers, or else by their names, and order the copper layers."""

import filecmp
import os
import re
from pathlib import Path
from typing import NamedTuple

from pimcqr.errors import InputError
from pimcqr.io.pcb.gerber.drills import is_excellon, plating_in
from pimcqr.io.pcb.gerber.plotting import is_gerber
from pimcqr.io.pcb.limits import MAX_LAYERS, refuse_above
from pimcqr.io.pcb.text import read_start
from pimcqr.listing import listed

RENAMING = (
    "End the top's name with .gtl, the inner layers' with .g1, .g2 and so on downwards, the bottom's with .gbl and the "
    "outline's with .gko, or export them as Gerber X2"
)
COPPER_KINDS = ("top", "inner", "bottom")
BOTTOM_ALIASES = (16, 64)  # Eagle, Proteus and Fusion number the bottom layer so, whatever the layer count

_SUFFIXES = {
    "top": r"gtl|cmp|top",
    "bottom": r"gbl|sol|bot",
    "inner": r"(?:g|gp|gl|ly|in|l)\d+l?",
    "outline": r"gko|gml|outline|oln|dim|mil|gm1?",
    "drill": r"drl|xln",
    "top_mask": r"gts|stc|smt|stoptop",
    "bottom_mask": r"gbs|sts|smb|stopbot",
    "top_paste": r"gtp|crc|spt|pastetop",
    "bottom_paste": r"gbp|crs|spb|pastebot",
    "other": r"g[tb][oa]|gp[tb]|g[dgm]\d+|gd[dl]|gcl|pl[cs]|ss[tb]|as[tb]|fab|posi(?:top|bot)",
}
_TOP, _BOTTOM = r"top|toplayer|front|primary|prm", r"bot|bottom|bottomlayer|back|secondary|sec"
_MASK, _PASTE = r"mask|\bresist\b|\bsm\b", r"paste|stencil|cream"
_COPPER_WORDS = r"(?: (?:copper|cu|layer|side|art|l \d+|\d+))*"
_NUMBERED_LAYER = r"\b(in|inner|internal|l|lyr|layer|mid|signal|plane) (\d+)\b"
# Such a name says both copper and documentation, as `inner1_fab` does, so only the file's content can decide.
_AMBIGUOUS_NAME = (
    r"(?!.*(?:mask|paste|silk|dri?l|map|draw|assy|assembly))"
    r"(?=.*\b(?:fab|user|custom|document)\b).*\b(?:in|inner|internal|l|lyr|mid|signal|plane) \d+\b.*"
)
# Matched against the words of a name, in this order.
_NAMES = {
    "unknown": _AMBIGUOUS_NAME,
    "top_paste": rf"(?=.*(?:{_PASTE})).*\b(?:{_TOP}|f)\b.*|.*\bsp[tc]\b.*",
    "bottom_paste": rf"(?=.*(?:{_PASTE})).*\b(?:{_BOTTOM}|b)\b.*|.*\bsp[bs]\b.*",
    "top_mask": rf"(?=.*(?:{_MASK})).*\b(?:{_TOP}|f)\b.*|.*\bsm[tc]\b.*",
    "bottom_mask": rf"(?=.*(?:{_MASK})).*\b(?:{_BOTTOM}|b)\b.*|.*\bsm[bs]\b.*",
    "other": rf".*(?:{_MASK}|{_PASTE}|silk|legend|overlay|assy|assembly|adhes|courtyard|crtyd|drawing|notes).*"
    r"|.*\b(?:custom|document|keepout|keep out)\b.*|.*\bmech(?:anical)? layer \d+"
    r"|.*\b(?:fab|user|map|drill|margin|glue|ss[tbcs]?|[tb]slk)\b.*",
    "outline": r".*(?:outl+ine|profile|edge cuts|contour|\bborder\b|\bboundary\b).*",
    "top": rf".*\b(?:f cu|{_TOP}){_COPPER_WORDS}",
    "bottom": rf".*\b(?:b cu|{_BOTTOM}){_COPPER_WORDS}",
    "inner": rf".*{_NUMBERED_LAYER}.*",
}
# Matched against X2's FileFunction, or against the design layers that Allegro lists in its header.
_HEADERS = {
    "outline": r"FileFunction,Profile",
    "drill": r"FileFunction,(?:Plated|NonPlated|MixedPlating)",
    "top": r"Layer: +ETCH/TOP\*",
    "bottom": r"Layer: +ETCH/BOTTOM\*",
    "top_mask": r"FileFunction,Soldermask,Top|Layer: +PIN/SOLDERMASK_TOP",
    "bottom_mask": r"FileFunction,Soldermask,Bot|Layer: +PIN/SOLDERMASK_BOTTOM",
    "top_paste": r"FileFunction,Paste,Top|Layer: +PIN/PASTEMASK_TOP",
    "bottom_paste": r"FileFunction,Paste,Bot|Layer: +PIN/PASTEMASK_BOTTOM",
}


class Role(NamedTuple):
    kind: str  # a key of _SUFFIXES, "unknown" or "unreadable"
    number: int | None = None  # of a copper layer
    numbering: str = ""  # the scheme of `number`; "stack" counts the top as 1


def classify_files(paths: list[Path]) -> dict[Path, Role]:
    """Return the role of each Gerber or drill file among `paths`, without duplicates."""
    headers: dict[Path, str] = {}
    for path in paths:
        if not any(other.name == path.name and filecmp.cmp(other, path, shallow=False) for other in headers):
            headers[path] = read_header(path)
    gerber_paths = [path for path, header in headers.items() if is_gerber(header)]
    # The project's name is no evidence: `drill_press-L2.gbr` is a copper layer.
    common_prefix = os.path.commonprefix([path.stem for path in gerber_paths])  # noqa: RUF071 (names, not paths)
    project_name = re.sub(r"[^\W_]*$", "", common_prefix)
    roles = {}
    for path, header in headers.items():
        if path in gerber_paths:
            roles[path] = classify_gerber(path, header, project_name)
        elif is_excellon(header):
            roles[path] = Role("drill")
        elif re.fullmatch(r"\.(?:gtl|gbl|gp?\d+|drl|xln)", path.suffix.lower()) and plating_in(path.stem) is not False:
            roles[path] = Role("unreadable")
    return roles


def read_header(path: Path) -> str:
    """Return the start of the file, or an empty string if it is a zip, cannot be opened or is too large."""
    try:
        header = read_start(path)
    except InputError:
        return ""
    return "" if header.startswith("PK\x03\x04") else header


def classify_gerber(path: Path, header: str, project_name: str = "") -> Role:
    """Return the role of a Gerber file whose text starts with `header` and whose name starts with `project_name`."""
    if copper := re.search(r"TF\.FileFunction,Copper,L(\d{1,3}),(\w+)", header):
        return Role({"Top": "top", "Bot": "bottom"}.get(copper[2], "inner"), int(copper[1]), "stack")
    suffix, words = path.suffix[1:].lower(), split_words(path.stem)
    kind = _match_kind(_SUFFIXES, suffix) or _match_kind(_NAMES, split_words(path.stem.removeprefix(project_name)))
    if kind is None and _match_kind(_NAMES, words) in COPPER_KINDS:
        kind = _match_kind(_NAMES, words)
    stated_kinds = [kind for kind, pattern in _HEADERS.items() if re.search(pattern, header, re.IGNORECASE)]
    if len(stated_kinds) == 1 and not (kind == "other" and stated_kinds[0] in COPPER_KINDS):
        return Role(stated_kinds[0])
    if re.search(r"TF\.FileFunction,(?!Copper)", header) and kind != "outline":
        return Role("other")
    order = re.search(r"Layer_Physical_Order=(\d{1,3})", header)  # Altium's
    if order and kind in ("inner", "bottom"):
        return Role(kind, int(order[1]), "stack")
    if kind != "inner":
        return Role(kind or "unknown")
    if re.fullmatch(_SUFFIXES["inner"], suffix) and not re.search(r"\bl \d+$", words):
        return Role(kind, int(re.findall(r"\d+", suffix)[0]), re.sub(r"\d+", "", suffix))
    numbering, number = re.findall(_NUMBERED_LAYER, words)[-1]
    return Role(kind, int(number), numbering)


def _match_kind(patterns: dict[str, str], text: str) -> str | None:
    return next((kind for kind, pattern in patterns.items() if re.fullmatch(pattern, text)), None)


def split_words(name: str) -> str:
    """Return `EtchLayerTop` as `etch layer top`, and `copper_l2` as `copper l 2`."""
    return " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", name[-100:])).lower()


def select_paths(roles: dict[Path, Role], *kinds: str) -> list[Path]:
    return [path for path, role in roles.items() if role.kind in kinds]


def order_copper_layers(roles: dict[Path, Role], suffix_order: list[str], source: Path) -> list[Path]:
    """Return the copper layers' files from top to bottom. `suffix_order` is from Altium's .LDP file, if any."""
    inner = sorted(select_paths(roles, "inner"), key=lambda path: roles[path].number or 0)
    refuse_above(MAX_LAYERS, len(inner) + 2, "copper layers", source)
    numbers = [roles[path].number or 0 for path in inner]
    numberings = {roles[path].numbering for path in inner}
    is_consecutive = numbers == list(range(1, len(inner) + 1))
    outer = {side: select_paths(roles, side) for side in ("top", "bottom")}
    if is_consecutive and numberings <= {"l", "lyr", "layer"}:  # every layer may be named by its number alone
        if not outer["top"] and not outer["bottom"] and len(inner) > 1:
            return inner
        if not outer["top"] and inner:
            outer["top"], inner, numbers = inner[:1], inner[1:], numbers[1:]
    for side, paths in outer.items():
        if len(paths) > 1:
            raise InputError(
                f"{source}: {list_names(paths)} each look like the {side} copper. Keep one board's files only."
            )
        if not paths:
            raise InputError(f"{source}: none of {list_names(list(roles))} is known as the {side} copper. {RENAMING}.")
    suffixes = [path.suffix[1:].lower() for path in inner]
    if sorted(suffixes) == sorted(suffix_order[1:-1]):
        inner = [inner[suffixes.index(suffix)] for suffix in suffix_order[1:-1]]
    elif len(set(numbers)) < len(numbers) or (len(numberings) > 1 and not is_consecutive):
        raise InputError(
            f"{source}: the order of {list_names(inner)} cannot be told. Append each one's layer number to its name, "
            "with 1 for the top, as in board_L2.gp1 and board_L3.g1."
        )
    stated_count = max((role.number or 0 for role in roles.values() if role.numbering == "stack"), default=0)
    if stated_count > len(inner) + 2 and stated_count not in BOTTOM_ALIASES:
        raise InputError(
            f"{source}: has files for {len(inner) + 2} of at least {stated_count} copper layers. Add the rest."
        )
    return [*outer["top"], *inner, *outer["bottom"]]


def list_names(paths: list[Path]) -> str:
    return listed((path.name for path in paths), 6)
