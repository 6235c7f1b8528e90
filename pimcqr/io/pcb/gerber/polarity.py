"""Determine whether a copper layer is drawn as a negative, in which the drawn areas are the clearances."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely
from scipy.spatial import KDTree
from shapely import Polygon

from pimcqr.errors import InputError
from pimcqr.io.pcb import geometry
from pimcqr.io.pcb.board import Hole
from pimcqr.io.pcb.gerber.alignment import NEAR, find_matches
from pimcqr.io.pcb.gerber.plotting import Plot
from pimcqr.io.pcb.gerber.roles import read_header
from pimcqr.io.pcb.raster import Frame, draw

_MIN_CLEARANCE = 0.03  # mm by which an antipad's diameter exceeds that of the hole's outer pads


def compute_coverage(plot: Plot, outline: Polygon) -> float:
    """Return the fraction of `outline` that is drawn on, whatever the polarity."""
    low, high = np.reshape(outline.bounds, (2, 2))
    frame = Frame.over(low, high - low, most_pixels=250_000)
    return float(draw(replace(plot.artwork, negative=False), frame).mean() * outline.envelope.area / outline.area)


def is_negative(path: Path, plot: Plot, outline: Polygon, holes: list[Hole], outer_plots: list[Plot]) -> bool:
    """Return the polarity that the file states, or else the one that fits the plated `holes` through this layer.

    A positive has pads and tracks at the holes, or covers most of the board. A negative has no tracks, and its discs
    are antipads, which are larger than the pads that the same holes have in `outer_plots`.
    """
    if plot.states_polarity:
        return plot.artwork.negative
    header = read_header(path)
    has_plane_suffix = re.fullmatch(r"\.gp\d+", path.suffix.lower()) is not None
    if has_plane_suffix and re.search(r"Layer_Physical_Order|Layer_Color", header):  # Altium has no positive plane
        return True
    if compute_coverage(plot, outline) > 0.5:
        return False
    may_be_negative = has_plane_suffix or re.search(r"Mode: +Negative", header) is not None  # Allegro's
    centres = np.array([hole.start for hole in holes if hole.start == hole.end]).reshape(-1, 2)
    if not len(centres):
        return may_be_negative
    track_ends = np.array([line[[0, -1]] for line, _ in plot.lines if np.ptp(line, axis=0).any()]).reshape(-1, 2)
    diameters = _measure_flashes(plot, centres)
    outer_diameters = np.max([_measure_flashes(outer_plot, centres) for outer_plot in outer_plots], axis=0)
    is_antipad = (outer_diameters > 0) & (diameters > outer_diameters + _MIN_CLEARANCE)
    is_pad = (diameters > 0) & (np.abs(diameters - outer_diameters) < 0.01)
    has_tracks = find_matches(centres, track_ends).sum() > 0.02 * len(centres)
    disc_count = int(np.count_nonzero(diameters))
    if has_tracks or is_pad.sum() > disc_count / 2:
        return False
    # A negative plane joins some holes, and draws no pour.
    has_pour = any(geometry.enclosed(contour).area > 0.05 * outline.area for contour in plot.contours)
    is_plane = is_antipad.sum() > disc_count / 2 and disc_count < len(centres) and not has_pour
    if is_plane or (may_be_negative and disc_count):
        return True
    if may_be_negative:
        raise InputError(
            f"{path}: may be a negative plane, but has neither pads nor antipads at the holes. State its polarity: add "
            "a first line `%TF.FilePolarity,Positive*%` if it draws copper, or `%TF.FilePolarity,Negative*%` if it "
            "draws clearances."
        )
    return False


def _measure_flashes(plot: Plot, centres: np.ndarray) -> np.ndarray:
    """Return the width in mm of the widest flash at each of `centres`, or 0."""
    widths = np.zeros(len(centres))
    if plot.flashes:
        bounds = shapely.bounds([flash.aperture.shape for flash in plot.flashes])
        distances, indices = KDTree(centres).query([flash.centre for flash in plot.flashes])
        np.maximum.at(widths, indices[distances < NEAR], (bounds[:, 2:] - bounds[:, :2]).max(axis=1)[distances < NEAR])
    return widths
