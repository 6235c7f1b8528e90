"""The board, and fields on it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Patch
from matplotlib.textpath import text_to_path

from pimcqr import units
from pimcqr.physics import Grid
from pimcqr.reliability.limits import Limits
from pimcqr.report import labels
from pimcqr.report.canvas import (
    BLUE,
    GREEN,
    HEAT,
    RED,
    VERBATIM,
    any_glyphs,
    chart_axes,
    decades,
    mark_decades,
    shortened,
)
from pimcqr.report.component_plots import draw_components, select_sides
from pimcqr.study import Study
from pimcqr.study.geometry import find_passive_components, region_of
from pimcqr.study.shapes import outline

_MOST_LABELS, _MOST_SENSOR_LABELS = 80, 20
_THINNEST = 0.2  # a board's shorter side over its longer, below which it is drawn stretched
_MOST_BARS = 12
_PALE = "#e4e7eb"


def layout(study: Study, field: np.ndarray | None = None, label: str = "temperature at the mean powers") -> Figure:
    """Components, sensors and sinks, over a field in K if there is one. `label` says what that field is."""
    if field is None:
        return _draw_sides(study, {}, has_scale=False, extra_handles=[])
    figure, (axes,) = _create_panels(study, 1, has_scale=True)
    image = _image(axes, study, units.from_kelvin(field, study.unit), cmap=HEAT)
    scale_below(figure, image, f"{label} ({units.SYMBOLS[study.unit]})").ticklabel_format(useOffset=False)
    # Beneath the black outlines, which the hottest colours would swallow.
    draw_components(axes, study, edgecolor=(1, 1, 1, 0.7), linewidth=1.8)
    draw_components(axes, select_sides(study, ["top"]))
    handles = []
    if (bottom := select_sides(study, ["bottom"])).components:
        draw_components(axes, bottom, linestyle="--")
        handles = [Patch(facecolor="none", edgecolor="black", linestyle="--", label="on the bottom")]
    annotate(axes, study)
    add_legend(figure, [axes], handles)
    return figure


def risk_map(study: Study, risks: Mapping[str, float | None]) -> Figure:
    """`risks` has the probability of failure of each component with a limit, or None if that is unresolved."""
    span = decades(risks.values())
    norm = LogNorm(*span, clip=True)
    scale = ScalarMappable(norm, HEAT)
    colours = {name: scale.to_rgba(np.array([risk]))[0] if risk else "white" for name, risk in risks.items()}
    keys = {"unresolved": ("white", not all(risks.values())), "no limit": (_PALE, len(risks) < len(study.components))}
    extra = [Patch(facecolor=colour, edgecolor="black", label=label) for label, (colour, used) in keys.items() if used]
    figure = _draw_sides(study, colours, has_scale=any(risks.values()), extra_handles=extra)
    if any(risks.values()):
        mark_decades(scale_below(figure, scale, "probability that the component reaches its limit").xaxis, *span)
    return figure


def _draw_sides(study: Study, colours: Mapping[str, Any], has_scale: bool, extra_handles: list[Patch]) -> Figure:
    """Draw the components in their `colours`, by name, with a panel for each side if any is on the bottom."""
    is_two_sided = any(component.side == "bottom" for component in study.components)
    figure, panels = _create_panels(study, 2 if is_two_sided else 1, has_scale)
    for axes, side in zip(panels, ("top", "bottom"), strict=False):
        shown = select_sides(study, [side]) if is_two_sided else study
        if is_two_sided:
            axes.set_title("top" if side == "top" else "bottom, seen from the top", fontsize=11)
            draw_components(axes, study, edgecolor="#999999", linestyle=":")
        draw_components(axes, shown, facecolor=[colours.get(component.name, _PALE) for component in shown.components])
        annotate(axes, shown)
    add_legend(figure, panels, extra_handles)
    return figure


def fields(
    study: Study,
    readings: np.ndarray,
    temperature: np.ndarray,
    sigma: np.ndarray,
    field_sigma: np.ndarray | None = None,
    truth: np.ndarray | None = None,
    peaks: np.ndarray | None = None,
    peak_sigma: np.ndarray | None = None,
) -> Figure:
    """One steady state: its readings, the reconstruction, its spreads, and whichever of the rest is given."""
    spreads = {"Scatter of a reading taken here, σ": sigma, "Standard deviation of the field's error": field_sigma}
    spreads["Size of the actual error"] = None if truth is None else np.abs(temperature - truth)
    shown = {title: values for title, values in spreads.items() if values is not None}
    unit, bars = study.unit, 0 if peaks is None else min(len(peaks), _MOST_BARS)
    figure, places = _panels(study, 2 + len(shown), bars)
    panels = [board_axes(figure, study, 111) for _ in range(2 + len(shown))]
    for axes, place in zip(panels, places, strict=False):
        axes.set_position(place)
    readings, temperature = units.from_kelvin(readings, unit), units.from_kelvin(temperature, unit)
    known = temperature[np.isfinite(temperature)]
    scale: dict[str, Any] = {"cmap": HEAT} | ({"vmin": known.min(), "vmax": known.max()} if known.size else {})
    x, y = _positions(study)
    draw_components(panels[0], study, facecolor="#f3f4f6", edgecolor="#b8bcc2")
    size = 1.6 * _dot_size(study)
    layers = [
        panels[0].scatter(x, y, size, readings, edgecolors="#555555", linewidths=0.4, clip_on=False, zorder=3, **scale),
        _image(panels[1], study, temperature, **scale),
        *(
            _image(axes, study, units.difference_from_kelvin(values, unit), cmap="Purples", vmin=0)
            for axes, values in zip(panels[2:], shown.values(), strict=True)
        ),
    ]
    if (missing := np.isnan(readings)).any():
        panels[0].scatter(x[missing], y[missing], size, BLUE, marker="x", linewidths=0.8, clip_on=False, zorder=3)
    titles = ("Readings" + (" (× missing)" if missing.any() else ""), "Reconstructed field", *shown)
    symbols = [units.SYMBOLS[unit]] * 2 + [units.DIFFERENCE_SYMBOLS[unit]] * len(shown)
    if peaks is not None and peak_sigma is not None:
        axes = chart_axes(figure, f"temperature ({symbols[0]})", "")
        axes.set_position(places[-1])
        _peak_bars(axes, study, peaks, peak_sigma)
    for axes, layer, title, symbol in zip(panels, layers, titles, symbols, strict=False):
        axes.set_title(title, fontsize=11)
        figure.colorbar(layer, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=symbol).ax.ticklabel_format(
            useOffset=False
        )
    return figure


def _panels(study: Study, maps: int, bars: int) -> tuple[Figure, list[Any]]:
    """Two columns of places: for the maps, and then for a chart if it has any bars. The sums are in inches."""
    width = min(3.4, 3.8 / aspect_of(study))
    heights = np.array([width * aspect_of(study)] * maps + ([max(0.19 * bars, 0.7)] if bars else []))
    tops = np.cumsum([0, *(heights[first : first + 2].max() + 0.95 for first in range(0, len(heights), 2))])
    whole = np.array([10.4, tops[-1]])
    places = [
        np.array([0.95 + 5.2 * (index % 2), whole[1] - tops[index // 2] - 0.35 - height, 3.4, height])
        / np.tile(whole, 2)
        for index, height in enumerate(heights)
    ]
    return Figure(tuple(whole)), places


def _peak_bars(axes: Axes, study: Study, peaks: np.ndarray, sds: np.ndarray) -> None:
    limits = Limits.of(study.components)
    order = np.lexsort((-peaks, limits.margins(peaks)))[:_MOST_BARS]
    nearer = np.where(limits.are_nearer_cold(peaks), limits.cold, limits.hot)
    reach, rows = 1.96 * units.difference_from_kelvin(sds[order], study.unit), np.arange(len(order))
    axes.errorbar(units.from_kelvin(peaks[order], study.unit), rows, xerr=reach, fmt="o", c=BLUE, ms=4, capsize=2)
    axes.plot(units.from_kelvin(nearer[order], study.unit), rows, "|", c=RED, ms=10, mew=2)
    axes.set_yticks(rows, [shortened(study.components[index].name, 12) for index in order], fontsize=8, **VERBATIM)
    axes.set_ylim(len(order) - 0.5, -0.5)
    axes.set_title("Peaks with 95% error bars" + (", and limits in red" if study.limited else ""), fontsize=11)


def draw_sensors(figure: Figure, study: Study, kept: int, place: int) -> None:
    """The layout, with the sensors after the first `kept` picked out."""
    axes = board_axes(figure, study, place)
    draw_components(axes, study, facecolor=_PALE, edgecolor="#999999")
    _boundaries(axes, study)
    x, y = _positions(study)
    axes.scatter(x[:kept], y[:kept], _dot_size(study), "black", linewidths=0, clip_on=False, zorder=4)
    axes.scatter(x[kept:], y[kept:], 34, GREEN, edgecolors="black", linewidths=0.5, clip_on=False, zorder=5)
    axes.set_title("New sensors in green" + (", kept ones in black" if kept else ""), fontsize=11)


def _create_panels(study: Study, count: int, has_scale: bool) -> tuple[Figure, list[Axes]]:
    """Return a row of `count` maps, laid out in inches, because names can be placed only once a map's size is known."""
    longer_side, title_height = (6.2, 0.0) if count == 1 else (4.6, 0.3)
    width = min(longer_side, longer_side / aspect_of(study))
    height, below, pitch = width * aspect_of(study), 1.25 if has_scale else 0.6, longer_side + 1.1
    figure_size = np.array([count * pitch, below + height + title_height + 0.45])
    figure = Figure(tuple(figure_size))
    panels = [board_axes(figure, study, 111) for _ in range(count)]
    for index, axes in enumerate(panels):
        left = (index + 0.5) * pitch + 0.3 - width / 2
        axes.set_position(tuple(np.array([left, below, width, height]) / np.tile(figure_size, 2)))
    return figure, panels


def scale_below(figure: Figure, layer: ScalarMappable, label: str) -> Axes:
    inch = 1 / figure.get_figheight()
    axes = figure.add_axes((0.22, 0.52 * inch, 0.64, 0.14 * inch))
    figure.colorbar(layer, cax=axes, orientation="horizontal").set_label(label, **VERBATIM)
    return axes


def aspect_of(study: Study) -> float:
    return float(np.clip(study.board.size[1] / study.board.size[0], _THINNEST, 1 / _THINNEST))


def board_axes(figure: Figure, study: Study, place: int) -> Axes:
    (width, height), aspect = study.board.size, aspect_of(study)
    unit = "mm" if study.board.layers else "m"
    axes = figure.add_subplot(place, xlim=(0, width), ylim=(0, height), box_aspect=aspect)
    axes.set(
        xlabel=f"x ({unit})" + (", not to the scale of y" if aspect != height / width else ""), ylabel=f"y ({unit})"
    )
    for axis in (axes.xaxis, axes.yaxis) if study.board.layers else ():
        axis.set_major_formatter(lambda metres, _: f"{1000 * metres:g}")
    return axes


def _image(axes: Axes, study: Study, field: np.ndarray, **style: Any) -> Any:
    (width, height), (columns, rows) = study.board.size, study.board.grid
    if study.board.is_shaped:
        field = np.where(
            Grid(study.board.size, study.board.grid).covered_by(region_of(study.board)), field.ravel(), np.nan
        )
    # Pixels are centred on the nodes, the outermost of which lie on the edges.
    dx, dy = width / (columns - 1) / 2, height / (rows - 1) / 2
    return axes.imshow(
        field.reshape(rows, columns), origin="lower", aspect="auto", extent=(-dx, width + dx, -dy, height + dy), **style
    )


def _boundaries(axes: Axes, study: Study) -> None:
    for ring in shapely.get_rings(region_of(study.board)) if study.board.is_shaped else ():
        axes.plot(*shapely.get_coordinates(ring).T, c="#444444", lw=0.7)
    drawn: dict[str, list[np.ndarray]] = {}
    shapes = [("sink", np.array([sink.start, sink.end])) for sink in study.board.sinks]
    shapes += [("mount", outline(mount)) for mount in study.board.mounts]
    for kind, shape in shapes:
        drawn.setdefault(kind, []).extend([shape, np.full((1, 2), np.nan)])
    for kind, outlines in drawn.items():
        width = 5 if len(outlines[0]) == 2 else 2
        axes.plot(*np.vstack(outlines).T, c=BLUE, lw=width, solid_capstyle="butt", clip_on=False, zorder=3, label=kind)


def add_legend(figure: Figure, panels: list[Axes], extra_handles: list[Patch]) -> None:
    handles_by_label = {handle.get_label(): handle for axes in panels for handle in axes.get_legend_handles_labels()[0]}
    if handles := [*handles_by_label.values(), *extra_handles]:
        figure.legend(handles=handles, loc="upper center", ncols=len(handles), frameon=False, fontsize=9)


def annotate(axes: Axes, study: Study) -> None:
    """Draws the outline, the sinks, the mounts, the regions and the sensors, and names what it can."""
    _boundaries(axes, study)
    for index, region in enumerate(study.board.regions):
        axes.plot(*outline(region).T, c=GREEN, ls="--", lw=1, label="_" if index else "other conductivity")
    if np.isfinite(_positions(study)).any():
        style: dict[str, Any] = {"edgecolors": "black", "linewidths": 0.4, "clip_on": False, "zorder": 4}
        x, y = _positions(study)
        axes.scatter(x, y, _dot_size(study), "#7fe0ff", label="sensor", **style)
    _names(axes, study)


def _names(axes: Axes, study: Study) -> None:
    """Of the components, and of the sensors if they are few. A line joins a name to its owner if they lie apart."""
    omitted_names = find_passive_components(study) if len(study.components) > _MOST_LABELS else set()
    parts = [component for component in study.components if component.name not in omitted_names]
    parts = parts if len(parts) <= _MOST_LABELS else []
    points = _positions(study).T
    placed = np.flatnonzero(np.isfinite(points[:, 0]))
    named = placed if len(placed) <= _MOST_SENSOR_LABELS else placed[:0]
    sensors = [study.sensors[index] for index in named]
    size = 7 if len(parts) > 25 else 9
    fonts = [FontProperties(size=size)] * len(parts) + [FontProperties(size=7, style="italic")] * len(sensors)
    if not (names := [shortened(name, 14) for name in [p.name for p in parts] + [s.name for s in sensors]]):
        return
    with any_glyphs():
        widths = [
            text_to_path.get_text_width_height_descent(*pair, False)[0] for pair in zip(names, fonts, strict=True)
        ]
    sizes = np.array([(1.05 * width + 2, font.get_size() + 2) for width, font in zip(widths, fonts, strict=True)])
    area = np.array(axes.bbox.size) * 72 / axes.figure.dpi
    scale, radius = area / study.board.size, np.sqrt(_dot_size(study)) / 2 + 0.3
    shapes = [*map(outline, parts), *points[named, None]]
    boxes = scale * np.array([(shape.min(axis=0), shape.max(axis=0)) for shape in shapes])
    centres = labels.places(area, points[placed] * scale, radius, boxes, sizes)
    for index, centre in enumerate(centres):
        if centre is None:
            continue
        colour, (low, high), half = "black" if index < len(parts) else BLUE, boxes[index], sizes[index] / 2
        backing = {"boxstyle": "round,pad=0.08", "fc": (1, 1, 1, 0.8), "lw": 0}
        style = {"ha": "center", "va": "center", "c": colour, "bbox": backing, "zorder": 3.5, **VERBATIM}
        x, y = centre / scale
        axes.text(x, y, names[index], font=fonts[index], **style)
        end = np.clip(centre, low, high)
        start = np.clip(end, centre - half, centre + half)
        if np.hypot(*(start - end)) > radius + 4:
            axes.plot(*np.transpose([start / scale, end / scale]), c=colour, lw=0.5, zorder=3.4)


def _positions(study: Study) -> np.ndarray:
    """`[2, sensors]`. One on a die is drawn at its component's centre, and one on a body has no place: NaN."""
    parts = {part.name: part for part in study.components}
    places = [parts.get(sensor.reads or "", sensor) for sensor in study.sensors]
    return np.array([(place.x, place.y) for place in places], float).reshape(-1, 2).T


def _dot_size(study: Study) -> float:
    return float(np.clip(2500 / max(len(study.sensors), 1), 1.5, 30))
