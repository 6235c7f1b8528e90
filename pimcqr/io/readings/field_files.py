"""The kinds of file that hold true fields, each brought to `[n, ny, nx]` with row 0 at y = 0."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from pimcqr.errors import InputError
from pimcqr.io.readings.generator_files import read_matrices
from pimcqr.io.readings.images import read_images
from pimcqr.io.readings.loading import Readings, channels_of, readings_from_array, readings_from_mat
from pimcqr.io.readings.log import names_any
from pimcqr.io.readings.mat_file import is_mat, read_mat
from pimcqr.io.readings.npz_file import is_npz, read_npz
from pimcqr.study import Study

_OTHER_SHAPE = 0.1  # a pixel is allowed to be this much wider than high, over and above one pixel of cropping


class Fields(NamedTuple):
    path: Path
    values: np.ndarray  # as written
    unit: str | None  # as the file names it
    readings: Readings | None  # if the file has its own
    notes: list[str]
    remedy: str = "Save them as [ny, nx], with row 0 at y = 0."  # if they prove to be the wrong way round


def read_fields(path: Path, study: Study) -> Fields | None:
    """None for a table of readings."""
    if is_mat(path):
        return _from_mat(path, study)
    if is_npz(path):
        return _from_npz(path, study)
    return None if names_any(path, channels_of(study)) else _from_camera(path, study)


def _from_mat(path: Path, study: Study) -> Fields:
    found = read_mat(path, ("u_pos", "ys"))
    if "u_pos" in found:
        return Fields(path, read_matrices(path, ("u", "u_pos"))[0][None], None, readings_from_mat([path], study), [])
    (field,) = read_matrices(path, ("u",))
    heights = found.get("ys", np.empty(0))
    is_downward = heights.shape == field.shape and heights[0, 0] > heights[-1, 0]
    return Fields(path, field[None, ::-1] if is_downward else field[None], None, None, [])


def _from_npz(path: Path, study: Study) -> Fields:
    arrays, unit = read_npz(path, "temperature", ["readings"])
    temperature = arrays.pop("temperature")
    readings = readings_from_array(arrays["readings"], study, source=str(path), named=unit) if arrays else None
    if temperature.ndim == 2:
        temperature = temperature[None]
    is_stack = temperature.ndim == 3 and min(temperature.shape[1:]) >= 2 and len(temperature) > 0
    if not is_stack or (readings and len(readings.values) != len(temperature)):
        count = len(readings.values) if readings else "n"
        raise InputError(
            f"{path}: `temperature` has shape {list(temperature.shape)}. "
            f"Give [{count}, ny, nx]: one field for each row of `readings`."
        )
    return Fields(path, temperature, unit, readings, [])


def _from_camera(path: Path, study: Study) -> Fields:
    frames, unit = read_images(path)
    rows, columns = frames.shape[1:]
    width, height = study.board.size
    notes = []
    if abs(np.log(columns / rows * height / width)) > _OTHER_SHAPE + 1 / min(rows, columns):
        notes.append(
            f"the image is {columns} × {rows} pixels, and is stretched over a board of {width:g} × {height:g} m. "
            "Crop it to the board's edges, with x across."
        )
    is_upright = study.data.image_origin == "bottom"
    remedy = f"Turn the image, or if it is upside down set `data.image_origin: {'top' if is_upright else 'bottom'}`."
    return Fields(path, frames[:, ::-1] if is_upright else frames, unit, None, notes, remedy)
