"""Sampled cycles, each settled with every random quantity drawn once."""

import numpy as np

from pimcqr.arrays import Array, get_namespace, to_float32
from pimcqr.physics.transient.history import Extremes
from pimcqr.physics.transient.reduced import ReducedCycle
from pimcqr.study import Study
from pimcqr.uncertainty.cycle_reduction import cycle_distribution
from pimcqr.uncertainty.simulation import Simulator


class CycleSimulator(Simulator):
    """A cycle's coordinates are its `Extremes`, side by side, and its peaks are the hottest of those."""

    def __init__(self, study: Study, model: ReducedCycle) -> None:
        self._study, self.model, self.joint = study, model, cycle_distribution(study)
        self.dimensions, self.mode_shares = self.joint.dimensions, self.joint.shares

    def _coordinates(self, powers: Array, values: Array) -> Array:
        return get_namespace(powers).concat(self.model.extremes(powers, values), axis=1)

    def extremes(self, coordinates: Array) -> Extremes:
        return Extremes(*coordinates.reshape(len(coordinates), len(Extremes._fields), -1).swapaxes(0, 1))

    def peaks(self, coordinates: Array) -> Array:
        return to_float32(self.extremes(coordinates).hottest)

    def coldest(self, coordinates: Array) -> Array | None:
        return to_float32(self.extremes(coordinates).coldest) if self._study.has_cold_limits else None

    def narrowed(self, coordinates: np.ndarray) -> Simulator:
        return self
