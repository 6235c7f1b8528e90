"""Samples of the board and its powers as training found them."""

import numpy as np

from pimcqr.arrays import Array, convert_like, get_namespace
from pimcqr.estimation.linear import LinearModel
from pimcqr.physics import ThermalBoard
from pimcqr.study import Study
from pimcqr.uncertainty.simulation import Simulator, States


class BuiltSimulator(Simulator):
    """Each source has its learnt mean and variance. It keeps its declared shape if it has one, and is else normal."""

    def __init__(self, study: Study, board: ThermalBoard, linear: LinearModel, used: np.ndarray) -> None:
        sensors = linear.model.through(board.sensor_probes)
        sensors.offset[used], sensors.basis[:, used] = linear.sensors.offset, linear.sensors.basis
        self._prepare(study, board, linear.model, linear.scalars(np.arange(len(board.components))), sensors)
        self._modes, self._sds = linear.modes, np.sqrt(linear.variances)
        self.dimensions = self.joint.dimensions + len(self._sds)
        self.mode_shares = np.array([mode.share for mode in self._modes])
        self._noise = np.zeros(len(study.sensors))
        self._noise[used] = np.sqrt(linear.noise)

    def states(self, normals: Array) -> States:
        xp, input_normals = get_namespace(normals), normals[:, : self.joint.dimensions]
        sources = xp.asarray(normals[:, self.joint.dimensions :], copy=True)
        shaped = convert_like(np.flatnonzero(self.joint.variances), normals)
        sources[:, shaped] = self.joint.standardised(input_normals)[:, shaped]
        sources *= convert_like(self._sds, normals)
        modes = self.joint.modes(input_normals, self.mode_shares)
        coordinates = xp.empty((len(normals), len(self._modes[0].centre)), dtype=xp.float64, device=normals.device)
        for index, mode in enumerate(self._modes):
            coordinates[modes == index] = convert_like(mode.centre, normals) + mode.shift(sources[modes == index])
        draws = self.joint(input_normals, modes)
        weights = np.ones(len(normals))
        return States(draws.powers, draws.values, modes, 0 * draws.biases, input_normals, coordinates, weights)
