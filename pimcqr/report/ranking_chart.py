"""The chart of any analysis that has a figure for each node."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from pimcqr.report.canvas import BLUE, RED, VERBATIM, chart_axes, new_figure, shortened


def ranking_chart(names: Sequence[str], series: Mapping[str, Sequence[float | None]], label: str, log: bool) -> Figure:
    """A dot for each name in each of one or two series. A log scale is for probabilities, and leaves out a 0."""
    figure = new_figure(7.6, 1.3 + 0.3 * len(names))
    axes, given = chart_axes(figure, label, ""), {name: np.array(values, float) for name, values in series.items()}
    shown = {name: values for name, values in given.items() if np.isfinite(values).any()}
    for (name, values), colour, marker in zip(shown.items(), (BLUE, RED), "ox", strict=False):
        axes.plot(values, range(len(names)), marker, c=colour, label=name)
    if log and any((values > 0).any() for values in shown.values()):
        axes.set_xscale("log", nonpositive="mask")
        axes.set_xlim(right=min(axes.get_xlim()[1], 1.3))
    else:
        axes.axvline(0, c="black", lw=0.6)
    axes.set_yticks(range(len(names)), [shortened(name, 30) for name in names], **VERBATIM)
    axes.set_ylim(len(names) - 0.5, -0.5)
    if len(shown) > 1:
        figure.legend(loc="outside upper center", ncols=2, frameon=False, fontsize=9)
    return figure
