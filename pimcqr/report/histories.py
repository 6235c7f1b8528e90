"""What is said of a board in time, in the study's unit."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from pimcqr import units
from pimcqr.listing import listed
from pimcqr.physics.transient.history import Extremes, History
from pimcqr.reliability.limits import Limits
from pimcqr.report.listings import Listing
from pimcqr.report.solutions import peaks_table, settings_text, shown
from pimcqr.study import Study
from pimcqr.study.timeline import MODE, named_in, period_of

AT_FULL_POWER = "That is in a steady state with every part at its greatest power."


def seconds(time: float, period: float) -> str:
    """To four digits of the period, or to the second."""
    return f"{time:,.{max(3 - int(np.floor(np.log10(period))), 0)}f}"


def simulated(study: Study, found: History, start: float | None, at: Mapping[str, float]) -> list[Listing]:
    period, unit = period_of(study), study.unit
    title = f"The settled cycle of {period:,g} s"
    if start is not None:
        title = f"One pass of {period:,g} s from {units.temperature(start, unit)}"
    notes = [f"With {settings_text(at)}, and all else at its mean." if at else "All is at its mean."]
    parts = {part.name for part in study.components}
    if moved := [name for name in at if name in named_in(study) or (name in parts and study.modes)]:
        notes.append(f"The timeline still applies to {listed(moved)}: it scales a power, and shifts a condition.")
    if study.modes and MODE not in named_in(study):
        notes.append("The timeline names no mode, so any power that it does not give is the table's.")
    tables = [extremes_table(study, title, found.extremes, notes)]
    if study.bodies:
        bodies = found.find_extremes(found.bodies, found.bodies)
        rows = list(map(list, zip(study.bodies, *_columns(study, bodies).values(), strict=True)))
        tables.append(Listing(f"Bodies, in {units.SYMBOLS[unit]}", ["", *_columns(study, bodies)], rows))
    return tables


def extremes_table(study: Study, title: str, found: Extremes, notes: list[str]) -> Listing:
    margins = Limits.of(study.components).margins(found.hottest, found.coldest)
    (heading, _), *more = _columns(study, found).items()
    table = peaks_table(study, title, None, found.hottest, dict(more), notes, margins)
    return replace(table, header=["", heading, *table.header[2:]])


def passed_limits(study: Study, found: Extremes) -> Iterator[str]:
    limits, names = Limits.of(study.components), np.array([part.name for part in study.components])
    if (over := found.hottest >= limits.hot).any():
        yield f"Over the limit: {listed(names[over].tolist())}."
    if (under := found.coldest <= limits.cold).any():
        yield f"Under the cold limit: {listed(names[under].tolist())}."


def _columns(study: Study, found: Extremes) -> dict[str, list[str]]:
    period = period_of(study)
    return {
        "hottest": shown(found.hottest, study.unit),
        "at (s)": [seconds(time, period) for time in found.hottest_at],
        "coldest": shown(found.coldest, study.unit),
        "at (s) ": [seconds(time, period) for time in found.coldest_at],
    }
