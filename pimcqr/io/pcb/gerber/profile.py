"""The board's outline among a set of Gerber files, or the box around its copper if they have none."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely
from scipy import ndimage
from shapely import Polygon

from pimcqr.errors import InputError
from pimcqr.io.pcb.board import Hole
from pimcqr.io.pcb.gerber.plotting import Plot, read_gerber
from pimcqr.io.pcb.gerber.roles import Role, read_header, select_paths
from pimcqr.io.pcb.limits import MAX_SIDE, refuse_above
from pimcqr.io.pcb.outline import board_outline
from pimcqr.io.pcb.raster import Frame, draw
from pimcqr.io.pcb.text import read_start
from pimcqr.listing import listed

_REMEDY = "Export the outline alone, as a closed loop, with a name that ends in .gko"
_MAX_PULLBACK = 2.0  # mm from the copper to the board's edge


def find_outline(
    directory: Path, roles: dict[Path, Role], plots: list[Plot], holes: list[Hole]
) -> tuple[Polygon, list[str]]:
    """The outline, and warnings. `plots` are the copper layers."""
    # Tools flash targets and legends beside the board, but drill none.
    plated = np.array([hole.centre for hole in holes if hole.plated is not False]).reshape(-1, 2)
    pads = np.array([flash.centre for plot in (plots[0], plots[-1]) for flash in plot.flashes]).reshape(-1, 2)
    contents = plated if len(plated) > 3 else np.vstack([plated, pads])
    outlines = []
    candidates = sorted(select_paths(roles, "outline"), key=_is_mechanical)
    failures: dict[Path, InputError] = {}
    # Proteus and Pulsonix draw the outline on other layers. The smallest file has the fewest other lines.
    marked_paths = [path for path in roles if "AperFunction,Profile" in read_header(path)]
    for path in candidates or sorted(marked_paths, key=lambda path: path.stat().st_size)[:3]:
        try:
            plot = read_gerber(path)
            lines = [line for line, _ in plot.lines] + plot.contours if candidates else plot.profile
            stroke_width = float(np.median([width for _, width in plot.lines] or [0]))
            outline, warnings = board_outline(lines, contents, path, _shown, stroke_width)
        except InputError as error:
            failures[path] = error
            continue
        outlines.append((path, outline, warnings))
    if outlines:
        # Altium's .gko is its keep-out layer, so the cleanest drawing is the likeliest outline.
        path, outline, warnings = min(outlines, key=lambda each: bool(each[2]))
        if _is_mechanical(path):
            outline = _without_drawings(outline, plots, path, warnings)
        if others := [other.name for other in candidates if other != path]:
            warnings.append(f"{path}: is taken as the outline, and any cut-outs in {listed(others)} are left out.")
        return outline, warnings
    for path, failure in failures.items():
        if path in candidates and not _is_mechanical(path):
            raise failure
    notes = [str(failure) for failure in failures.values()]
    box = _copper_box(directory, plots, contents)
    for path in select_paths(roles, "other", "unknown"):
        if drawn_outline := _find_drawn_outline(path, box, contents):
            notes.append(
                f"{path}: its loop around the copper is taken as the board's outline. If it is not: {_REMEDY}."
            )
            return _without_drawings(drawn_outline, plots, path, []), notes
    left, bottom, right, top = box.bounds
    notes.append(
        f"{directory}: no file gives the board's outline, so it is taken as the box around the copper, "
        f"{right - left:.1f} × {top - bottom:.1f} mm. {_REMEDY}."
    )
    return box, notes


def _find_drawn_outline(path: Path, copper_box: Polygon, contents: np.ndarray) -> Polygon | None:
    """Return the loop of a drawing, such as a fabrication drawing, that runs closely around `copper_box`."""
    limits = copper_box.buffer(_MAX_PULLBACK, join_style="mitre")
    try:
        lines = [line for line, _ in read_gerber(path).lines if shapely.contains_xy(limits, *line.T).all()]
        outline = board_outline(lines, contents, path, _shown)[0]
    except InputError:
        return None
    is_around_copper = outline.envelope.buffer(0.3).contains(copper_box)
    holds_contents = shapely.contains_xy(Polygon(outline.exterior), *contents.T).mean() > 0.98
    return outline if is_around_copper and holds_contents else None


def _is_mechanical(path: Path) -> bool:
    """Such a layer often holds the outline, but may hold anything."""
    return path.suffix.lower().startswith((".gm", ".mil")) and "FileFunction,Profile" not in read_start(path)


def _without_drawings(outline: Polygon, plots: list[Plot], path: Path, notes: list[str]) -> Polygon:
    """A loop over copper is the drawing of a part, and not a cut-out."""
    if not outline.interiors:
        return outline
    low, high = np.reshape(outline.bounds, (2, 2))
    frame = Frame.over(low, high - low, most_pixels=4_000_000)
    metal = np.logical_or.reduce([draw(plot.artwork, frame) for plot in plots])
    cutouts, drawings = [], []
    for ring in outline.interiors:
        inside = shapely.get_coordinates(Polygon(ring).point_on_surface())
        is_drawing = frame.at(metal, (shapely.get_coordinates(ring) + inside) / 2).mean() > 0.3
        if is_drawing:
            drawings.append(_shown(inside[0]))
        else:
            cutouts.append(ring)
    if drawings:
        notes.append(f"{path}: its loops around {listed(drawings, 4)} lie over copper, so are not taken as cut-outs.")
    return Polygon(outline.exterior, cutouts)


def _shown(point: np.ndarray) -> str:
    return f"({point[0]:.2f}, {point[1]:.2f}) mm"


def _copper_box(folder: Path, plots: list[Plot], contents: np.ndarray) -> Polygon:
    """Around the copper that reaches any of the `contents`, which a film's frame and title do not."""
    corners = np.vstack([plot.artwork.bounds() for plot in plots if plot.artwork.points] or [np.zeros((1, 2))])
    frame = Frame.over(corners.min(axis=0), np.maximum(np.ptp(corners, axis=0), 1), most_pixels=16_000_000)
    metal = np.zeros((frame.rows, frame.columns), bool)
    for plot in plots:
        metal |= draw(replace(plot.artwork, negative=False), frame)
    pieces = ndimage.label(metal)[0]
    reached = np.isin(pieces, frame.at(pieces, contents)) & metal
    if not reached.any():
        raise InputError(f"{folder}: no file is known as the board's outline. {_REMEDY}.")
    columns, rows = np.flatnonzero(reached.any(axis=0)), np.flatnonzero(reached.any(axis=1))
    low, high = frame.corner + np.array([[columns[0], rows[0]], [columns[-1] + 1, rows[-1] + 1]]) / frame.density
    refuse_above(MAX_SIDE, (high - low).max(), "mm across", folder)
    return shapely.box(*low, *high)
