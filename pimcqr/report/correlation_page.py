"""correlation.html: one file that needs nothing else."""

import math
from pathlib import PurePath
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import norm

from pimcqr import units
from pimcqr.report.canvas import BLUE, GREY, ORANGE, VERBATIM, chart_axes, new_figure, rendered, shortened
from pimcqr.report.correlation import CorrelatedTest, fitted_to, listings
from pimcqr.report.history_plots import time_axis
from pimcqr.report.listings import Listing
from pimcqr.report.templating import page_of
from pimcqr.study.marginal import Marginal

_MOST_SENSORS, _MOST_PARAMETERS = 40, 24  # that are labelled or drawn
_MOST_CURVES, _MOST_POINTS = 12, 3000


def correlation_page(test: CorrelatedTest, results: dict[str, Any]) -> str:
    pictures = {name: rendered(figure, "png") for name, figure in correlation_figures(test).items()}
    return page_of(
        "correlation.html",
        pictures,
        largest={key: units.degrees(results[key]["max"], test.study.unit) for key in ("before", "after")},
        study=test.study,
        source=PurePath(test.source).name,
        results=results,
        met=all(each["met"] for each in results["criteria"].values()),
        explained=test.analysis.is_explained,
        tables=listings(test, results),
        fitted_to=fitted_to(test.analysis),
        states=_by_state(test) if test.analysis.times is None else None,
        correlations=_correlations(test),
    )


def correlation_figures(test: CorrelatedTest) -> dict[str, Figure]:
    parameters = {"parameters": _parameters(test)} if test.analysis.prior.variables else {}
    if test.analysis.times is not None:
        return {"curves": curves(test), **parameters}
    return {"parity": parity_chart(test), "deviations": _deviations(test), **parameters}


def curves(test: CorrelatedTest) -> Figure:
    """Each sensor's readings against time with the model's, and their differences. Of many, the worst are drawn."""
    analysis, unit = test.analysis, test.study.unit
    assert analysis.times is not None and analysis.held_out is not None
    deviations, (scale, label) = analysis.after - analysis.readings, time_axis(analysis.times[-1])
    shown = np.sort(np.argsort(-np.nan_to_num(np.abs(deviations)).mean(axis=0))[:_MOST_CURVES])
    rows = slice(None, None, 1 + len(deviations) // _MOST_POINTS)
    figure, times = new_figure(9.6, 1.5 * len(shown) + 0.9), analysis.times[rows] / scale
    places = figure.add_gridspec(len(shown), 2, width_ratios=(3, 2))
    for place, sensor in enumerate(shown):
        x_label, name = label * (place == len(shown) - 1), shortened(test.study.sensors[sensor].name, 12)
        left = chart_axes(figure, x_label, "", places[place, 0])
        right = chart_axes(
            figure, x_label, f"model less\nmeasured ({units.DIFFERENCE_SYMBOLS[unit]})", places[place, 1]
        )
        left.set_ylabel(f"{name} ({units.SYMBOLS[unit]})", **VERBATIM)
        left.plot(
            times, units.from_kelvin(analysis.readings[rows, sensor], unit), ".", c="black", ms=1.5, label="measured"
        )
        for text, model, colour in (("before", analysis.before, GREY), ("after", analysis.after, BLUE)):
            left.plot(times, units.from_kelvin(model[rows, sensor], unit), c=colour, lw=1.2, label=text)
        for text, values, colour in (("left out", analysis.held_out, ORANGE), ("", deviations, BLUE)):
            right.plot(
                times, units.difference_from_kelvin(values[rows, sensor], unit), ".", c=colour, ms=1.5, label=text
            )
        right.axhline(0, c="black", lw=0.6)
    handles = [*left.get_legend_handles_labels()[0], *right.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside upper center", ncols=4, frameon=False, markerscale=4)
    return figure


def parity_chart(test: CorrelatedTest) -> Figure:
    analysis, unit = test.analysis, test.study.unit
    figure, symbol = new_figure(9.6, 4), units.SYMBOLS[unit]
    left = chart_axes(figure, f"measured ({symbol})", f"predicted ({symbol})", 121)
    right = chart_axes(
        figure, f"measured ({symbol})", f"model minus measurement ({units.DIFFERENCE_SYMBOLS[unit]})", 122
    )
    readings = analysis.used
    measured = units.from_kelvin(readings, unit).ravel()
    for label, model, colour in (("before", analysis.before, GREY), ("after", analysis.after, BLUE)):
        left.plot(measured, units.from_kelvin(model, unit).ravel(), ".", c=colour, ms=5, label=label)
        right.plot(measured, units.difference_from_kelvin(model - readings, unit).ravel(), ".", c=colour, ms=5)
    left.axline((np.nanmean(measured),) * 2, slope=1, c="black", lw=0.6)
    right.axhline(0, c="black", lw=0.6)
    left.legend(frameon=False)
    return figure


def _deviations(test: CorrelatedTest) -> Figure:
    analysis, names = test.analysis, [shortened(sensor.name, 12) for sensor in test.study.sensors]
    panels = {
        "After the fit": analysis.after - analysis.readings,
        "Each state predicted by a fit that left it out": analysis.held_out,
    }
    unit = test.study.unit
    shown = {
        title: units.difference_from_kelvin(values, unit) for title, values in panels.items() if values is not None
    }
    reach = units.difference_from_kelvin(max(np.nanmax(np.abs(analysis.after - analysis.used)), 0.1), unit)
    states = len(analysis.readings)
    figure = new_figure(9.6, 1 + len(shown) * min(0.6 + 0.22 * states, 4))
    every = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    for axes, (title, values) in zip(every, shown.items(), strict=True):
        extent = (-0.5, len(names) - 0.5, states + 0.5, 0.5)
        image = axes.imshow(
            values, "RdBu_r", vmin=-reach, vmax=reach, aspect="auto", extent=extent, interpolation="none"
        )
        axes.set_title(title, size=10)
        axes.set(ylabel="state", yticks=range(1, states + 1, math.ceil(states / 12)))
    step = math.ceil(len(names) / _MOST_SENSORS)
    every[-1].set_xticks(range(0, len(names), step), names[::step], rotation=90, size=8, **VERBATIM)
    figure.colorbar(image, ax=every, label=units.DIFFERENCE_SYMBOLS[unit], extend="both")
    return figure


def _parameters(test: CorrelatedTest) -> Figure:
    analysis, scores = test.analysis, np.linspace(-3.5, 3.5, 200)
    names = list(analysis.prior.variables)[:_MOST_PARAMETERS]
    columns, rows = min(len(names), 3), math.ceil(len(names) / 3)
    figure = new_figure(4.8 if columns == 1 else 9.6, 2.2 * rows + 0.4)
    for index, name in enumerate(names):
        axes = figure.add_subplot(rows, columns, index + 1, yticks=[])
        axes.spines[["top", "right", "left"]].set_visible(False)
        axes.set_xlabel(shortened(name), **VERBATIM)
        for label, parameters, colour in (("before", analysis.prior, GREY), ("after", analysis.updated, BLUE)):
            variable = parameters.variables[name]
            distributions = variable.conditional or (variable,)
            for entry_index, distribution in enumerate(distributions):
                values = Marginal(distribution)(scores)
                density = norm.pdf(scores) / np.maximum(np.gradient(values, scores), 1e-300)
                style: dict[str, Any] = {
                    "fc": (colour, 0.4),
                    "ec": colour,
                    "lw": 1,
                    "label": "" if entry_index else label,
                }
                axes.fill_between(values, density / density.max(), **style)
        axes.set_ylim(bottom=0)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    return figure


def _by_state(test: CorrelatedTest) -> Listing:
    analysis, unit = test.analysis, test.study.unit
    readings = analysis.used
    tables = [
        analysis.before - readings,
        analysis.after - readings,
        *([] if analysis.held_out is None else [analysis.held_out]),
    ]
    rows = []
    for state in range(len(readings)):
        worst = [
            (units.difference_from_kelvin(table[state], unit), np.nan_to_num(np.abs(table[state])).argmax())
            for table in tables
        ]
        rows.append([str(state + 1), *(f"{row[i]:+.2f} ({test.study.sensors[i].name})" for row, i in worst)])
    return Listing(
        f"The largest deviation in each state, in {units.DIFFERENCE_SYMBOLS[unit]}",
        ["state", "before", "after", "left out"][: 1 + len(tables)],
        rows,
    )


def _correlations(test: CorrelatedTest) -> Listing:
    updated = test.analysis.updated
    rows = [
        [name, *(f"{value:+.2f}" for value in row)]
        for name, row in zip(updated.variables, updated.correlations, strict=True)
    ]
    note = (
        "Near ±1, one parameter can make up for the other. The new study keeps these, since the risk depends on them."
    )
    return Listing("Correlations after the test", ["", *updated.variables], rows, [note])
