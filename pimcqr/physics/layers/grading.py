"""Extra steps through the laminates for short bursts of power, whose heat stays close to the face."""

import math
from dataclasses import dataclass

import numpy as np

from pimcqr.study import Study
from pimcqr.study.marginal import Marginal
from pimcqr.study.timeline import powers_of, times_of

_STEPS_PER_DIFFUSION_DEPTH = 3
_GROWTH = 0.75  # a step's greatest length over its distance from the face
_MIN_FIRST_STEP = 2e-6  # m, which bounds the number of planes for any timeline


@dataclass(frozen=True)
class Grading:
    """The longest step allowed at each depth. Depths are in m of laminate alone, since metal delays heat very little.

    Attributes:
        first_steps: By the depth of a face, the longest step at that face, in m.
    """

    first_steps: dict[float, float]

    @classmethod
    def from_study(cls, study: Study) -> "Grading":
        """Resolve, at each face, the diffusion depth √(k·t/c) of the shortest interval t of constant power there."""
        board = study.board
        if not study.timeline:
            return cls({})
        laminates = [layer for layer in board.layers if not layer.is_metal]
        inverse_diffusivities = [
            get_mean(study, (board.heat_capacity if layer.heat_capacity is None else layer.heat_capacity) or 0.0)
            / get_mean(study, layer.through_conductivity or layer.conductivity)
            for layer in laminates
        ]
        if not any(inverse_diffusivities):
            return cls({})
        first_steps = {}
        for side, duration in _find_shortest_intervals(study).items():
            first_step = math.sqrt(duration / max(inverse_diffusivities)) / _STEPS_PER_DIFFUSION_DEPTH
            face_depth = 0.0 if side == "top" else sum(layer.thickness for layer in laminates)
            first_steps[face_depth] = max(first_step, _MIN_FIRST_STEP)
        return cls(first_steps)

    def subdivide(self, points: list[float], top: float, fineness: float) -> list[float]:
        """Return `points` with each step bisected until it is short enough, or `fineness` times shorter than that.

        `points` are in m below the depth `top`. They alternate between planes and the boundaries of what each owns.
        """
        refined = points[:1]
        for start, boundary, stop in zip(points[:-1:2], points[1::2], points[2::2], strict=True):
            middle, half = (start + stop) / 2, (stop - start) / 2
            limits = (
                max(first_step, _GROWTH * (abs(top + middle - face_depth) - half))
                for face_depth, first_step in self.first_steps.items()
            )
            if 2 * half * fineness <= min(limits, default=math.inf):
                refined += [boundary, stop]
            else:
                refined += self.subdivide(np.linspace(start, stop, 5).tolist(), top, fineness)[1:]
        return refined


def get_mean(study: Study, value: float | str) -> float:
    """Return `value`, or the mean of the condition or parameter that it names."""
    return float(Marginal(study.variables[value]).moments[0]) if isinstance(value, str) else value


def _find_shortest_intervals(study: Study) -> dict[str, float]:
    """Return the shortest time in s between two changes of one component's power, for each side that has a change."""
    times = times_of(study)
    rows = np.flatnonzero(np.diff(times) > 0)
    powers = np.nan_to_num(powers_of(study)[rows], nan=np.inf)  # NaN, the table's power, must equal itself
    intervals: dict[str, float] = {}
    for component, is_change in zip(study.components, (powers != np.roll(powers, 1, axis=0)).T, strict=True):
        if len(changes := times[rows[is_change]]):
            side, shortest = component.side or "top", np.diff(changes, append=changes[0] + times[-1]).min()
            intervals[side] = min(intervals.get(side, math.inf), float(shortest))
    return intervals
