"""Single steady states as tables, in the study's unit."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from pimcqr import units
from pimcqr.listing import listed
from pimcqr.reliability.limits import Limits
from pimcqr.report.listings import Listing
from pimcqr.study import Study
from pimcqr.study.marginal import Marginal
from pimcqr.uncertainty.nominal import Nominal

_IMPLAUSIBLE_RISE = 500.0  # K
_NEGLIGIBLE_RISE = 0.01
_MOST_SHOWN = 12


def solved(
    study: Study,
    mode: str | None,
    powers: np.ndarray,
    values: Mapping[str, float],
    peaks: np.ndarray,
    coldest: np.ndarray,
) -> Listing:
    title = f"In the mode {mode}" if mode else "At the table's powers" if study.modes else "One steady state"
    notes = [f"With {settings_text(values)}."] if values else []
    return peaks_table(study, title, powers, peaks, {}, [*notes, *_not_in_time(study)], coldest=coldest)


def _not_in_time(study: Study) -> list[str]:
    if not study.timeline:
        return []
    return ["This is a steady state, which takes no account of the timeline. `pimcqr simulate` follows that."]


def bodies(study: Study, temperatures: np.ndarray) -> list[Listing]:
    rows = list(map(list, zip(study.bodies, shown(temperatures, study.unit), strict=True)))
    return [Listing(f"Bodies, in {units.SYMBOLS[study.unit]}", ["", "temperature"], rows)] if rows else []


def heat(study: Study, given: float, leaving: Mapping[str, float], within: Mapping[str, float]) -> list[Listing]:
    def rows(flows: Mapping[str, float]) -> list[list[str]]:
        return [[path, f"{flow:.5g}", f"{flow / given:.1%}" if given else ""] for path, flow in flows.items()]

    unit, header = "W" if study.board.thickness else "W per metre of thickness", ["", "heat", "share"]
    leaving, note = {**leaving, "in all": sum(leaving.values())}, f"The components give {given:.5g}."
    tables = [Listing(f"Where the heat leaves, in {unit}", header, rows(leaving), [note])]
    return [Listing(f"Heat on its way, in {unit}", header, rows(within)), *tables] if within else tables


def nominal(study: Study, state: Nominal) -> list[Listing]:
    columns = {"its sd": [f"{units.difference_from_kelvin(sd, study.unit):.2f}" for sd in state.sds]}
    notes = ["The conditions and parameters are at their means."] if study.variables else []
    notes.append("Its sd is the peak's standard deviation over all that varies.")
    if state.hot.values:
        columns["hot ambient"] = shown(state.hot.peaks, study.unit)
        notes.append(
            f"Hot ambient is the peak with {settings_text(state.hot.values)}, and the margin is for that peak. The "
            "powers are still at their means: `pimcqr run` gives the worst case."
        )
    if state.cold and (state.cold.values or study.modes):
        columns["cold ambient"] = _format_coldest(study, state.cold.peaks)
        settings = [settings_text(state.cold.values)] if state.cold.values else []
        settings += ["each component's coldest mode"] if study.modes else []
        notes.append(
            f"Cold ambient is the coldest point with {' and '.join(settings)}, and a cold limit's margin is for that."
        )
    title = "At the mean powers"
    if study.modes:
        title, columns["mode"] = f"{title} of each component's hottest mode", state.modes
    margins = _margins_in_extremes(study, state)
    return [
        peaks_table(
            study, title, state.powers, state.peaks, columns, [*notes, *_not_in_time(study)], margins, state.coldest
        ),
        *bodies(study, state.bodies),
    ]


def _margins_in_extremes(study: Study, state: Nominal) -> np.ndarray:
    return Limits.of(study.components).margins(state.hot.peaks, state.cold.peaks if state.cold else None)


def shown(temperatures: np.ndarray, unit: str, convert: units.Conversion = units.from_kelvin) -> list[str]:
    return [f"{convert(value, unit):.2f}" if np.isfinite(value) else "-" for value in temperatures]


def _format_coldest(study: Study, coldest: np.ndarray) -> list[str]:
    """Format `coldest`, which is the coldest point only for the components that have a cold limit."""
    has_cold_limit = [component.cold_limit is not None for component in study.components]
    return shown(np.where(has_cold_limit, coldest, np.nan), study.unit)


def settings_text(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in values.items())


def nominal_warnings(study: Study, state: Nominal) -> Iterator[str]:
    limits, names = Limits.of(study.components), np.array([part.name for part in study.components])
    if (over := state.peaks >= limits.hot).any():
        yield f"Over the limit at the mean powers: {listed(names[over].tolist())}."
    elif (over := state.hot.peaks >= limits.hot).any():
        yield f"Over the limit at the mean powers and the hot ambient: {listed(names[over].tolist())}."
    if state.cold and (under := state.cold.peaks <= limits.cold).any():
        yield f"Under the cold limit at the mean powers and the cold ambient: {listed(names[under].tolist())}."
    yield from check_rise(state.rise)


def check_rise(rise: float) -> Iterator[str]:
    """Yield a warning if `rise`, the components' greatest warming of the board in K, suggests a wrong unit."""
    if not _NEGLIGIBLE_RISE < rise < _IMPLAUSIBLE_RISE:
        yield (
            f"The components warm the board by {rise:.3g} K. Check the conductivity and the powers: they are in "
            "watts with board.thickness, and are φ itself without it."
        )


class Hottest:
    """Follows batches of a reconstruction, for the row in which each component came nearest to a limit.

    For one with no limit, that is the row in which it was hottest.
    """

    def __init__(self, study: Study) -> None:
        self._study, self._limits, count = study, Limits.of(study.components), len(study.components)
        self._peaks, self._nearness = np.full(count, np.nan), np.full(count, -np.inf)
        self._coldest = np.full(count, np.nan)
        self._columns = {heading: ["-"] * count for heading in ("sd of its error", "row", "likely mode")}
        self._last_mode: np.ndarray | None = None

    def add(self, rows: np.ndarray, arrays: dict[str, np.ndarray]) -> None:
        peaks, modes = arrays["peaks"], arrays["mode"]
        previous_modes = modes
        if len(arrays.get("time", ())):
            before = modes[:1] if self._last_mode is None else self._last_mode
            previous_modes, self._last_mode = np.append(before, modes[:-1]), modes[-1:]
        coldest, sigmas = peaks, arrays["peak_sigma"]
        if len(arrays.get("coldest", ())):
            coldest = arrays["coldest"]
            sigmas = np.where(self._limits.are_nearer_cold(peaks, coldest), arrays["coldest_sigma"], sigmas)
        margins = self._limits.margins(peaks, coldest)
        nearness = np.nan_to_num(np.where(np.isnan(margins), peaks, -margins), nan=-np.inf)
        for index, row in enumerate(nearness.argmax(axis=0)):
            if nearness[row, index] > self._nearness[index]:
                self._nearness[index], self._peaks[index] = nearness[row, index], peaks[row, index]
                self._coldest[index] = coldest[row, index]
                sd = units.difference_from_kelvin(sigmas[row, index], self._study.unit)
                self._columns["sd of its error"][index] = f"{sd:.2f}"
                self._columns["row"][index] = str(rows[row])
                self._columns["likely mode"][index] = self._choose_mode(
                    index, str(previous_modes[row]), str(modes[row])
                )

    def _choose_mode(self, index: int, previous_mode: str, mode: str) -> str:
        """Return the mode that caused component `index`'s extreme, which may have ended just before the row."""
        if previous_mode == mode:
            return mode
        component = self._study.components[index]
        default = Marginal(component).moments[0]
        previous_power, power = (
            self._study.modes[each].powers.get(component.name, default) for each in (previous_mode, mode)
        )
        is_cold = self._limits.are_nearer_cold(self._peaks, self._coldest)[index]
        return mode if (power < previous_power if is_cold else power > previous_power) else previous_mode

    def listing(self) -> Listing:
        study, columns = self._study, dict(self._columns)
        if not study.modes:
            del columns["likely mode"]
        title = "Each component at its nearest to a limit" if study.has_cold_limits else "Each component at its hottest"
        table = peaks_table(study, title, None, self._peaks, columns, [], coldest=self._coldest)
        hidden = len(table.rows) - _MOST_SHOWN
        more = [f"{hidden:,} more have a larger margin."] if hidden > 0 else []
        return replace(table, rows=table.rows[:_MOST_SHOWN], notes=[*more, *table.notes])


def peaks_table(
    study: Study,
    title: str,
    powers: np.ndarray | None,
    peaks: np.ndarray,
    more: dict[str, list[str]],
    notes: list[str],
    margins: np.ndarray | None = None,
    coldest: np.ndarray | None = None,
) -> Listing:
    """The least margin first. `margins` defaults to those of `peaks` and `coldest`."""
    limits, unit = Limits.of(study.components), study.unit
    margins = limits.margins(peaks, coldest) if margins is None else margins
    columns = {"": [part.name for part in study.components]}
    if powers is not None:
        columns["power"] = [f"{power:.4g}" for power in powers]
    columns["peak"] = shown(peaks, unit)
    if study.has_cold_limits and coldest is not None:
        columns["coldest point"] = _format_coldest(study, coldest)
    columns |= {**more, "limit": shown(limits.hot, unit)}
    if study.has_cold_limits:
        columns["cold limit"] = shown(limits.cold, unit)
    columns["margin"] = shown(margins, unit, units.difference_from_kelvin)
    rows = [[column[index] for column in columns.values()] for index in np.lexsort((-peaks, margins))]
    if any(part.junction_resistance for part in study.components):
        notes = ["The peak of a component with a junction resistance is its junction.", *notes]
    return Listing(f"{title}, in {units.SYMBOLS[unit]}", list(columns), rows, notes)
