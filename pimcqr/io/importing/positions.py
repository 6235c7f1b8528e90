"""Where a layout tool says the parts are: pick-and-place files, and HotSpot's floorplans."""

import math
import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from pimcqr.errors import InputError, Problems
from pimcqr.io.importing.footprints import body_of
from pimcqr.io.pcb.gerber.roles import read_header, split_words
from pimcqr.io.tables import read_records
from pimcqr.io.tables.cells import number_in, text_of
from pimcqr.io.tables.formats import open_sheets, read_text
from pimcqr.io.tables.header import Header, find_headers
from pimcqr.io.tables.limits import MAX_RECORDS, refuse_above
from pimcqr.io.tables.names import Names
from pimcqr.io.tables.sheet import Sheet
from pimcqr.io.tables.unit_names import known_unit
from pimcqr.io.tables.vocabulary import UNIT_WORDS
from pimcqr.listing import listed
from pimcqr.units import METRES

NAME_HEADINGS = ("ref", "designator", "refdes", "reference")
_HEADINGS = {
    "name": NAME_HEADINGS,
    "x": ("posx", "center-x", "centre-x", "mid x", "sym_x"),
    "y": ("posy", "center-y", "centre-y", "mid y", "sym_y"),
    "angle": ("rot", "rotation", "rotate", "sym_rotate"),
    "side": ("layer", "tb", "sym_mirror"),
    "footprint": ("package", "comp_package"),
    "part": ("val", "value", "comment"),
}
_ALIASES = {heading: column for column, headings in _HEADINGS.items() for heading in headings}
_NUMBERS, _TEXT, _REQUIRED = ("x", "y", "angle"), ("name", "side", "footprint", "part"), ("name", "x", "y")
# By the first letter. KiCad has also written Front and F.Cu, and Allegro writes YES for a mirrored part.
_SIDES = {"t": "top", "f": "top", "n": "top", "b": "bottom", "y": "bottom"}
EAGLE_SIDES = {".mnt": "top", ".mnb": "bottom"}
NO_UNIT = "names no unit, so its positions are taken as millimetres"
_EAGLE_ROW = re.compile(r"\S+(?:[ \t]+-?\d+(?:\.\d+)?){3}[ \t]+\S.*")
SIZE_ACROSS_LEADS = "the footprint's name gives the size across the leads, not the body's"
_STATED_UNIT = re.compile(rf"(?:{UNIT_WORDS})(?: used)? ?[:=][\s,]*([a-z]+)", re.IGNORECASE)


@dataclass(frozen=True)
class Positions:
    kind: str
    parts: list[dict[str, Any]]  # rows of a components table, in metres from the file's own origin
    unit: str  # of the file's lengths
    notes: list[str]
    outline: np.ndarray | None = None  # the lower left and upper right corners, if the file has them
    from_kicad: bool = False
    states_unit: bool = True


def read_positions(path: Path) -> Positions | None:
    """None if the file is of neither kind."""
    if unit := find_allegro_unit(path):
        return _read_allegro(path, unit)
    sheets = open_sheets(path, ())
    header = header_among(sheets)
    if header:
        return _pick_and_place(path, header)
    if is_eagle_placement(path):
        return _eagle(path)
    return _floorplan(path) if sheets and sheets[0].delimiter else None


def is_eagle_placement(path: Path) -> bool:
    """Return whether the file has the extension or the rows of Eagle's and Fusion's headerless format."""
    if path.suffix.lower() in EAGLE_SIDES:
        return True
    rows = read_header(path).strip().splitlines()[:100]
    has_eagle_rows = all(_EAGLE_ROW.fullmatch(row.strip()) for row in rows) and any(row[:1].isalpha() for row in rows)
    # A floorplan's rows are similar, but have only numbers after the name.
    return (
        has_eagle_rows
        and path.suffix.lower() != ".flp"
        and 2 * sum(_is_block(row.split()) for row in rows) <= len(rows)
    )


def infer_side(path: Path) -> str | None:
    """Return the side in the extension of `path`, or else the last one in its name."""
    words = re.findall(r"\b(?:top|front|bot|bottom|back)\b", split_words(path.stem))
    return EAGLE_SIDES.get(path.suffix.lower(), _SIDES[words[-1][0]] if words else None)


def header_among(sheets: list[Sheet]) -> Header | None:
    headers = find_headers(sheets, Names(_NUMBERS, _TEXT, _REQUIRED, _ALIASES))
    return headers[0] if headers and len(headers[0].found) > 2 else None


def _pick_and_place(path: Path, header: Header) -> Positions:
    optional = (*_TEXT[1:], "angle")
    records = read_records(
        path,
        text=_TEXT,
        numbers=_NUMBERS,
        required=_REQUIRED,
        lenient=optional,
        aliases=_ALIASES,
        warn_of_ignored=False,
    )
    above = (",".join(map(text_of, cells)) for _, cells in islice(header.sheet.rows(), min(header.number, 100)))
    gap = " " if header.sheet.delimiter == " " else ","
    stated = next((known_unit(m[1]) for line in above if (m := _STATED_UNIT.search(line.replace(",", gap)))), None)
    named = {unit for unit in (records.units.get("x"), records.units.get("y"), stated) if unit}
    if len(named) > 1 or not named <= METRES.keys():
        raise InputError(f"{path}: gives its positions in {' and '.join(sorted(named))}. Use one unit, such as mm.")
    unit = min(named, default="mm")
    parts = [_part(row, unit) for row in records.rows]
    if records.units.get("angle") == "rad":
        for part in parts:
            if "angle" in part:
                part["angle"] = math.degrees(part["angle"])
    notes = list(records.warnings)
    if not named:
        _require_millimetres(path, parts)
        notes.append(f"{path}: {NO_UNIT}, KiCad's default.")
    if spans := [part["name"] for part in parts if re.match(r"[A-Z]{0,2}QFP\d+P", part.get("footprint", ""))]:
        notes.append(f"{path}: {SIZE_ACROSS_LEADS}: {listed(spans)}.")
    from_kicad = "PosX" in map(text_of, header.cells)
    return Positions("a pick-and-place file", parts, unit, notes, from_kicad=from_kicad, states_unit=bool(named))


def _eagle(path: Path) -> Positions:
    """Each line is a name, x and y in millimetres, an angle, a value of any number of words, and a package."""
    parts, problems, side = [], Problems(), infer_side(path)
    lines = read_text(path)[0].splitlines()
    refuse_above(MAX_RECORDS, len(lines), "rows", path)
    for number, words in enumerate(map(str.split, lines), 1):
        place = [_value(word) for word in words[1:4]]
        if len(words) > 4 and np.isfinite(place).all():
            row = {"name": words[0], "part": " ".join(words[4:-1]), "footprint": words[-1]}
            row |= {"side": side} if side else {}
            parts.append(_part(row | dict(zip(_NUMBERS, place, strict=True)), "mm"))
        elif words:
            problems.add(f"{path}, row {number}: should be a name, x, y, an angle, a value and a package. Correct it.")
    problems.raise_any()
    _require_millimetres(path, parts)
    notes = [f"{path}: {NO_UNIT}, as Eagle writes them."]
    return Positions("a pick-and-place file", parts, "mm", notes, states_unit=False)


def find_allegro_unit(path: Path) -> str | None:
    """Return the unit that Allegro's placement export declares, or None for any other file."""
    match = re.search(r"^UUNITS *= *(MILS|MILLIMETERS|INCHES)", read_header(path)[:200], re.MULTILINE)
    return {"MILS": "mil", "MILLIMETERS": "mm", "INCHES": "in"}[match[1]] if match else None


def _read_allegro(path: Path, unit: str) -> Positions:
    """Read rows of a name, x, y, an angle, `m` if on the bottom, and a package, delimited by spaces or `!`."""
    parts = []
    lines = read_text(path)[0].splitlines()
    refuse_above(MAX_RECORDS, len(lines), "rows", path)
    for number, line in enumerate(lines, 1):
        fields = line.replace("!", " ").split()
        if not fields or fields[0].startswith(("#", "UUNITS", "VERSION", "---")):
            continue
        values = [_value(field) for field in fields[1:4]]
        if len(fields) < 5 or not np.isfinite(values).all():
            raise InputError(f"{path}, row {number}: should be a name, x, y, an angle and a package. Correct it.")
        is_mirrored = fields[4] == "m" and len(fields) > 5
        row = {"name": fields[0], "side": "bottom" if is_mirrored else "top", "footprint": fields[4 + is_mirrored]}
        parts.append(_part(row | dict(zip(_NUMBERS, values, strict=True)), unit))
    if not parts:
        raise InputError(f"{path}: places no parts. Export it again, or move it out.")
    return Positions("a pick-and-place file", parts, unit, [])


def _part(row: dict[str, Any], unit: str) -> dict[str, Any]:
    part = row | {axis: METRES[unit] * row[axis] for axis in "xy"}
    if "side" in row:
        part["side"] = _SIDES.get(row["side"][0].lower(), row["side"])
    body = body_of(row.get("footprint", ""))
    return part | body._asdict() if body else part


def _require_millimetres(path: Path, parts: list[dict[str, Any]]) -> None:
    """Inches taken for millimetres would heap the parts on one another."""
    span = np.ptp([(part["x"], part["y"]) for part in parts], axis=0).max()
    if len(parts) > 2 and span < max(part.get("width", 0) for part in parts) / 2:
        raise InputError(
            f"{path}: names no unit, and in millimetres its parts would lie on one another. "
            "Name the unit in the headings, as in `PosX (in)` and `PosY (in)`, or export it in millimetres."
        )


def _floorplan(path: Path) -> Positions | None:
    """Each line is a name, a width, a height, and the left x and bottom y, in metres."""
    lines = [(number, line.partition("#")[0].split()) for number, line in enumerate(read_text(path)[0].splitlines(), 1)]
    lines = [(number, words) for number, words in lines if words]
    blocks = {number: words for number, words in lines if _is_block(words)}
    if 2 * len(blocks) <= len(lines) and path.suffix.lower() != ".flp":
        return None
    refuse_above(MAX_RECORDS, len(lines), "rows", path)
    faults = [number for number, _ in lines if number not in blocks] if lines else [1]
    wanted = "should be a name, then a width and a height above 0, a left x and a bottom y, in metres. Correct it."
    Problems(f"{path}, row {number}: {wanted}" for number in faults).raise_any()
    names = [words[0] for words in blocks.values()]
    sizes, corners = np.split(np.array([[_value(word) for word in words[1:5]] for words in blocks.values()]), 2, axis=1)
    parts = [
        {"name": name, "shape": "rectangle", "x": x, "y": y, "width": width, "height": height}
        for name, (x, y), (width, height) in zip(names, (corners + sizes / 2).tolist(), sizes.tolist(), strict=True)
    ]
    own = [words[0] for words in blocks.values() if len(words) > 5]
    notes = []
    if own:
        notes.append(f"{path}: the blocks' own materials are not carried over: {listed(own)}. Add `board.regions`.")
    outline = np.stack([corners.min(axis=0), (corners + sizes).max(axis=0)])
    return Positions("a HotSpot floorplan", parts, "m", notes, outline)


def _is_block(words: list[str]) -> bool:
    values = [_value(word) for word in words[1:8]]
    return len(words) in (5, 7) and not words[0].endswith(":") and all(np.isfinite(values)) and min(values[:2]) > 0


def _value(word: str) -> float:
    number = number_in(word)
    return number.value if number and not number.unit else np.nan
