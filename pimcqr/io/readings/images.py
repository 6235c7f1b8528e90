"""A thermal camera's export: a temperature for each pixel, under whatever the camera's program says of them."""

import math
import re
from array import array
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pimcqr.errors import InputError
from pimcqr.io.tables.annotations import find_stated_scales
from pimcqr.io.tables.cells import is_error_code, is_null, number_in, text_of
from pimcqr.io.tables.formats import open_sheets
from pimcqr.io.tables.limits import MAX_CELLS, MAX_PREAMBLE_ROWS, refuse_above
from pimcqr.io.tables.sheet import Cell, Row, Sheet, is_blank
from pimcqr.io.tables.timestamps import is_timestamp
from pimcqr.io.tables.unit_names import find_temperature_scale
from pimcqr.units import SYMBOLS

_FEWEST_PIXELS = 3  # across, and down
_AXIS_LABEL = re.compile(r"\W*(?:x|y|c|r|col(?:umn)?|row|px|pixel|spalte)?[\W_]*\d+\W*", re.IGNORECASE)


class Images(NamedTuple):
    frames: np.ndarray  # [n, rows, columns] as written, the top row first
    unit: str | None


class _Pixels(NamedTuple):
    """Rows of numbers, each without its first cell, which may be a label."""

    values: array
    firsts: list[Cell]
    numbers: list[int]
    width: int
    breaks: set[int]  # the positions of rows that follow a blank line or a line of words


def read_images(path: Path) -> Images:
    """The frames on the first sheet that has any, or under the first delimiter that gives some."""
    for sheet in open_sheets(path, ()):
        others: list[Row] = []
        if pixels := _pixels(sheet, others):
            _refuse_a_log(sheet, pixels, others)
            return Images(_frames(sheet, pixels), _unit(sheet, pixels, others))
    raise InputError(
        f"{path}: not an npz or .mat file, nor a camera's export of a temperature for each pixel. Give one of those; "
        "a picture such as a JPEG must first be exported as CSV by the camera's program."
    )


def _pixels(sheet: Sheet, others: list[Row]) -> _Pixels | None:
    """Adds the rows that are not pixels to `others`."""
    found = None
    for number, cells in sheet.rows():
        while cells and is_blank(cells[-1]):
            cells = cells[:-1]
        values = _numbers(cells[1:])
        count = len(values) - sum(map(math.isnan, values))
        with_first = count + 1 if cells and number_in(cells[0]) else count
        if with_first < _FEWEST_PIXELS or 2 * count <= len(values):
            if found and len(found.numbers) >= _FEWEST_PIXELS and _is_cut_short(cells):
                raise _ragged(sheet, number, len(cells), found.width + 1)
            if found:
                found.breaks.add(len(found.numbers))
            if cells:
                others.append((number, cells))
            if len(others) > MAX_PREAMBLE_ROWS:
                break
            continue
        if found and len(values) != found.width:
            is_setting = not number_in(found.firsts[0]) and len(found.numbers) in found.breaks | {1}
            if len(found.numbers) >= _FEWEST_PIXELS or not is_setting:
                raise _ragged(sheet, number, len(cells), found.width + 1)
            found = None
        if count < len(values):
            cell = next(cell for cell, value in zip(cells[1:], values, strict=True) if math.isnan(value))
            what = "is missing" if is_null(cell) or is_error_code(cell) else f"is {text_of(cell)[:30]!r}"
            raise InputError(
                f"{sheet.place(number)}: a pixel {what}. Export the image with a range that holds them all."
            )
        found = found or _Pixels(array("d"), [], [], len(values), set())
        found.values.extend(values)
        found.firsts.append(cells[0])
        found.numbers.append(number)
        if len(found.numbers) == 2 and (last := number_in(cells[-1])) and last.unit:
            others.append((number, cells[-1:]))
        refuse_above(MAX_CELLS, len(found.values), "pixels", sheet.source)
    return found if found and len(found.numbers) >= _FEWEST_PIXELS else None


def _numbers(cells: Sequence[Cell]) -> list[float]:
    with suppress(ValueError):  # the quick way. float() would accept 1_0
        return [float(cell.replace(",", ".").replace("_", "?") if isinstance(cell, str) else cell) for cell in cells]
    return [_value(cell) for cell in cells]


def _value(cell: Cell) -> float:
    number = number_in(cell)
    return number.value if number else np.nan


def _is_cut_short(cells: Sequence[Cell]) -> bool:
    return bool(cells) and all(number_in(cell) or is_blank(cell) for cell in cells)


def _ragged(sheet: Sheet, number: int, count: int, usual: int) -> InputError:
    return InputError(
        f"{sheet.place(number)}: {count} cells, where the image's other rows have {usual}. It may be cut short: "
        "export it again."
    )


def _refuse_a_log(sheet: Sheet, pixels: _Pixels, others: list[Row]) -> None:
    above = [cells for number, cells in others if number < pixels.numbers[0] and len(cells) == pixels.width + 1][-3:]
    is_headed = any(all(text_of(c) and not _AXIS_LABEL.fullmatch(text_of(c)) for c in cells[1:]) for cells in above)
    if is_timestamp(text_of(pixels.firsts[-1])) or (is_headed and pixels.width >= _FEWEST_PIXELS):
        raise InputError(
            f"{sheet.source}: has headings or times, so it is a log and no image, but it names none of the sensors. "
            "Give a camera's export, and beside it any readings with a column for each sensor."
        )


def _frames(sheet: Sheet, pixels: _Pixels) -> np.ndarray:
    values = np.frombuffer(pixels.values).reshape(-1, pixels.width)
    firsts = np.array([_value(cell) for cell in pixels.firsts])
    titled = {row for row, cell in enumerate(pixels.firsts) if np.isnan(firsts[row]) and not is_blank(cell)}
    is_titled = 0 < 2 * len(titled) < len(firsts) and np.isnan(firsts).all()
    starts = titled if is_titled else pixels.breaks
    starts = starts - {0, len(firsts)} if len(starts) < len(firsts) - 1 else set()  # not if every line is doubled
    parts = zip(*(np.split(part, sorted(starts)) for part in (values, firsts)), strict=True)
    frames = [_without_axes(*part) for part in parts]
    if len({frame.shape for frame in frames}) > 1 or min(frames[0].shape) < 2:
        sizes = ", ".join(dict.fromkeys(f"{frame.shape[1]} × {frame.shape[0]}" for frame in frames))
        raise InputError(f"{sheet.source}: its frames are {sizes} pixels, so one may be cut short. Export it again.")
    return np.stack(frames)


def _without_axes(values: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """Some programs number the rows and the columns, or give their positions."""

    def counts(line: np.ndarray) -> bool:
        return len(line) > 1 and line[0] in (0, 1) and bool((np.diff(line) == 1).all())

    if np.isnan(firsts[0]) and np.isfinite(firsts[1:]).all():  # an empty corner
        return values[1:]
    is_labelled = 2 * np.isnan(firsts).sum() > len(firsts) or counts(firsts) or counts(firsts[1:])
    frame = values if is_labelled else np.column_stack([firsts, values])
    return frame[1:] if counts(frame[0]) else frame


def _unit(sheet: Sheet, pixels: _Pixels, others: list[Row]) -> str | None:
    """The one that is stated, else that of the settings: a camera's program shows all temperatures in one scale."""
    rows = [cells for _, cells in others[:200]]
    stated = set().union(*map(find_stated_scales, rows))
    cells = [cell for row in rows for cell in row[:10]] + pixels.firsts[:1]
    found = stated or {unit for cell in cells if (unit := _scale_of(cell))}
    if len(found) > 1:
        scales = " and ".join(sorted(SYMBOLS[unit] for unit in found))
        raise InputError(f"{sheet.source}: mentions {scales}. Say which the pixels are in, in a first line `Unit: C`.")
    return next(iter(found), None)


def _scale_of(cell: Cell) -> str | None:
    number = number_in(cell)
    return number.unit if number and number.unit in SYMBOLS else find_temperature_scale(text_of(cell))
