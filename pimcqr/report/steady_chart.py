"""The plot of what `steady` kept, and why."""

import numpy as np
from matplotlib.figure import Figure

from pimcqr.estimation.steady_states.plateaus import Phase
from pimcqr.report.canvas import BLUE, GREEN, RED, VERBATIM, chart_axes, new_figure, shortened
from pimcqr.report.steady import JudgedLog, verdict
from pimcqr.units import SYMBOLS

_MOST_CHANNELS, _MOST_POINTS, _MOST_LABELS = 30, 3000, 14
_MAX_LEGEND_ENTRIES = 10
_CLOSE_UP = 0.6  # K


def steady_chart(judged: JudgedLog) -> Figure:
    """Return the plot of the log's temperatures, and below it each phase's distance from where it is heading."""
    series, roles = judged.series, judged.roles
    seconds, unit = (3600, "h") if np.ptp(series.times) > 3 * 3600 else (60, "min")
    shown = np.argsort(series.values.mean(axis=0))[:: 1 + max(len(series.channels) - 1, 0) // _MOST_CHANNELS]
    step = -(-len(series.times) // _MOST_POINTS)
    times, values = series.times[::step], series.values[::step, shown]
    scales = {SYMBOLS.get(scale or "", "as logged") for scale in roles.scales}

    figure = new_figure(11, 6.5)
    whole = chart_axes(figure, "", f"temperature ({', '.join(sorted(scales))})", 211)
    close = chart_axes(figure, f"time from the first row ({unit})", "distance from where it is heading (K)", 212)
    close.sharex(whole)
    has_legend = 0 < len(shown) <= _MAX_LEGEND_ENTRIES
    logged_values = values / roles.degrees[series.channels[shown]]
    lines = whole.plot(times / seconds, logged_values, c=None if has_legend else BLUE, lw=0.7, alpha=0.8)
    if has_legend:
        names = [shortened(judged.name(channel)) for channel in shown]
        legend = whole.legend(lines[::-1], names[::-1], loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)
        for text in legend.get_texts():
            text.set(**VERBATIM)
    close_up_limit = _CLOSE_UP
    has_state = any(phase.verdict == "steady" for phase in judged.phases)
    longest_phase = max(judged.phases, key=lambda phase: phase.end - phase.began, default=None)
    for number, phase in enumerate(judged.phases[: 100 * _MOST_LABELS], 1):
        kept, within = phase.verdict == "steady", (times >= phase.began) & (times <= phase.end)
        for axes in (whole, close):
            axes.axvspan(
                (phase.start if kept else phase.began) / seconds,
                phase.end / seconds,
                color=GREEN if kept else RED,
                alpha=0.15,
                lw=0,
            )
        distances = np.ma.masked_invalid(values[within] - phase.heading[shown]).mean(axis=1)
        close.plot(times[within] / seconds, distances, c=BLUE, lw=0.8)
        if not has_state and phase is longest_phase:
            close_up_limit = max(_CLOSE_UP, 1.2 * np.abs(distances[len(distances) // 2 :].filled(0)).max(initial=0))
        if len(judged.phases) <= _MOST_LABELS or _is_wide(phase, series.times):
            position = (phase.began + phase.end) / 2 / seconds, 1.01 + 0.07 * (len(whole.texts) % 2)
            whole.annotate(
                f"{number}: {verdict(phase)}",
                position,
                xycoords=("data", "axes fraction"),
                ha="center",
                size=8,
                c=GREEN if kept else RED,
            )
    close.set_ylim(-close_up_limit, close_up_limit)
    key = "Green was kept and averaged; red is a phase that was not." if has_state else "No phase is steady."
    close.set_title(f"Close up, the channels' mean. {key}", size=9)
    return figure


def _is_wide(phase: Phase, times: np.ndarray) -> bool:
    """Return whether `phase` spans enough of the plot for its label."""
    return bool(phase.end - phase.began > np.ptp(times) / _MOST_LABELS)
