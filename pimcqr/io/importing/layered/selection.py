"""Which of a board's parts become components, and with what powers."""

from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import shapely

from pimcqr.errors import InputError
from pimcqr.io.importing.layered.record import Record
from pimcqr.io.importing.layered.renewed_tables import EditedTable, Row, find_renamed_rows
from pimcqr.io.importing.powers import Powers
from pimcqr.io.pcb.board import Board, Part
from pimcqr.io.study_file.marks import MARK
from pimcqr.listing import listed

_PLACED = ("side",)  # the layout's own, whatever the table says


class Selection(NamedTuple):
    parts: list[Part]
    powers: dict[str, dict[str, Any]]  # columns of the components table, for those of them that have any
    own: set[str]  # rows that the user added, which need no marks


def select(board: Board, source: Path, given: Powers | None, folder: Path, record: Record | None) -> Selection:
    counts = Counter(part.name for part in board.parts)
    powers = dict(given.rows) if given else {}
    own: set[str] = set()
    if record and (folder / "components.csv").exists():
        names, own = _still_wanted(folder / "components.csv", record, given, counts, board.notes)
        powers = {name: (record.powers or {}).get(name, {}) for name in names} | powers
    elif given is None and record and record.powers:
        powers = {name: row for name, row in record.powers.items() if name in counts}
    elif given is None:
        powers = {part.name: {} for part in board.parts if counts[part.name] == 1 and _could_heat(part, board)}
    if repeated := [name for name in powers if counts[name] > 1]:
        raise InputError(f"{source}: has several parts named {listed(repeated)}. Give each its own reference.")
    by_name = {part.name: part for part in board.parts}
    if unfitted := [name for name in powers if powers[name] and not by_name[name].fitted]:
        board.notes.append(f"{source}: marks these as not fitted, but they have a power: {listed(unfitted)}.")
    powers = {name: {key: value for key, value in row.items() if key not in _PLACED} for name, row in powers.items()}
    return Selection([by_name[name] for name in powers], powers, own - set(given.rows if given else ()))


def _could_heat(part: Part, board: Board) -> bool:
    """A logo cannot, nor a mounting hole, nor a part that was left beside the board."""
    is_hole = any(hole.name == part.name for hole in board.mounting_holes)
    is_soldered = bool(part.pads) or part.guessed
    return bool(part.name and is_soldered and not is_hole and shapely.intersects_xy(board.outline, *part.centre))


def _still_wanted(
    path: Path, record: Record, given: Powers | None, on_board: Counter[str], notes: list[str]
) -> tuple[list[str], set[str]]:
    """The parts that the study's own table keeps, and those of them that the user added to it."""
    old, own = EditedTable(record.texts["components.csv"], path, ("name",)), EditedTable.at(path, ("name",))
    imported = {row.get("name"): row for row in map(old.values, old.rows)}
    _refuse_renamed(path, list(imported.values()), list(map(own.values, own.rows)), on_board)
    wanted, added, lost, dropped = [], set(), [], []
    for row in map(own.values, own.rows):
        name = str(row.get("name"))
        is_untouched = row == imported.get(name)
        has_power = row.get("mean") != MARK
        if given and name not in given.rows and is_untouched:
            if has_power:
                dropped.append(name)
        elif name in on_board:
            wanted.append(name)
            if "distribution" not in imported.get(name, {}):
                added.add(name)
        elif name in imported and has_power:
            lost.append(name)
    if lost:
        raise InputError(
            f"{path}: no longer in the layout, so their heat would be lost: {listed(lost)}. Delete their rows, "
            "or rename them as the layout has."
        )
    if dropped:
        notes.append(f"{path}: no longer in the table of powers, so removed: {listed(dropped)}.")
    present = {row.get("name") for row in map(own.values, own.rows)}
    if deleted := [name for name in (given.rows if given else ()) if name in imported and name not in present]:
        notes.append(f"{path}: you deleted the rows of {listed(deleted)}, which stay out, though they have powers.")
    return wanted, added


def _refuse_renamed(path: Path, imported_rows: list[Row], edited_rows: list[Row], on_board: Counter[str]) -> None:
    """Raise `InputError` for a row that the user renamed, since it would stay behind when its part moves."""
    for name, imported_name in find_renamed_rows(imported_rows, edited_rows).items():
        if name not in on_board:
            raise InputError(
                f"{path}: {name} was imported as {imported_name}, so it cannot follow the layout. Rename it back, "
                "here and in pads.csv, or give the part that reference in the layout."
            )
