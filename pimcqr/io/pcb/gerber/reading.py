"""Read a set of Gerber and drill files as a board."""

import re
from pathlib import Path

import numpy as np
import shapely
from shapely import Polygon

from pimcqr.errors import InputError
from pimcqr.io.pcb.board import SCREW_HOLES, Board, Copper, Hole, MountingHole
from pimcqr.io.pcb.gerber.alignment import find_matches
from pimcqr.io.pcb.gerber.holes import read_holes
from pimcqr.io.pcb.gerber.job import read_drill_pairs, read_job
from pimcqr.io.pcb.gerber.lands import Land, find_lands
from pimcqr.io.pcb.gerber.plotting import Flash, Plot, read_gerber
from pimcqr.io.pcb.gerber.polarity import compute_coverage, is_negative
from pimcqr.io.pcb.gerber.profile import find_outline
from pimcqr.io.pcb.gerber.roles import (
    RENAMING,
    Role,
    list_names,
    order_copper_layers,
    read_header,
    select_paths,
)
from pimcqr.io.pcb.gerber.spans import assign_spans

_PLANE_NAME = re.compile(r"gnd|ground|pwr|power|vcc|vdd|plane", re.IGNORECASE)


def read_gerbers(source: Path, roles: dict[Path, Role], paths: list[Path]) -> tuple[Board, dict[str, list[Land]]]:
    """Return the board without its parts, and the lands of each side. `paths` may hold job and .LDP files."""
    drill_paths = select_paths(roles, "drill")
    _reject_unreadable_files(select_paths(roles, "unreadable"), drill_paths)
    drill_pairs = read_drill_pairs(paths)
    copper_paths = order_copper_layers(roles, max(drill_pairs.values(), key=len, default=[]), source)
    plots = [read_gerber(path) for path in copper_paths]
    pad_centres = [_list_pad_centres(plot) for plot in plots]
    holes_by_file, warnings = read_holes(drill_paths, np.vstack(pad_centres))
    holes = [hole for file_holes in holes_by_file.values() for hole in file_holes]
    if not any(hole.plated is not False for hole in holes):
        warnings.append(f"{source}: has no drill file of plated holes, so the board has no vias. Add it, as Excellon.")
    outline, outline_warnings = find_outline(source, roles, plots, holes)
    warnings += outline_warnings
    job = read_job(paths, len(plots))
    if unknown_paths := select_paths(roles, "unknown"):
        if len(plots) not in (job.layer_count, _get_stated_layer_count(roles[copper_paths[-1]])):
            _reject_unplaced_copper(source, unknown_paths, holes, outline)
        warnings.append(f"{source}: these are not known as any layer, and are left out: {list_names(unknown_paths)}.")
    if job.layer_count > len(plots):
        raise InputError(
            f"{job.path}: gives {job.layer_count} copper layers, but there are files for {len(plots)}. Add the rest."
        )
    if len(plots) % 2:
        warnings.append(
            f"{source}: has files for {len(plots)} copper layers, an odd number. Check that none is missing."
        )
    holes, span_warnings = assign_spans(holes_by_file, copper_paths, pad_centres, drill_pairs)
    warnings += span_warnings + _assign_polarities(copper_paths, plots, holes, outline)
    names = ["top", *(f"inner_{number}" for number in range(1, len(plots) - 1)), "bottom"]
    board = Board(
        kind=f"the Gerber files {', '.join(path.name for path in copper_paths)}",
        outline=outline,
        coppers=list(map(Copper, names, [plot.artwork for plot in plots], job.copper_thicknesses)),
        laminates=job.laminate_thicknesses,
        holes=holes,
        parts=[],
        mounting_holes=_find_mounting_holes(holes, plots[0].flashes),
        thickness=job.board_thickness,
        notes=warnings,
    )
    lands = {}
    for side, copper in (("top", plots[0]), ("bottom", plots[-1])):
        mask, paste = (_read_optional_layer(roles, f"{side}_{layer}", warnings) for layer in ("mask", "paste"))
        lands[side] = find_lands(copper, mask, paste, holes, outline)
    return board, lands


def _reject_unreadable_files(paths: list[Path], drill_paths: list[Path]) -> None:
    """Raise for a file that is named as copper or drill data, except Altium's binary copy of a drill file."""
    drill_stems = tuple(path.stem.partition("-")[0] for path in drill_paths)
    for path in paths:
        header = "".join(read_header(path).split())
        is_binary = not header.isprintable() or "\ufffd" in header
        if not (is_binary and path.suffix.lower() == ".drl" and path.stem.startswith(drill_stems)):
            raise InputError(
                f"{path}: is neither RS-274X Gerber nor an Excellon file that gives its tools' sizes. "
                "Export it again, or move it out if it is not needed."
            )


def _list_pad_centres(plot: Plot) -> np.ndarray:
    """Return the points at which a hole could be: flashes, and the ends of strokes, with which some tools draw pads."""
    points = [flash.centre for flash in plot.flashes] + [line[end] for line, _ in plot.lines for end in (0, -1)]
    return np.array(points).reshape(-1, 2)


def _get_stated_layer_count(bottom: Role) -> int | None:
    return bottom.number if bottom.numbering == "stack" and bottom.kind == "bottom" else None


def _reject_unplaced_copper(source: Path, paths: list[Path], holes: list[Hole], outline: Polygon) -> None:
    """Raise if one of `paths`, whose roles are unknown, looks like a copper layer."""
    if copper_paths := [path for path in paths if _looks_like_copper(path, holes, outline)]:
        raise InputError(
            f"{source}: {list_names(copper_paths)} may be copper, and nothing gives the position in the stack. "
            f"{RENAMING}. Move out any file that is not copper."
        )


def _looks_like_copper(path: Path, holes: list[Hole], outline: Polygon) -> bool:
    """Return whether the file is a plane, or has its pads at the holes as an inner layer does."""
    if re.search(r"Layer: +ETCH/|Layer_Physical_Order|FileFunction,Copper", read_header(path)):
        return True
    try:
        plot = read_gerber(path)
    except InputError:
        return _PLANE_NAME.search(path.stem) is not None
    hole_centres = np.array([hole.centre for hole in holes if hole.plated is not False]).reshape(-1, 2)
    flash_centres = np.array([flash.centre for flash in plot.flashes if not flash.is_region]).reshape(-1, 2)
    is_at_hole = find_matches(flash_centres, hole_centres)
    drilled_count = find_matches(hole_centres, _list_pad_centres(plot)).sum()
    has_via_pads = drilled_count >= 2 and is_at_hole.sum() >= 0.7 * len(is_at_hole)
    return bool(has_via_pads or compute_coverage(plot, outline) > 0.4)


def _assign_polarities(paths: list[Path], plots: list[Plot], holes: list[Hole], outline: Polygon) -> list[str]:
    """Set the polarity of each inner layer in `plots`, and return warnings."""
    warnings = []
    for index in range(1, len(plots) - 1):
        path, plot = paths[index], plots[index]
        crossing = [hole for hole in holes if hole.span and hole.span[0] <= index <= hole.span[1]]
        plot.artwork.negative = is_negative(path, plot, outline, crossing, [plots[0], plots[-1]])
        if plot.artwork.negative and not plot.states_polarity:
            warnings.append(f"{path}: is read as a negative plane, in which what is drawn is bare laminate.")
        elif not plot.artwork.negative and _PLANE_NAME.search(path.stem) and compute_coverage(plot, outline) < 0.3:
            warnings.append(
                f"{path}: is named as a plane, but has little copper. If it is drawn as a negative, export it as a "
                "positive or as Gerber X2."
            )
    return warnings


def _read_optional_layer(roles: dict[Path, Role], kind: str, warnings: list[str]) -> Plot | None:
    """Return the only file of `kind`, if it can be read."""
    paths = select_paths(roles, kind)
    try:
        return read_gerber(paths[0]) if len(paths) == 1 else None
    except InputError as error:
        warnings.append(f"{error} Pads are found without this file.")
        return None


def _find_mounting_holes(holes: list[Hole], flashes: list[Flash]) -> list[MountingHole]:
    """Return every round hole that a screw would fit, since nothing distinguishes one from a connector's peg."""
    centres = np.array([flash.centre for flash in flashes]).reshape(-1, 2)
    mounting_holes = []
    for hole in holes:
        if hole.start == hole.end and SCREW_HOLES[0] <= hole.drill <= SCREW_HOLES[1]:
            pads = [flashes[index].shape for index in np.flatnonzero(np.abs(centres - hole.start).max(axis=1) < 0.1)]
            pad_width = max((min(np.ptp(shapely.get_coordinates(pad), axis=0)) for pad in pads), default=0)
            mounting_holes.append(MountingHole(hole.start, hole.drill, float(pad_width)))
    return mounting_holes
