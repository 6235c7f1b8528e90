"""Temperatures and failures against time."""

import math
from itertools import groupby

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from pimcqr import units
from pimcqr.reliability.limits import Limits
from pimcqr.report.canvas import BLUE, GREEN, GREY, ORANGE, RED, VERBATIM, chart_axes, new_figure, shortened
from pimcqr.study import Study
from pimcqr.study.timeline import modes_of, period_of, times_of

_MOST_PANELS, _COLUMNS = 12, 3
_MOST_SPELLS = 100  # of modes, beyond which their shading would be a blur
_COLOURS = (RED, ORANGE, BLUE, GREEN, "#cc79a7", GREY)


def tracked_peaks(
    study: Study, times: np.ndarray, peaks: np.ndarray, sds: np.ndarray, coldest: np.ndarray | None = None
) -> Figure:
    """Of a log, which has no timeline's modes to shade."""
    bars = np.array([peaks - 1.96 * sds, peaks + 1.96 * sds])
    return peaks_in_time(
        study.model_copy(update={"timeline": ()}), times, peaks, bars, ("estimate", "95% error bar"), coldest
    )


def peaks_in_time(
    study: Study,
    times: np.ndarray,
    peaks: np.ndarray,
    spread: np.ndarray | None = None,
    labels: tuple[str, str] = ("median", "95% of cycles"),
    coldest: np.ndarray | None = None,
) -> Figure:
    """A panel for each of the components nearest to a limit. `spread` is `[2, times, components]`: 95% lie within.

    The `coldest` points `[times, components]` are drawn for each component that has a cold limit.
    """
    coldest = coldest if study.has_cold_limits else None
    reach = peaks[None] if spread is None else spread
    maxima, minima = reach.max(axis=(0, 1)), reach.min(axis=(0, 1)) if coldest is None else coldest.min(axis=0)
    order = np.lexsort((-maxima, Limits.of(study.components).margins(maxima, minima)))[:_MOST_PANELS]
    columns, rows = min(len(order), _COLUMNS), math.ceil(len(order) / _COLUMNS)
    figure, (scale, label) = new_figure(max(3.4 * columns, 7), 1.9 * rows + 1.1), time_axis(times[-1])
    places = figure.add_gridspec(rows, columns)
    for place, index in enumerate(order):
        part = study.components[index]
        x_label = label if place >= len(order) - columns else ""
        y_label = "" if place % columns else f"peak ({units.SYMBOLS[study.unit]})"
        axes = chart_axes(figure, x_label, y_label, places[place])
        axes.set_title(shortened(part.name), fontsize=10, **VERBATIM)
        own_label = "peak" if spread is None else labels[0]
        axes.plot(times / scale, units.from_kelvin(peaks[:, index], study.unit), c="black", lw=1.2, label=own_label)
        if coldest is not None and part.cold_limit is not None:
            axes.plot(
                times / scale, units.from_kelvin(coldest[:, index], study.unit), c=BLUE, lw=1.2, label="coldest point"
            )
        if spread is not None:
            band = units.from_kelvin(spread[..., index], study.unit)
            axes.fill_between(times / scale, *band, fc=(GREY, 0.35), lw=0, label=labels[1])
        for limit, colour, name in ((part.limit, RED, "limit"), (part.cold_limit, BLUE, "cold limit")):
            if limit is not None:
                axes.axhline(units.from_kelvin(limit, study.unit), c=colour, ls="--", lw=1, label=name)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.set_xlim(0, times[-1] / scale)
        if study.timeline:
            _shade_modes(axes, study)
    if (hidden := len(study.components) - len(order)) > 0:
        figure.supxlabel(f"{hidden:,} more components are not drawn.", fontsize=9)
    return _with_legend(figure)


def failures_in_time(study: Study, names: list[str], times: np.ndarray, shares: np.ndarray) -> Figure:
    """`shares` is `[names, times]`: of the failures, those that each component decides at about each time."""
    figure, (scale, label) = new_figure(10.2, 3), time_axis(period_of(study))
    axes = chart_axes(figure, label, "share of the failures")
    order, most = np.argsort(-shares.sum(axis=1), kind="stable"), len(_COLOURS) - 1
    stacks = {shortened(names[index]): shares[index] for index in order[:most]}
    stacks["others"] = shares[order[most:]].sum(axis=0)
    width, below = period_of(study) / scale / 100, np.zeros(len(times))
    for (name, heights), colour in zip(stacks.items(), _COLOURS, strict=False):
        if heights.any():
            axes.bar(times / scale, heights, width, below, color=colour, label=name, zorder=2, clip_on=False)
        below = below + heights
    axes.set_ylim(0, 1.05 * below.max())
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    _shade_modes(axes, study)
    return _with_legend(figure)


def time_axis(period: float) -> tuple[float, str]:
    """The seconds in its unit, and its label."""
    for scale, unit in ((3600.0, "h"), (60.0, "min")):
        if period >= 10 * scale:
            return scale, f"time ({unit})"
    return 1.0, "time (s)"


def _shade_modes(axes: Axes, study: Study) -> None:
    """All but the one that takes the longest."""
    times, spells = times_of(study) / time_axis(period_of(study))[0], list[tuple[str | None, float, float]]()
    for mode, group in groupby(enumerate(modes_of(study)[:-1]), key=lambda pair: pair[1]):
        rows = [row for row, _ in group]
        spells.append((mode, times[rows[0]], times[rows[-1] + 1]))
    axes.set_xlim(0, times[-1])
    if len(spells) > _MOST_SPELLS:
        return
    names = list(dict.fromkeys(mode for mode, _, _ in spells))
    names.remove(max(names, key=lambda name: sum(end - start for mode, start, end in spells if mode == name)))
    for mode, start, end in spells:
        if mode and mode in names:
            colour = colormaps["Pastel2"](names.index(mode) % 8)
            axes.axvspan(start, end, fc=colour, alpha=0.7, lw=0, zorder=0, label=shortened(mode))


def _with_legend(figure: Figure) -> Figure:
    found = {
        text: handle for axes in figure.axes for handle, text in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    legend = figure.legend(
        found.values(), found.keys(), loc="outside upper center", ncols=min(len(found), 6), frameon=False, fontsize=9
    )
    for text in legend.get_texts():
        text.set(**VERBATIM)
    return figure
