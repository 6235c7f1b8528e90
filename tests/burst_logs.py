"""Logs of bursts that are sampled at any row interval, from a simulation that shares no code with pimcqr's solvers."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import eigh
from telemetry import followed

import pimcqr

SAMPLES = Path(__file__).parent / "samples" / "wrong"
BURST_DURATION = 10.0  # s
AMBIENT = 293.15
HIDDEN_BURSTS = "too far apart to show every burst"  # in a warning


@dataclass(frozen=True)
class LinearNetwork:
    """C·dT/dt + K·T = powers @ sources, for the rise T over `AMBIENT`."""

    capacities: np.ndarray
    conductances: np.ndarray
    sources: np.ndarray

    def simulate(self, switch_times, powers, times):
        """Return the rises `[times, nodes]` from rest, exactly. Each row of `powers` holds from its switch time."""
        rates, vectors = eigh(self.conductances, np.diag(self.capacities))
        targets, events = powers @ self.sources @ vectors / rates, np.union1d(switch_times, times)
        states = np.zeros((len(events), len(rates)))
        for index, level in enumerate(np.searchsorted(switch_times, events[:-1], side="right") - 1):
            decay = np.exp(-rates * (events[index + 1] - events[index]))
            states[index + 1] = targets[level] + (states[index] - targets[level]) * decay
        return states[np.searchsorted(events, times)] @ vectors.T


@dataclass(frozen=True)
class BurstLog:
    study: pimcqr.Study
    frame: pd.DataFrame
    junctions: np.ndarray  # [rows, components] in K
    parameters: dict[str, float]

    def reconstruct(self, logged):
        """Follow the log with only those of its inputs that are `logged`: `powers`, `mode` or `nothing`."""
        return followed(self.study, self.select_inputs(logged))

    def select_inputs(self, logged):
        inputs = {"powers": [name for name in self.frame if name.endswith("(W)")], "mode": ["mode"]}
        dropped = [name for kind, names in inputs.items() if kind != logged for name in names]
        return self.frame.drop(columns=dropped, errors="ignore")


def get_fault_warnings(reconstruction):
    return [warning for warning in reconstruction.warnings if HIDDEN_BURSTS not in warning]


def build_two_nodes(h=14.0, cv=2.4e6):
    """Return the board and the junction of `slow_telemetry.yaml`."""
    conductances = np.array([[1 / 6 + h * 0.01, -1 / 6], [-1 / 6, 1 / 6]])
    return LinearNetwork(np.array([cv * 0.01 * 0.002, 0.3]), conductances, np.array([[0.0, 1.0]]))


def simulate_periodic_bursts(times, period=300.0, **parameters):
    """Return the powers and the temperatures of `build_two_nodes` with a burst at the end of each period."""
    starts = np.arange(0, times[-1] + period, period)
    switch_times = np.column_stack([starts, starts + period - BURST_DURATION]).ravel()
    powers = np.tile([[1.0], [10.0]], (len(starts), 1))
    temperatures = AMBIENT + build_two_nodes(**parameters).simulate(switch_times, powers, times)
    return powers[np.searchsorted(switch_times, times, side="right") - 1, 0], temperatures


def make_lumped_log(row_interval, seed, row_count=300, period=300.0):
    """Return a log of `slow_telemetry.yaml`, with parameters that are drawn from it and rows at a random phase."""
    rng = np.random.default_rng(seed)
    timeline = [{"time": 0, "mode": "idle"}, {"time": period - BURST_DURATION, "mode": "burst"}, {"time": period}]
    study = pimcqr.load_study(SAMPLES / "slow_telemetry.yaml", {"timeline": timeline})
    parameters = {"h": 18.6 * rng.lognormal(0, 0.385), "cv": 1.94e6 * rng.lognormal(0, 0.246)}
    times = rng.uniform(0, period) + row_interval * rng.uniform(0.97, 1.03) * np.arange(row_count)
    powers, temperatures = simulate_periodic_bursts(times, period, **parameters)
    readings = temperatures[:, 0] + rng.normal(0, 0.05, row_count) + rng.normal(0, 0.1)
    columns = {"time (s)": times, "TC1 (K)": readings, "chassis (K)": AMBIENT + rng.normal(0, 0.2)}
    columns |= {"U1 (W)": powers * rng.normal(1, 0.01), "mode": np.where(powers > 1, "burst", "idle")}
    return BurstLog(study, pd.DataFrame(columns), temperatures[:, 1:], parameters)


# A strip of 120 × 20 × 1.6 mm that is held at one end. Each component spans its width.
_STRIP_CELL_COUNT, _STRIP_LENGTH, _STRIP_SECTION = 120, 0.12, 0.02 * 0.0016
_STRIP_COMPONENTS = {  # x in m, the junction's resistance in K/W, and its heat capacity in J/K
    "radio": (0.03, 4.0, 1.0),
    "cpu": (0.06, 8.0, 0.0),
    "heater": (0.1, 3.0, 6.0),
}
_STRIP_MODES = {
    "idle": [0.1, 0.3, 0.0],
    "transmit": [4.0, 0.4, 0.0],
    "compute": [0.1, 2.0, 0.0],
    "heat": [0.1, 0.3, 0.8],
}
_STRIP_DURATIONS = {"idle": 40.0, "transmit": BURST_DURATION, "compute": BURST_DURATION, "heat": 150.0}
_STRIP_SEQUENCE = {"transmit": 0.55, "compute": 0.35, "heat": 0.1}  # the probability of each after `idle`
_STRIP_SENSORS = {"T1": 0.015, "T2": 0.048, "T3": 0.085}


def make_strip_log(row_interval, seed, row_count=300):
    """Return a log with random bursts of three kinds, uneven rows and lagging sensors. Its study has no timeline."""
    rng = np.random.default_rng(seed)
    parameters = {"k": 120 * rng.lognormal(0, 0.15), "cv": 2.5e6 * rng.lognormal(0, 0.15)}
    times = 600 + row_interval * (np.arange(row_count) + rng.choice([-0.1, 0, 0.1], row_count))
    active_modes = rng.choice(list(_STRIP_SEQUENCE), int(times[-1] / 20), p=list(_STRIP_SEQUENCE.values()))
    modes = np.column_stack([np.full(len(active_modes), "idle"), active_modes]).ravel()
    durations = np.array([_STRIP_DURATIONS[mode] for mode in modes]) * rng.uniform(0.5, 1.5, len(modes))
    switch_times = np.cumsum(durations) - durations
    powers = np.array([_STRIP_MODES[mode] for mode in modes]) * rng.normal(1, 0.05, 3)
    centres = (np.arange(_STRIP_CELL_COUNT) + 0.5) * _STRIP_LENGTH / _STRIP_CELL_COUNT
    footprints = np.array([np.abs(centres - x) < 0.005 for x, _, _ in _STRIP_COMPONENTS.values()])
    temperatures = AMBIENT + _build_strip(footprints, **parameters).simulate(switch_times, powers, times)
    board, junctions = np.hsplit(temperatures, [_STRIP_CELL_COUNT])
    # A junction is the hottest point beneath its component, plus the rise across its resistance.
    faces = (board[:, :-1] + board[:, 1:]) / 2
    for index, cells in enumerate(footprints):
        hottest = np.hstack([board[:, cells], faces[:, cells[:-1] | cells[1:]]]).max(axis=1)
        junctions[:, index] += hottest - board[:, cells].mean(axis=1)
    levels = np.searchsorted(switch_times, times, side="right") - 1
    columns = {"time (s)": times, "mode": modes[levels]}
    for name, x in _STRIP_SENSORS.items():
        columns[f"{name} (K)"] = [np.interp(x, centres, row) for row in board] + rng.normal(0, 0.1, row_count)
    for name, column in zip(_STRIP_COMPONENTS, powers[levels].T, strict=True):
        columns[f"{name} (W)"] = column * rng.normal(1, 0.01)
    return BurstLog(_build_strip_study(), pd.DataFrame(columns), junctions, parameters)


def _build_strip(footprints, k, cv):
    count, width = _STRIP_CELL_COUNT, _STRIP_LENGTH / _STRIP_CELL_COUNT
    differences = np.diff(np.eye(count + 3)[:count], axis=0)
    conductances = k * _STRIP_SECTION / width * differences.T @ differences
    conductances[0, 0] += 2 * k * _STRIP_SECTION / width
    _, resistances, junction_capacities = np.array(list(_STRIP_COMPONENTS.values())).T
    drops = np.hstack([footprints / footprints.sum(axis=1, keepdims=True), -np.eye(3)])
    capacities = np.append(np.full(count, cv * _STRIP_SECTION * width), np.maximum(junction_capacities, 1e-5))
    return LinearNetwork(capacities, conductances + drops.T / resistances @ drops, np.eye(count + 3)[count:])


def _build_strip_study():
    mean_durations = {mode: _STRIP_SEQUENCE.get(mode, 1) * duration for mode, duration in _STRIP_DURATIONS.items()}
    modes = {
        mode: {
            "share": mean_durations[mode] / sum(mean_durations.values()),
            "powers": dict(zip(_STRIP_COMPONENTS, powers, strict=True)),
        }
        for mode, powers in _STRIP_MODES.items()
    }
    components = [
        {"name": name, "shape": "rectangle", "x": x, "y": 0.01, "width": 0.01, "height": 0.02}
        | {"distribution": "normal", "mean": 1, "sd": 0.05, "junction_resistance": resistance}
        | ({"heat_capacity": capacity} if capacity else {})
        for name, (x, resistance, capacity) in _STRIP_COMPONENTS.items()
    ]
    board = {"size": [_STRIP_LENGTH, 0.02], "grid": [121, 5], "thickness": 0.0016, "conductivity": "k"}
    board |= {"heat_capacity": "cv", "sinks": [{"from": [0, 0], "to": [0, 0.02], "temperature": AMBIENT}]}
    means = {"k": 120, "cv": 2.5e6}
    parameters = {name: {"distribution": "lognormal", "mean": mean, "sd": 0.15 * mean} for name, mean in means.items()}
    sensors = [{"name": name, "x": x, "y": 0.01, "noise": 0.1} for name, x in _STRIP_SENSORS.items()]
    document = {"board": board, "parameters": parameters, "components": components, "modes": modes, "sensors": sensors}
    return pimcqr.load_study(document)
