"""Sheets that are parts of one log, such as a sheet for each day."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from pimcqr.io.readings.log.record import Log
from pimcqr.io.readings.log.times import Times
from pimcqr.io.tables.header import Header, several_tables
from pimcqr.io.tables.names import fold
from pimcqr.io.tables.timestamps import DAY
from pimcqr.listing import listed

Part = tuple[Log, Times | None]


def joined(parts: list[Part], headers: list[Header], source: str) -> Part:
    """Sheets with the same columns, one after another. Rows are numbered on from one sheet to the next."""
    logs, first = [log for log, _ in parts], parts[0][0]
    keys = [list(zip(map(fold, log.names), log.units, strict=True)) for log in logs]
    for log, own in zip(logs, keys, strict=True):
        if set(own) != set(keys[0]) or log.stated_units != first.stated_units:
            raise several_tables(headers)
    clocks = [times for _, times in parts if times]
    times = None
    if len(clocks) == len(parts) and len({clock.kind for clock in clocks}) == 1:
        spans = sorted((clock.seconds.min(), clock.seconds.max()) for clock in clocks)
        overlap = any(later[0] < earlier[1] or later == earlier for earlier, later in pairwise(spans))
        if clocks[0].kind == "dated" and overlap:
            raise several_tables(headers)  # the same hours twice: raw and corrected, perhaps
        times = Times(_in_turn(clocks), clocks[0].kind, [warning for clock in clocks for warning in clock.warnings])
    orders = [slice(None) if own == keys[0] else [own.index(key) for key in keys[0]] for own in keys]
    values = np.concatenate([log.values[:, order] for log, order in zip(logs, orders, strict=True)])
    offsets = np.cumsum([0, *(log.rows.max() for log in logs)])
    rows = np.concatenate([log.rows + offset for log, offset in zip(logs, offsets, strict=False)])
    modes = {
        row + offset: mode
        for log, offset in zip(logs, offsets.tolist(), strict=False)
        for row, mode in log.modes.items()
    }
    sheets = listed(log.source.removeprefix(f"{source}, ") for log in logs)
    warnings = [f"{source}: read one after another, with their rows numbered on: {sheets}."]
    warnings += [warning for log in logs for warning in log.warnings]
    return replace(first, source=source, values=values, rows=rows, warnings=warnings, modes=modes), times


def _in_turn(clocks: list[Times]) -> np.ndarray:
    """A sheet whose clock starts again follows the one before: on the next day, or one step later."""
    seconds = [clocks[0].seconds]
    for clock in clocks[1:]:
        last, own = seconds[-1], clock.seconds
        if clock.kind == "clock":
            own = own + DAY * ((last[-1] - own[0]) // DAY + 1)
        elif clock.kind == "elapsed" and own[0] <= last[-1]:
            own = own - own[0] + last[-1] + np.ptp(last[-2:])
        seconds.append(own)
    return np.concatenate(seconds)
