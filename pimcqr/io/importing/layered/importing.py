"""`import` of a KiCad board, or of Gerber and drill files."""

import warnings
import zlib
from pathlib import Path

import numpy as np

from pimcqr.errors import InputError, InputWarning
from pimcqr.files import check_outputs, write_outputs
from pimcqr.io.importing.components import components_table, marked, study_unit
from pimcqr.io.importing.layered.fabrication import has_layers as has_layers
from pimcqr.io.importing.layered.fabrication import read_fabrication
from pimcqr.io.importing.layered.record import RECORD, Record, read_record
from pimcqr.io.importing.layered.renewed_study import renewed_study
from pimcqr.io.importing.layered.renewed_tables import merge_named_rows, merge_pads, renewed_vias
from pimcqr.io.importing.layered.selection import Selection, select
from pimcqr.io.importing.layered.shaping import Shaping
from pimcqr.io.importing.layered.study_text import image_name, study_text
from pimcqr.io.importing.options import Pair, refuse_options
from pimcqr.io.importing.powers import Powers, read_powers
from pimcqr.io.pcb.board import Board
from pimcqr.io.pcb.gerber.parts import PadFinder
from pimcqr.io.pcb.kicad.reading import is_kicad, read_kicad
from pimcqr.io.study_file.layers import format_pads_table
from pimcqr.io.study_file.writing import parts_table

_RENEWERS = {
    "study.yaml": renewed_study,
    "components.csv": merge_named_rows,
    "pads.csv": merge_pads,
    "vias.csv": renewed_vias,
}
_IF_NOT_PLACED = "Export both sides' pick-and-place files with every part, or add a line for each to one of them. "


def import_board(
    path: Path,
    output_directory: Path,
    powers: Path | None,
    origin: Pair | None,
    size: Pair | None,
    sensors: Path | None,
    force: bool = False,
) -> Path:
    """Nothing is written until all has been read."""
    record = read_record(output_directory)
    board, selection, given = _read(
        path, powers, origin, {"--size": size, "--sensors": sensors}, output_directory, record
    )
    unit = record.unit if record else None
    if given:
        unit = given.unit
    shaping = Shaping(board, path)
    rows, pad_rows = shaping.build_part_rows(selection.parts, selection.powers)
    rows = [row | selection.powers[row["name"]] for row in rows]
    rows = [row if row["name"] in selection.own else marked(row) for row in rows]
    vias, mounts = shaping.vias(), shaping.mounts(record.mounts if record else {})
    name = path.resolve().name if path.is_dir() else path.stem
    via_columns = ["x", "y", "drill", "from", "to", *(["fill"] if any("fill" in via for via in vias) else [])]
    texts = {
        "components.csv": components_table(rows, unit),
        "vias.csv": parts_table(via_columns, vias, {}),
        "pads.csv": format_pads_table(pad_rows),
        "study.yaml": study_text(name, study_unit(rows, unit), shaping, mounts, bool(vias), bool(pad_rows)),
    }
    images = {image_name(layer): shaping.image(layer) for layer in range(len(board.coppers))}
    latest = Record(
        texts=texts,
        images=list(images),
        image_checksums={name: zlib.crc32(image) for name, image in images.items()},
        corner=tuple(shaping.frame.corner),
        mounts={mount["name"]: (mount["x"], mount["y"]) for mount in mounts},
        powers={name: row for name, row in selection.powers.items() if row},
        unit=unit,
    )
    files = images | (_renewed(output_directory, record, latest, board.notes) if record else texts)
    inputs = [path, *filter(None, [powers])]
    protected_paths = [
        output_directory / name for name in files if _is_protected(output_directory / name, record, inputs)
    ]
    check_outputs(protected_paths, command=None, inputs=inputs, force=force)
    for note in board.notes:
        warnings.warn(note, InputWarning, stacklevel=3)
    contents = {output_directory / name: content for name, content in (files | {RECORD: latest.text()}).items()}
    write_outputs(contents, command=None, force=True)
    return output_directory / "study.yaml"


def _is_protected(path: Path, record: Record | None, inputs: list[Path]) -> bool:
    """Return whether writing `path` could lose data. Edits of the texts in `record` are merged, and so kept."""
    if record is None or not path.is_file() or any(path.samefile(input_path) for input_path in inputs):
        return True
    if path.name in record.image_checksums:
        return zlib.crc32(path.read_bytes()) != record.image_checksums[path.name]
    return path.name not in (*record.texts, *record.images)


def _read(
    path: Path, powers: Path | None, origin: Pair | None, unused: dict[str, object], folder: Path, record: Record | None
) -> tuple[Board, Selection, Powers | None]:
    finders: dict[str, PadFinder] = {}
    if is_kicad(path):
        refuse_options(unused | {"--origin": origin}, "a KiCad board, which has its own outline")
        board = read_kicad(path)
    else:
        refuse_options(unused, "Gerber files, which have their own outline")
        board, finders = read_fabrication(path, origin)
    if not board.parts:
        remedy = "Put a pick-and-place file for each side among its files" if finders else "Place them in KiCad"
        if powers:
            raise InputError(f"{path}: places no parts, so the heat of those in {powers} would be lost. {remedy}.")
        board.notes.append(f"{path}: places no parts. {remedy}, or write them into components.csv.")
    given = None
    if powers:
        given = read_powers(powers, [part.name for part in board.parts if part.name], _IF_NOT_PLACED if finders else "")
        board.notes += given.notes
    selection = select(board, path, given, folder, record)
    if finders:
        selection = selection._replace(parts=[finders[part.side].with_pads(part) for part in selection.parts])
    return board, selection, given


def _renewed(folder: Path, record: Record, latest: Record, notes: list[str]) -> dict[str, str]:
    texts = dict(latest.texts)
    for name, renewed in _RENEWERS.items():
        if name in record.texts and (folder / name).exists():
            texts[name], doubts = renewed(folder / name, record.texts[name], latest.texts[name])
            notes += doubts
    x, y = np.subtract(latest.corner, record.corner)
    if max(abs(x), abs(y)) > 0.005:
        notes.append(
            f"{folder / 'study.yaml'}: the board's lower left corner, from which all is measured, has moved by "
            f"({x:.3f}, {y:.3f}) mm in the layout. Check the positions that you wrote, as of sensors and sinks."
        )
    return texts
