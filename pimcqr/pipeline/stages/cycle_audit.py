"""The audit's part for a study with a timeline: full histories against the reduced ones, and what the report draws."""

from dataclasses import replace
from typing import Any

import numpy as np

from pimcqr.physics.transient.history import Extremes
from pimcqr.pipeline.stages.survey import Survey
from pimcqr.reliability.limits import Limits
from pimcqr.reliability.states import top_margins
from pimcqr.study import Study, system_of
from pimcqr.uncertainty.cycle_reduction import Cycles, Spread
from pimcqr.uncertainty.cycle_simulation import CycleSimulator
from pimcqr.uncertainty.sampling import plain, random_stream

_DRAWN, _MOST_TIMES, _MOST_VALUES = 400, 1500, 50_000_000  # cycles that give the spread, and its size
_BINS = 60


def cycle_errors(cycles: Cycles, simulator: CycleSimulator, normals: np.ndarray, spread: Spread) -> np.ndarray:
    """`[n]` in K: the reduced model's worst extreme in each of these samples."""
    states = simulator.states(normals)
    full = [found[:2] for found in spread(cycles.extremes, list(zip(states.powers, states.values, strict=True)))]
    return np.abs(np.swapaxes(full, 0, 1) - simulator.extremes(states.coordinates)[:2]).max(axis=(0, 2))


def course(
    study: Study, cycles: Cycles, simulator: CycleSimulator, survey: Survey, nominal: dict[str, Any]
) -> dict[str, Any]:
    """The arrays of `report.cycle_section.Course`. `nominal` is the reduce stage's record of the cycle at the means."""
    extremes, limits = Extremes(*nominal["extremes"]), Limits.of(study.components)
    part = int(np.nanargmin(limits.margins(extremes.hottest, extremes.coldest)))
    worst_time = _decisive_times(limits, extremes)[part].clip(simulator.model.times[0], simulator.model.times[-1])
    times = np.unique(np.concatenate([simulator.model.times, nominal["times"][1:-1], [worst_time]]))
    model = replace(simulator.model, times=times)

    means = cycles.board.nominal
    ((coordinates, *_),) = model.cycles(means.powers[None], means.values[None])
    field = model.network.fields.fields(coordinates[np.searchsorted(times, worst_time), 0])

    most = min(_MOST_TIMES, _MOST_VALUES // (_DRAWN * len(study.components)))
    at_extremes = np.searchsorted(times, np.append(extremes.hottest_at, extremes.coldest_at)).clip(0, len(times) - 1)
    shown = np.union1d(np.linspace(0, len(times) - 1, most).round().astype(int), at_extremes[:most])
    draws = simulator.joint(plain(random_stream(study.seed, "validation", 0), _DRAWN, simulator.dimensions))
    chunks = [(chunk.peaks[shown], chunk.coldest[shown]) for chunk in model.cycles(draws.powers, draws.values)]
    peaks, coldest = np.concatenate(chunks, axis=2)
    return {
        "times": times[shown],
        "centiles": np.percentile(peaks, [2.5, 50, 97.5], axis=1).astype(np.float32),
        "median_coldest": np.median(coldest, axis=1).astype(np.float32),
        **_failures_in_time(study, simulator, survey),
        "extremes": nominal["extremes"],
        "worst_part": part,
        "worst_time": worst_time,
        "worst_image": cycles.board.surface.image(field),
    }


def _failures_in_time(study: Study, simulator: CycleSimulator, survey: Survey) -> dict[str, np.ndarray]:
    """Each counts for the component that decides it, at the time when that is furthest past its limit."""
    if not (failed := survey.kept_margins <= 0).any():
        return {"failures": np.zeros((len(study.limited), 0)), "failure_times": np.zeros(0)}
    found = simulator.extremes(simulator.states(survey.kept_normals[failed]).coordinates)
    extremes, limits = Extremes(*(each[:, study.limited_indices] for each in found)), Limits.of(study.limited)
    margins = limits.margins(extremes.hottest, extremes.coldest)
    deciding = (margins == top_margins(system_of(study), margins)[:, None]).argmax(axis=1)
    times = _decisive_times(limits, extremes)[np.arange(len(deciding)), deciding]
    bins = np.unique(times // (simulator.model.times[-1] / _BINS), return_inverse=True)[1]
    shares, weights = np.zeros((len(study.limited), bins.max() + 1)), survey.kept_weights[failed]
    np.add.at(shares, (deciding, bins), weights / weights.sum())
    return {"failures": shares, "failure_times": np.bincount(bins, weights * times) / np.bincount(bins, weights)}


def _decisive_times(limits: Limits, extremes: Extremes) -> np.ndarray:
    """When each component has its least margin."""
    return np.where(
        limits.are_nearer_cold(extremes.hottest, extremes.coldest), extremes.coldest_at, extremes.hottest_at
    )
