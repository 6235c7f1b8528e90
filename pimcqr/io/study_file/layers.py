"""The files of a board with layers: its copper, and its tables of vias and pads."""

import io
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from pimcqr.errors import InputError, InputWarning
from pimcqr.io.tables import Records, csv_text, read_records
from pimcqr.listing import listed
from pimcqr.study import Study
from pimcqr.study.bitmap import Bitmap
from pimcqr.study.schema import Board
from pimcqr.units import METRES, in_metres

TableRows = list[tuple[str, dict[str, Any]]]  # each row with its source location, in metres

_VIA_COLUMNS = ("x", "y", "drill", "plating", "from", "to", "fill")
_PAD_COLUMNS = ("name", "shape", "x", "y", "width", "height", "angle", "corner_radius", "carries_heat", "outline")
_LENGTH_COLUMNS = ("x", "y", "drill", "plating", "width", "height", "corner_radius")
_OTHER_UNITS = {
    "fill": ("W/mK", "W/(mK)", "W/m/K", "W/(m·K)", "W/m·K", "W/(m.K)", "W/m.K", "W/m-K"),
    "angle": ("deg",),
}


def read_vias(path: Path) -> TableRows:
    numbers = ("x", "y", "drill", "plating", "fill")
    records = read_records(path, text=("from", "to"), numbers=numbers, named=("fill",), required=("x", "y", "drill"))
    if records.ignored:  # a user's own columns are allowed here, and kept by a later import
        message = f"{path}: the columns {listed(records.ignored)} are not read. It reads {', '.join(_VIA_COLUMNS)}."
        warnings.warn(message, InputWarning, stacklevel=2)
    return _convert_records(records, path)


def read_pads(path: Path) -> TableRows:
    records = read_records(
        path,
        text=("name", "shape", "carries_heat"),
        numbers=("x", "y", "width", "height", "angle", "corner_radius"),
        lists=("outline",),
        required=("name", "shape", "x", "y", "width", "height"),
    )
    if records.ignored:
        raise InputError(f"{path}: has the unknown columns {listed(records.ignored)}. Use {', '.join(_PAD_COLUMNS)}.")
    return [(location, row | {"shape": row["shape"].lower()}) for location, row in _convert_records(records, path)]


BOARD_TABLE_READERS = {"vias": read_vias, "pads": read_pads}


def _convert_records(records: Records, path: Path) -> TableRows:
    """Emit the warnings of `records`, and convert their lengths to metres."""
    for warning in records.warnings:
        warnings.warn(warning, InputWarning, stacklevel=3)
    rows: list[dict[str, Any]] = [dict(row) for row in records.rows]
    for column, unit in records.units.items():
        valid_units = METRES if column in _LENGTH_COLUMNS else _OTHER_UNITS.get(column, ())
        if unit not in valid_units:
            remedy = f"Use one of {', '.join(valid_units)}" if valid_units else "Remove it"
            raise InputError(f"{path}, column {column}: the unit `{unit}` does not fit. {remedy}.")
        for row in rows:
            if column in _LENGTH_COLUMNS and column in row:
                row[column] = in_metres(row[column], unit)
    return list(zip(records.places, rows, strict=True))


def read_bitmap(path: str, size: tuple[float, float]) -> Bitmap:
    from pimcqr.io.pcb.copper import read_copper  # only such boards need Pillow

    return Bitmap.of(read_copper(Path(path), size))


def bitmaps_of(board: Board) -> dict[str, Bitmap]:
    """By the path that each was read from."""
    return {str(layer.copper): layer.bitmap for layer in board.layers if layer.bitmap}


def with_copper(study: Study, read: Callable[[str], Bitmap]) -> Study:
    """With a bitmap for each layer whose copper is a path."""
    if not study.board.layers:
        return study
    layers = tuple(
        layer.with_bitmap(read(layer.copper)) if isinstance(layer.copper, str) else layer
        for layer in study.board.layers
    )
    return study.model_copy(update={"board": study.board.model_copy(update={"layers": layers})})


def with_paths(document: Mapping[str, Any], paths: Mapping[int, str]) -> dict[str, Any]:
    """A study's keys, with these paths for the copper of the layers at these indices."""
    if not paths:
        return dict(document)
    layers = [dict(layer) for layer in document["board"]["layers"]]
    for index, path in paths.items():
        layers[index]["copper"] = path
    return {**document, "board": {**document["board"], "layers": layers}}


def png_of(bitmap: Bitmap) -> bytes:
    from PIL import Image

    file = io.BytesIO()
    Image.fromarray(bitmap.unpacked()[::-1]).save(file, "PNG")
    return file.getvalue()


def _format_vias_table(rows: list[dict[str, Any]]) -> str:
    return csv_text(_VIA_COLUMNS, ([row.get(column) for column in _VIA_COLUMNS] for row in rows))


def format_pads_table(rows: list[dict[str, Any]]) -> str:
    def format_cell(value: Any) -> Any:
        if isinstance(value, bool):
            return "yes" if value else "no"
        return "|".join(map(str, value)) if isinstance(value, list) else value

    return csv_text(_PAD_COLUMNS, ([format_cell(row.get(column)) for column in _PAD_COLUMNS] for row in rows))


def extract_board_tables(document: dict[str, Any], directory: str = "") -> tuple[dict[str, Any], dict[str, str]]:
    """Return `document` with paths in place of the rows of `board.vias` and `board.pads`, and each path's text.

    The paths are relative, and within `directory` if it is given.
    """
    board, tables = dict(document["board"]), {}
    for key, format_table in (("vias", _format_vias_table), ("pads", format_pads_table)):
        if rows := board.get(key):
            board[key] = PurePosixPath(directory, f"{key}.csv").as_posix()
            tables[board[key]] = format_table(rows)
    return document | {"board": board}, tables
