"""What a study's timeline says at each of its rows, with the gaps filled in."""

import numpy as np

from pimcqr.study.schema import Study

TIME, MODE = "time", "mode"


def find_mode(study: Study, name: str) -> str | None:
    """Return the declared spelling of the mode `name`, which matches in any case, or None if no single mode does."""
    if name in study.modes:
        return name
    matches = [mode for mode in study.modes if mode.casefold() == name.casefold()]
    return matches[0] if len(matches) == 1 else None


def times_of(study: Study) -> np.ndarray:
    """`[rows]` in s, from 0 to the period."""
    return _column(study, TIME)


def period_of(study: Study) -> float:
    return float(study.timeline[-1][TIME])


def named_in(study: Study) -> set[str]:
    """Its columns."""
    return {name for row in study.timeline for name in row}


def powers_of(study: Study) -> np.ndarray:
    """`[rows, components]`: the mean power from each row on, or NaN where that is the components table's.

    A mode sets every power, and the row's own powers overrule it. All else holds from the row before.
    """
    names, rows = [part.name for part in study.components], []
    held: dict[str, float | str] = {}
    for row, mode in zip(study.timeline, modes_of(study), strict=True):
        if mode and MODE in row:
            held = dict(study.modes[mode].powers)
        held |= row
        rows.append([held.get(name, np.nan) for name in names])
    return np.array(rows, float).reshape(-1, len(names))


def conditions_of(study: Study) -> dict[str, np.ndarray]:
    """For each condition that it names, the mean at each row. One that the last row omits returns to its first."""
    times, found = times_of(study), {}
    for name in study.conditions:
        means = _column(study, name)
        absent = np.isnan(means)
        if absent.all():
            continue
        if absent[-1]:
            means[-1], absent[-1] = means[0], False
        gaps, known = np.flatnonzero(absent), np.flatnonzero(~absent)
        between = np.interp(times[gaps], times[known], means[known])
        # At a jump's time `interp` gives the value after it, which is wrong for a row that comes before it.
        following = known[np.searchsorted(known, gaps)]
        means[gaps] = np.where(times[gaps] == times[following], means[following], between)
        found[name] = means
    return found


def modes_of(study: Study) -> list[str | None]:
    """The mode from each row on."""
    modes: list[str | None] = [None]
    for row in study.timeline:
        modes.append(find_mode(study, str(row[MODE])) if MODE in row else modes[-1])
    return modes[1:]


def mode_shares(study: Study) -> np.ndarray:
    """As they are written, or else as the timeline gives them. With no modes there is one share."""
    written = [mode.share for mode in study.modes.values()]
    shares = np.array(written, float)
    if None in written:
        modes, durations = np.array(modes_of(study)[:-1]), np.diff(times_of(study))
        shares = np.array([durations[modes == name].sum() for name in study.modes])
    if not shares.any():
        shares = np.ones(max(len(shares), 1))
    return shares / sum(shares.tolist())


def _column(study: Study, name: str) -> np.ndarray:
    return np.array([row.get(name, np.nan) for row in study.timeline], float)
