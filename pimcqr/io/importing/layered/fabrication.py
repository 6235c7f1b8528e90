"""A board from the files that go to its maker: Gerber, drill and pick-and-place."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from pimcqr.errors import InputError, InputWarning
from pimcqr.io.importing.layered.record import RECORD
from pimcqr.io.importing.options import Pair, lengths_in
from pimcqr.io.importing.positions import NO_UNIT, SIZE_ACROSS_LEADS, Positions, infer_side
from pimcqr.io.importing.sides import joined, placements_among
from pimcqr.io.pcb.board import Board, Part
from pimcqr.io.pcb.folders import FileSet, is_zip, open_file_set
from pimcqr.io.pcb.geometry import Point
from pimcqr.io.pcb.gerber.alignment import best_shift, find_pair_midpoints, matches
from pimcqr.io.pcb.gerber.lands import Land, label_lands
from pimcqr.io.pcb.gerber.netlist import read_netlists
from pimcqr.io.pcb.gerber.parts import PadFinder
from pimcqr.io.pcb.gerber.reading import read_gerbers
from pimcqr.io.pcb.gerber.roles import COPPER_KINDS, Role, classify_files, list_names, select_paths
from pimcqr.io.pcb.kicad.reading import is_kicad, read_kicad
from pimcqr.io.pcb.unsupported import reject_unsupported_formats
from pimcqr.units import METRES

_ASK_ORIGIN = "Give --origin X,Y: the lower left corner of the box around the board, in the pick-and-place coordinates"


def has_layers(path: Path, size: Pair | None) -> bool:
    """Return whether `path` is imported with layers. A directory of pick-and-place files with a `size` is not."""
    if not path.is_dir():
        reject_unsupported_formats([path])
        return is_zip(path) or is_kicad(path)
    top_level = sorted(file for file in path.iterdir() if file.is_file())
    if size is not None and placements_among(path, top_level):
        if select_paths(classify_files(top_level), "top"):
            message = "with --size its Gerber files are not read, and the board is one sheet. Leave it out for layers."
            warnings.warn(f"{path}: {message}", InputWarning, stacklevel=3)
        return False
    try:
        with open_file_set(path) as file_set:
            if file_set.search(_select_board_files):
                return True
            for message in file_set.warnings:
                warnings.warn(file_set.restore_paths(message), InputWarning, stacklevel=3)
            if not placements_among(path, top_level):
                file_set.search(reject_unsupported_formats)
    except InputError:  # a sheet's import does not read subdirectories, however many files they hold
        if _select_board_files(top_level) or not placements_among(path, top_level):
            raise
    return False


def read_fabrication(path: Path, origin: Pair | None) -> tuple[Board, dict[str, PadFinder]]:
    """Read a directory or a zip. Return the board and each side's `PadFinder`, or none for a KiCad project."""
    with open_file_set(path) as file_set:
        paths = file_set.search(_select_board_files)
        if not paths:
            file_set.search(reject_unsupported_formats)
            message = f"{path}: holds no Gerber file and no KiCad board. Export Gerber X2 and drill files into it."
            raise InputError(" ".join([message, *file_set.warnings]))
        roles = classify_files(paths)
        kicad_path = _choose_kicad_board(path, paths, select_paths(roles, *COPPER_KINDS), origin)
        finders: dict[str, PadFinder] = {}
        if kicad_path:
            board = read_kicad(kicad_path)
            if roles:
                board.notes.append(f"{kicad_path}: is read, and the Gerber files beside it are not.")
        else:
            board, finders = _read_gerber_set(file_set, paths, roles, origin)
        board.notes = [file_set.restore_paths(note) for note in board.notes + file_set.warnings]
        for copper in board.coppers:
            copper.artwork.source = file_set.restore_paths(copper.artwork.source)
    return board, finders


def _select_board_files(paths: list[Path]) -> list[Path]:
    """Return `paths` if they include a KiCad board or what may be a copper layer, and otherwise none."""
    has_kicad_board = any(path.suffix.lower() == ".kicad_pcb" for path in paths)
    return paths if has_kicad_board or select_paths(classify_files(paths), *COPPER_KINDS, "unknown") else []


def _choose_kicad_board(source: Path, paths: list[Path], copper_paths: list[Path], origin: Pair | None) -> Path | None:
    """Return the outermost KiCad board, unless Gerber files are further out or are asked for by `origin`."""
    boards = [path for path in paths if path.suffix.lower() == ".kicad_pcb"]
    min_depth = min((len(path.parts) for path in boards + copper_paths), default=0)
    boards = [path for path in boards if len(path.parts) == min_depth]
    if not boards or (copper_paths and (len(boards) > 1 or origin is not None)):
        return None
    if len(boards) > 1:
        raise InputError(f"{source}: holds several KiCad boards: {list_names(boards)}. Import one of those files.")
    if origin is not None:
        raise InputError(f"--origin: does not apply to {boards[0]}, which has its own outline. Leave it out.")
    return boards[0]


def _read_gerber_set(
    file_set: FileSet, paths: list[Path], roles: dict[Path, Role], origin: Pair | None
) -> tuple[Board, dict[str, PadFinder]]:
    """Read the Gerber files among `paths`. Drill and pick-and-place files may be at another nesting level."""
    source = file_set.source
    if not select_paths(roles, "drill"):
        drill_level = file_set.search(lambda level: level if select_paths(classify_files(level), "drill") else [])
        roles = roles | dict.fromkeys(select_paths(classify_files(drill_level), "drill"), Role("drill"))
        paths = paths + drill_level
    board, lands = read_gerbers(source, roles, paths)

    def read_placements(level: list[Path]) -> dict[str, Positions]:
        tables = [file for file in level if file not in roles and not _is_imported(file)]
        return placements_among(source, tables, board.notes)

    if placements := file_set.search(read_placements):
        _assign_sides(source, placements, board.notes)
        board.parts = _placed(source, joined(source, placements), origin, board, lands)
    lands = _apply_netlists(list(dict.fromkeys(paths + file_set.search(list))), lands, board)
    board.parts += _list_labelled_parts(lands, {part.name for part in board.parts})
    return board, {side: PadFinder(lands[side], [part for part in board.parts if part.side == side]) for side in lands}


def _apply_netlists(paths: list[Path], lands: dict[str, list[Land]], board: Board) -> dict[str, list[Land]]:
    """Label `lands` from each netlist among `paths` whose pins lie on them, and remove the vias."""
    targets = np.array([land.centre for side in lands.values() for land in side]).reshape(-1, 2)
    for path, pins in read_netlists(paths, [part.name for part in board.parts]).items():
        centres = np.array([pin.centre for pin in pins])
        shift = best_shift(centres, targets)
        if shift is None or matches(centres + shift, targets) < 0.7 * len(pins):
            board.notes.append(f"{path}: is not used, since its pins are not on the pads of the Gerber files.")
            continue
        pins = [pin._replace(centre=tuple(centre)) for pin, centre in zip(pins, centres + shift, strict=True)]
        lands = {side: label_lands(lands[side], [pin for pin in pins if pin.side in (side, "both")]) for side in lands}
    return {side: [land for land in lands[side] if not land.is_via] for side in lands}


def _is_imported(file: Path) -> bool:
    """The tables of a study that was imported into the same folder place parts too."""
    return (file.parent / RECORD).exists() and file.name.startswith(("components", "sensors"))


def _list_labelled_parts(lands: dict[str, list[Land]], placed_names: set[str]) -> list[Part]:
    """Return the parts that only labels on `lands` name. One with equally many lands on both sides is on the top."""
    centres: dict[str, dict[str, list[Point]]] = {}
    for side, side_lands in lands.items():
        for land in side_lands:
            if land.part and land.part not in placed_names:
                centres.setdefault(land.part, {}).setdefault(side, []).append(land.centre)
    parts = []
    for name, sides in centres.items():
        side = "bottom" if len(sides.get("bottom", [])) > len(sides.get("top", [])) else "top"
        x, y = np.mean(sides[side], axis=0).tolist()
        parts.append(Part(name, side, (x, y), 0, [], guessed=True))
    return parts


def _assign_sides(source: Path, placements: dict[str, Positions], notes: list[str]) -> None:
    """Give each part that has no side the one in its file's name."""
    for file, positions in placements.items():
        side = infer_side(Path(file)) or "top"
        if any("side" not in part for part in positions.parts):
            notes.append(f"{source / file}: does not give each part's side, so it is taken as the {side}.")
        for part in positions.parts:
            if part.setdefault("side", side) not in ("top", "bottom"):
                raise InputError(
                    f"{source / file}: {part['name']} is on the side `{part['side']}`. Write top or bottom."
                )


@dataclass
class _Side:
    places: np.ndarray  # of its parts, in mm as the file has them
    targets: np.ndarray  # where parts could be: on a pad, or midway between two
    signs: tuple[int, ...]  # of x; KiCad can negate the bottom's

    def moved(self, sign: int, shift: np.ndarray) -> np.ndarray:
        return self.places * [sign, 1] + shift

    def fit(self, sign: int, shift: np.ndarray, board: Board) -> tuple[int, int]:
        """How many parts are on pads, and how many on the board."""
        places = self.moved(sign, shift)
        return matches(places, self.targets), int(shapely.contains_xy(board.outline.envelope, *places.T).sum())

    def best_sign(self, shift: np.ndarray, board: Board) -> int:
        return max(self.signs, key=lambda sign: self.fit(sign, shift, board))

    def own_shift(self) -> tuple[int, np.ndarray] | None:
        """The sign and the shift that its pads show."""
        shifts = [(sign, best_shift(self.places * [sign, 1], self.targets)) for sign in self.signs]
        # Too small a scale puts all the parts on one pad.
        valid_shifts = [
            (sign, shift) for sign, shift in shifts if shift is not None and np.ptp(self.places, axis=0).max() > 3
        ]
        return max(valid_shifts, key=lambda each: matches(self.moved(*each), self.targets), default=None)


def _placed(
    directory: Path, positions: Positions, origin: Pair | None, board: Board, lands: dict[str, list[Land]]
) -> list[Part]:
    """The parts, in the Gerber files' coordinates."""
    rows = {side: [row for row in positions.parts if row["side"] == side] for side in lands}
    for unit in (positions.unit,) if positions.states_unit else ("mil", "in", "mm"):
        scale = 1000 * METRES[unit] / METRES[positions.unit]
        sides = {name: _build_side(name, rows[name], scale, lands[name]) for name in lands}
        shown = {name: alignment for name, side in sides.items() if (alignment := side.own_shift())}
        if shown:
            break
    corner = np.array(board.outline.bounds[:2])
    if origin is not None:
        shift = corner - 1000 * lengths_in(origin, "--origin", unit)
        if "top" in shown and np.abs(shown["top"][1] - shift).max() > 0.2:
            raise InputError(f"--origin {origin}: puts the parts beside their pads. Leave it out, as the pads show it.")
    elif shown:
        shift = next(iter(shown.values()))[1]
    else:
        shift = _likely_shift(directory, list(sides.values()), corner, board)
    resolved = (SIZE_ACROSS_LEADS, NO_UNIT) if shown else (SIZE_ACROSS_LEADS,)  # by the pads
    board.notes += [note for note in positions.notes if not any(text in note for text in resolved)]
    parts = []
    for name, side in sides.items():
        places = side.moved(*shown.get(name, (side.best_sign(shift, board), shift)))
        if len(places) > 9 and matches(places, side.targets) < 0.2 * len(places) and name not in shown:
            board.notes.append(
                f"{directory}: few of the {name}'s parts are centred on pads. Check them in the pictures."
            )
        for row, (x, y) in zip(rows[name], places.tolist(), strict=True):
            parts.append(
                Part(row["name"], name, (x, y), row.get("angle", 0), [], row.get("footprint", ""), guessed=True)
            )
    return parts


def _build_side(name: str, rows: list[dict[str, Any]], scale: float, lands: list[Land]) -> _Side:
    positions = scale * np.array([(row["x"], row["y"]) for row in rows]).reshape(-1, 2)
    lands = [land for land in lands if not land.is_via]
    centres = np.array([land.centre for land in lands]).reshape(-1, 2)
    targets = np.vstack([find_pair_midpoints(centres, np.array([land.shape.area for land in lands])), centres])
    return _Side(positions, targets, (1,) if name == "top" else (1, -1))


def _likely_shift(folder: Path, sides: list[_Side], corner: np.ndarray, board: Board) -> np.ndarray:
    """With too few parts to search by, their origin is that of the Gerber files or the board's corner."""
    shifts = {"the Gerber files' origin": np.zeros(2), "the board's lower left corner": corner}
    fits = {
        name: tuple(np.sum([side.fit(side.best_sign(shift, board), shift, board) for side in sides], axis=0).tolist())
        for name, shift in shifts.items()
    }
    best = max(fits, key=lambda name: fits[name])
    on_pads, on_board = fits[best]
    count = sum(len(side.places) for side in sides)
    is_tied = len(set(fits.values())) == 1 and np.abs(corner).max() > 0.2
    if is_tied or on_board < 0.9 * count:
        raise InputError(f"{folder}: the pads do not show where the parts' positions are measured from. {_ASK_ORIGIN}.")
    if 2 * on_pads < count:
        board.notes.append(
            f"{folder}: the parts' positions are taken to be from {best}. If they are not: {_ASK_ORIGIN}."
        )
    return shifts[best]
