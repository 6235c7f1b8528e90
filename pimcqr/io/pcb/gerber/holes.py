"""The holes of all of a board's drill files, checked against its copper."""

import re
from pathlib import Path

import numpy as np

from pimcqr.errors import InputError
from pimcqr.io.pcb.board import Hole
from pimcqr.io.pcb.gerber.alignment import best_shift, matches
from pimcqr.io.pcb.gerber.drills import FORMATS, plating_in, read_drills
from pimcqr.io.pcb.gerber.plotting import is_gerber, read_gerber
from pimcqr.io.pcb.limits import MAX_HOLES, refuse_above
from pimcqr.io.pcb.text import read_start
from pimcqr.listing import listed


def read_holes(drill_paths: list[Path], pads: np.ndarray) -> tuple[dict[Path, list[Hole]], list[str]]:
    """Return each file's holes, and warnings. `pads` are the points of the copper at which a hole could be."""
    readings = _readings(drill_paths)
    files = max(readings, key=lambda reading: _count_on_pads(_centres(reading), pads))
    shift, warnings = np.zeros(2), []
    if not _fits(_centres(files), pads):
        files, shift = _shifted(readings, pads)
        warnings.append(
            f"{drill_paths[0]}: its origin is not that of the Gerber files. The holes are moved by "
            f"({shift[0]:.3f}, {shift[1]:.3f}) mm, which puts them on their pads."
        )
    holes_by_file: dict[Path, list[Hole]] = {path: [] for path in files}
    for path, holes in files.items():
        # Files that fit as a whole may include one that does not.
        centres = _centres({path: holes}) + shift
        if len(centres) > 4 and not _fits(centres, pads):
            message = f"{path}: most of its holes are on no pad. Check that it is of this revision of the board."
            if any(hole.plated for hole in holes):
                raise InputError(f"{message} Export it again, or move it out.")
            warnings.append(message)
        for hole in holes:
            (x0, y0), (x1, y1) = (shift + np.array([hole.start, hole.end])).tolist()
            holes_by_file[path].append(hole._replace(start=(x0, y0), end=(x1, y1)))
        refuse_above(MAX_HOLES, sum(map(len, holes_by_file.values())), "holes", path.parent)
    return holes_by_file, warnings


def _readings(drills: list[Path]) -> list[dict[Path, list[Hole]]]:
    """Each different way to read the files. One tool wrote them all, so they share a format."""
    plotted = {path: _plotted_holes(path) for path in drills if is_gerber(read_start(path))}
    readings, errors = [], []
    for numbers in FORMATS:
        try:
            reading = {path: plotted[path] if path in plotted else read_drills(path, numbers) for path in drills}
        except InputError as error:  # a wrong format may put a hole metres away
            errors.append(error)
        else:
            if reading not in readings:
                readings.append(reading)
    if not readings:
        raise errors[0]
    return readings


def _plotted_holes(path: Path) -> list[Hole]:
    """From a drill file in the Gerber format."""
    plot, function = read_gerber(path), re.search(r"FileFunction,(\w+)", read_start(path))
    plated = plating_in(function[1] if function else path.stem)
    holes = [Hole(flash.centre, flash.centre, flash.aperture.diameter or 0, plated) for flash in plot.flashes]
    holes += [Hole(tuple(line[0]), tuple(line[-1]), width, plated) for line, width in plot.lines]
    return [hole for hole in holes if hole.drill > 0]


def _centres(files: dict[Path, list[Hole]]) -> np.ndarray:
    """Of the round holes that should have a pad."""
    holes = [hole for own in files.values() for hole in own]
    centres = [hole.start for hole in holes if hole.plated is not False and hole.start == hole.end]
    return np.array(centres).reshape(-1, 2)


def _count_on_pads(centres: np.ndarray, pads: np.ndarray) -> int:
    # Too small a scale heaps the holes on one pad.
    distinct = np.unique(centres.round(1), axis=0, return_index=True)[1]
    return matches(centres[distinct], pads)


def _fits(centres: np.ndarray, pads: np.ndarray) -> bool:
    return 2 * matches(centres, pads) >= len(centres)


def _shifted(readings: list[dict[Path, list[Hole]]], pads: np.ndarray) -> tuple[dict[Path, list[Hole]], np.ndarray]:
    for files in readings:
        centres = _centres(files)
        shift = best_shift(centres, pads)
        if shift is not None and _fits(centres + shift, pads):
            return files, shift
    raise InputError(
        f"{listed(readings[0], 4)}: most holes are on no pad of the copper, in any format of numbers and from any "
        "origin. Export the drill and Gerber files together, from the same origin and not mirrored."
    )
