"""What `steady` found in a log, in words."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pimcqr.estimation.steady_states.phases import FEWEST_POINTS, SHORTEST_ALONE
from pimcqr.estimation.steady_states.plateaus import TOLERANCE, Phase, compute_tolerances
from pimcqr.estimation.steady_states.roles import Roles
from pimcqr.estimation.steady_states.series import Series
from pimcqr.io.readings.log import Log
from pimcqr.listing import listed
from pimcqr.report.listings import Listing
from pimcqr.units import SYMBOLS

_STATES_ALREADY = "If each row is a steady state already, give `correlate` the file without its column of times."
_HIDDEN_DRIFT = 0.5  # K/h: the loosest of the usual criteria for a balance test


@dataclass(frozen=True)
class JudgedLog:
    """A log, its phases with their verdicts, and the criteria that the user gave."""

    log: Log
    roles: Roles
    series: Series
    phases: list[Phase]
    drift: float | None  # K/h, if the user gave one
    window: float | None  # minutes

    def name(self, channel: int) -> str:
        return self.log.names[self.roles.temperatures[self.series.channels[channel]]]


def duration(seconds: float) -> str:
    if abs(seconds) < 120:
        return f"{seconds:.0f} s"
    if abs(seconds) < 7200:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"


def _roughly(value: float) -> str:
    """To two digits, and with no exponent."""
    return np.format_float_positional(value, 2, fractional=False, trim="-")


def phases(judged: JudgedLog) -> Listing:
    rows = []
    for number, phase in enumerate(judged.phases, 1):
        kept = f"last {duration(phase.end - phase.start)}" if phase.verdict == "steady" else "no"
        rows.append([str(number), duration(phase.began), duration(phase.end), kept, verdict(phase)])
    note = "To go: from the mean of its last stretch to where it is heading, in the channel that has furthest to go."
    return Listing(f"Phases of {judged.log.source}", ["", "from", "to", "kept", "why"], rows, [note])


def verdict(phase: Phase) -> str:
    if phase.verdict == "brief":
        return "too brief to tell"
    if phase.verdict == "scattered":
        return "too scattered"
    if phase.verdict == "noisy":
        return "too noisy to tell"
    if phase.verdict == "unsettled" and math.isinf(phase.time_constant):
        return f"drifts {3600 * phase.drift:+.2f} K/h"
    return f"{abs(phase.remaining):.2f} K to go"


def none_found(judged: JudgedLog) -> str:
    source, series = judged.log.source, judged.series
    if not judged.phases:
        found = f"it has only {len(series.times)} rows over {duration(np.ptp(series.times))}"
        if len(series.times) >= FEWEST_POINTS and not len(series.channels):
            found = "hardly any of its rows hold a temperature"
        return (
            f"{source}: no steady state: {found}, and it takes at least {FEWEST_POINTS} at different times. "
            + _STATES_ALREADY
        )
    longest = max(judged.phases, key=lambda phase: phase.end - phase.began)
    which = f"The longest of its {len(judged.phases):,} phases" if len(judged.phases) > 1 else "It"
    span = f"{which} runs from {duration(longest.began)} to {duration(longest.end)}"
    return f"{source}: no steady state. {span}, {_shortfall(judged, longest)}"


def _shortfall(judged: JudgedLog, phase: Phase) -> str:
    if phase.verdict == "brief" and judged.window:
        return f"and is not level for the {judged.window:g} min of --window. Log for longer, or shorten the window."
    if phase.verdict == "brief":
        return (
            f"which is too brief to tell a steady state from a pause. Log for longer than the rig takes to respond, "
            f"and for {duration(SHORTEST_ALONE)} at least, or give --window to accept less."
        )
    if phase.verdict == "scattered":
        return (
            "and its channels move up and down together by more than their noise. Hold the powers and the chassis "
            f"still, or give --drift to accept it. {_STATES_ALREADY}"
        )
    if phase.verdict == "noisy":
        return (
            f"and its noise could hide a drift of {_roughly(3600 * phase.hidden_drift)} K/h. Log for longer, or give "
            f"a --drift that allows as much. {_STATES_ALREADY}"
        )
    name, sense = judged.name(phase.channel), "warming" if phase.drift > 0 else "cooling"
    moving = f"and is still {sense} at {_roughly(abs(3600 * phase.drift))} K/h"
    moving += f", where --drift allows {judged.drift:g}" if judged.drift else ""
    accept = "--drift accepts a stated drift instead, wherever it leads."
    if math.isinf(phase.time_constant):
        return f"{moving}, most in {name}, with no end in sight. Log for longer. {accept}"
    column = judged.series.channels[phase.channel]
    target = phase.heading[phase.channel] / judged.roles.degrees[column]
    unit = SYMBOLS.get(judged.roles.scales[column] or "", "")
    wait = phase.time_constant * math.log(max(2 * abs(phase.remaining) / TOLERANCE, 2))
    return (
        f"{moving}. {name} has {_roughly(abs(phase.remaining))} K to go, to {f'{target:.1f} {unit}'.strip()}, with a "
        f"time constant of {duration(phase.time_constant)}. Log for about {duration(wait)} more. {accept}"
    )


def froze(source: str, times: np.ndarray, is_frozen: np.ndarray) -> str:
    edges = np.flatnonzero(np.diff(is_frozen, prepend=False, append=False)).reshape(-1, 2)
    spans = [f"from {duration(times[first])} to {duration(times[stop - 1])}" for first, stop in edges]
    return f"{source}: its feed froze {listed(spans, 4)}. Those rows only repeat one reading, and are not used."


def cautions(judged: JudgedLog) -> Iterator[str]:
    log, source = judged.log, judged.log.source
    unjudged = np.delete(judged.roles.temperatures, judged.series.channels)
    if names := [log.names[index] for index in unjudged if np.isfinite(log.values[:, index]).any()]:
        yield f"{source}: stuck or erratic, so not judged, and their means are not to be trusted: {listed(names)}."
    series = judged.series
    if is_constant := not np.ptp(series.values, axis=0).any():
        yield f"{source}: no temperature ever changes. Check that the feed was live."
    if (step := judged.series.resolution.max()) > 2 * TOLERANCE:
        yield f"{source}: logged in steps of {step:.2g} K, so a state may be that far from where it was heading."
    elif (tolerance := compute_tolerances(series.resolution, series.noise).max()) > TOLERANCE:
        yield f"{source}: its noise is so large that a state may be {tolerance:.2g} K from where it was heading."
    kept = [(number, phase) for number, phase in enumerate(judged.phases, 1) if phase.verdict == "steady"]
    stretches = {number: (series.times >= phase.start) & (series.times <= phase.end) for number, phase in kept}
    unchanged = [number for number, stretch in stretches.items() if not np.ptp(series.values[stretch], axis=0).any()]
    if unchanged and not is_constant:
        yield f"{source}: no reading changes at the end of phase {listed(unchanged, 6)}. Check that the feed was live."
    if judged.drift and (far := [f"{n} ({p.remaining:+.1f} K)" for n, p in kept if abs(p.remaining) > 2 * TOLERANCE]):
        yield f"{source}: within the drift that you allow, but not yet where it is heading: phase {listed(far, 6)}."
    if blind := [number for number, phase in kept if 3600 * phase.hidden_drift > (judged.drift or _HIDDEN_DRIFT)]:
        most = 3600 * max(phase.hidden_drift for _, phase in kept)
        yield (
            f"{source}: noise could hide a drift of up to {most:.2g} K/h in phase {listed(blind, 6)}. If anything on "
            "the rig is slower than these phases, hold them for longer."
        )
