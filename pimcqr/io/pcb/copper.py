"""A layer's `copper`, from an image or a Gerber file."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely
from PIL import Image

from pimcqr.errors import InputError
from pimcqr.io.pcb.gerber.plotting import is_gerber, read_gerber
from pimcqr.io.pcb.gerber.polarity import is_negative
from pimcqr.io.pcb.limits import MAX_PIXELS, refuse_above
from pimcqr.io.pcb.raster import Frame, draw
from pimcqr.io.pcb.text import read_start

_FORMATS = ("PNG", "BMP", "TIFF", "GIF", "JPEG", "PPM")
_OVERHANG = 0.5  # mm: some tools draw the outline on every layer


def read_copper(path: Path, size: tuple[float, float]) -> np.ndarray:
    """True for metal, as [rows, columns] that span the board's `size` in metres, with row 0 at y = 0."""
    if is_gerber(read_start(path)):
        return _from_gerber(path, 1000 * np.array(size))
    brightness = _brightness(path)
    _require_proportions(path, brightness.shape, size)
    # Smoothed edges are grey, but a screenshot's red or green copper would be read as bare laminate.
    if np.count_nonzero((brightness > 40) & (brightness < 215)) > brightness.size / 4:
        raise InputError(f"{path}: much of it is grey or coloured. Make the metal white, and all else black.")
    return np.ascontiguousarray(brightness[::-1] > 127)


def _from_gerber(path: Path, size: np.ndarray) -> np.ndarray:
    plot = read_gerber(path)
    artwork = plot.artwork
    artwork.negative = is_negative(path, plot, shapely.box(0, 0, *size), holes=[], outer_plots=[])
    low, high = artwork.bounds()
    if (low < -_OVERHANG).any() or (high > size + _OVERHANG).any():
        whole = Frame.over(low, np.maximum(high - low, 1), most_pixels=1_000_000)
        rows, columns = np.nonzero(draw(replace(artwork, negative=False), whole))
        drawn = low + (np.column_stack([columns, rows]) + 0.5) / whole.density
        is_off = ((drawn < -_OVERHANG) | (drawn > size + _OVERHANG)).any(axis=1)
        if is_off.sum() >= 0.02 * len(drawn):
            raise InputError(
                f"{path}: its copper lies from ({low[0]:.1f}, {low[1]:.1f}) to ({high[0]:.1f}, {high[1]:.1f}) mm, off "
                f"the board, which is from (0, 0) to ({size[0]:g}, {size[1]:g}). Run `pimcqr import` on the folder of "
                "Gerber files, which finds the board's corner from its outline."
            )
    return draw(artwork, Frame.over(np.zeros(2), size))


def _brightness(path: Path) -> np.ndarray:
    """From 0 to 255, with whatever is transparent as black."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)  # the limit here is our own
            image = Image.open(path, formats=_FORMATS)
        with image:
            refuse_above(MAX_PIXELS, image.width * image.height, "pixels", path)
            if image.mode.startswith("I"):
                levels = np.asarray(image)  # whose white may be that of 8 bits, or of 16
                return (levels >> 8 if levels.max() > 255 else levels).astype(np.uint8)
            if not image.has_transparency_data:
                return np.asarray(image.convert("L"))
            grey, opacity = image.convert("RGBA").convert("LA").split()
            return np.minimum(np.asarray(grey), np.asarray(opacity))
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError(f"{path}: is past the limit of {MAX_PIXELS:,} pixels. Save it smaller.") from None
    except (OSError, ValueError, SyntaxError, EOFError):
        raise InputError(
            f"{path}: is neither a Gerber file nor a whole image ({', '.join(_FORMATS)}). Export it again."
        ) from None


def _require_proportions(path: Path, shape: tuple[int, ...], size: tuple[float, float]) -> None:
    (rows, columns), (width, height) = shape, size
    stretch = abs(rows / columns * width / height - 1)
    rounding = min(1 / min(rows, columns), 0.05)  # a whole pixel, unless there are very few
    if stretch > max(0.01, rounding):
        raise InputError(
            f"{path}: is {columns} × {rows} pixels, which are not the proportions of the board's "
            f"{1000 * width:g} × {1000 * height:g} mm. Crop it to the box around the outline, or correct `board.size`."
        )
