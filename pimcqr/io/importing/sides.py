"""A board's two sides: joining their pick-and-place files, and undoing KiCad's mirror of the bottom."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from pimcqr.errors import InputError
from pimcqr.io.importing.positions import (
    EAGLE_SIDES,
    Positions,
    find_allegro_unit,
    header_among,
    is_eagle_placement,
    read_positions,
)
from pimcqr.io.tables.formats import first_bytes, open_sheets
from pimcqr.io.tables.table import Table

_SUFFIXES = (".pos", ".csv", ".tsv", ".txt", ".xlsx", *EAGLE_SIDES)
_POSITION_TOLERANCE = 2e-5  # m, for rounding


def read_sides(folder: Path) -> Positions:
    """Every pick-and-place file in the folder, as one."""
    warnings: list[str] = []
    sides = placements_among(folder, sorted(folder.iterdir()), warnings)
    if not sides:
        message = f"{folder}: holds no pick-and-place file ({', '.join(_SUFFIXES)}). Export one for each side."
        raise InputError(" ".join([message, *warnings]))
    positions = joined(folder, sides)
    return replace(positions, notes=positions.notes + warnings)


def placements_among(directory: Path, paths: list[Path], warnings: list[str] | None = None) -> dict[str, Positions]:
    """Return the pick-and-place files among `paths`, by name. Tables that cannot be opened are added to `warnings`."""
    placements = {}
    for path in paths:
        try:
            is_placement = _places_parts(path)
        except InputError as error:
            if warnings is not None:
                warnings.append(f"{error} It is skipped.")
            continue
        if is_placement and (positions := read_positions(path)):
            placements[(path.relative_to(directory) if path.is_relative_to(directory) else path).as_posix()] = positions
    return placements


def joined(folder: Path, sides: dict[str, Positions]) -> Positions:
    """Merge the files in `sides`. A part may be in several, as in two formats or variants, if they agree."""
    first_rows: dict[tuple[str, str | None], tuple[str, dict[str, Any]]] = {}
    parts, used_files = [], {}
    for file, positions in sides.items():
        for part in positions.parts:
            first_file, first_row = first_rows.setdefault((part["name"], part.get("side")), (file, part))
            if first_file == file:
                parts.append(part)
                used_files[file] = positions
            elif max(abs(part[axis] - first_row[axis]) for axis in "xy") > _POSITION_TOLERANCE:
                raise InputError(
                    f"{folder}: {first_file} and {file} both place {part['name']}, at different positions. "
                    "Move one out."
                )
    if len({positions.unit for positions in used_files.values()}) > 1:  # --origin and --size are in the files' unit
        raise InputError(f"{folder}: {' and '.join(used_files)} are in different units. Export them in one.")
    notes = [note for positions in used_files.values() for note in positions.notes]
    notes.append(f"{folder}: the parts are those of {' and '.join(used_files)}.")
    states_unit = any(positions.states_unit for positions in used_files.values())
    return replace(next(iter(sides.values())), parts=parts, notes=notes, states_unit=states_unit)


def _places_parts(path: Path) -> bool:
    """A bill of materials does not, and nor does the file of a side that has no parts."""
    if path.suffix.lower() not in _SUFFIXES or path.name.startswith((".", "~$")) or not first_bytes(path).strip():
        return False
    if is_eagle_placement(path) or find_allegro_unit(path):
        return True
    header = header_among(open_sheets(path, ()))
    if header is None or not header.found >= {"x", "y"}:
        return False
    return any(Table(header, ("x", "y")).data_among(header.sheet.rows()))


def unmirror(path: Path, positions: Positions, left: float | None) -> list[str]:
    """KiCad can negate x on the bottom, and does not say so. It is negated back if that puts more parts on the board.

    `left` is the x of the board's left edge, if it is known. The parts are changed in place.
    """
    bottom = [part for part in positions.parts if part.get("side") == "bottom"]
    top = [part["x"] for part in positions.parts if part.get("side") == "top"]
    if not bottom or not (top or positions.from_kicad):
        return []
    edge = min([0.0, *top]) if left is None else left
    as_written = sum(part["x"] >= edge for part in bottom)
    mirrored = sum(-part["x"] >= edge for part in bottom)
    if mirrored > as_written:
        for part in bottom:
            part["x"] = -part["x"]
        return [f"{path}: the bottom's parts would lie left of the board, so their x is taken as negated, as by KiCad."]
    if mirrored == as_written and positions.from_kicad:
        return [
            f"{path}: KiCad may have negated x on the bottom, which this origin does not show. It is taken as written. "
            "If it was negated, export again without that option, or with the origin at the lower left corner."
        ]
    return []
