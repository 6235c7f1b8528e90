"""A board's reduced model for one log, made about one estimate of its parameters."""

from functools import cached_property

import numpy as np

from pimcqr.estimation.correlation.marginals import Parameters
from pimcqr.estimation.tracking.log import TimedLog
from pimcqr.estimation.tracking.power_levels import PowerLevels
from pimcqr.estimation.tracking.usage import Usage
from pimcqr.physics import FieldBasis, ThermalBoard
from pimcqr.physics.cold_points import find_coldest_nodes, get_cold_limited_indices
from pimcqr.physics.steady import OperatingPoint
from pimcqr.physics.transient.modal import eigenvectors
from pimcqr.physics.transient.responses import for_any_history
from pimcqr.study import Study


class BoardInTime:
    """Its *coordinates* are the held temperatures' departures, and then the shapes' x."""

    def __init__(
        self, study: Study, board: ThermalBoard, prior: Parameters, normals: np.ndarray, log: TimedLog
    ) -> None:
        """`normals` are those of the `prior`'s parameters."""
        self.study, self.board, self.prior, self.normals, self.usage = study, board, prior, normals, Usage.of(study)
        self._free = [list(study.variables).index(name) for name in prior.variables]
        self.sizes, conditions = self.usage.sizes(log), self.usage.conditions(log)[0]
        powers = self.usage.powers(log.powers, self.usage.chances(log))[0].mean(axis=0)
        sds = board.nominal.value_sds.copy()
        sds[: conditions.shape[1]] = self.swings = np.hypot(self.usage.condition_sds, conditions.std(axis=0))
        self.mean = OperatingPoint(board.network, powers, self.values(conditions.mean(axis=0), normals), sds)
        self.network = for_any_history(self.mean, board.capacities, np.diag(self.sizes), log.spacing)
        # Whether the modes give any power, and whether they must then be estimated in any row.
        self.uses_modes = len(self.usage.shares) > 1 and bool(np.isnan(log.powers).any())
        self.estimates_modes = self.uses_modes and bool((log.modes < 0).any() or (log.row_modes < 0).any())
        self.levels = PowerLevels.from_log(study, self.usage, log)
        self.sensors = self.network.fields.through(board.sensor_probes)

    def values(self, conditions: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """`[..., variables]`, from arrays whose leading axes broadcast."""
        nominal, count = self.board.nominal.values, conditions.shape[-1]
        values = np.tile(nominal, (*np.broadcast_shapes(conditions.shape[:-1], normals.shape[:-1]), 1))
        least = np.where(self.usage.are_temperatures, -np.inf, nominal[:count] / 100)
        values[..., :count] = np.maximum(conditions, least)
        if self._free:
            values[..., self._free] = self.prior.values(normals.reshape(-1, len(self._free))).reshape(normals.shape)
        return values

    @cached_property
    def modal(self) -> tuple[np.ndarray, np.ndarray]:
        """The time constants, and the eigenvectors V of x = y @ V."""
        terms = self.network.terms(self.mean.powers[None, None], self.mean.values[None, None])
        time_constants, vectors = eigenvectors(terms.capacity, terms.conductance)
        return time_constants[0], vectors[0]

    @cached_property
    def per_watt(self) -> np.ndarray:
        """`[components, rank]`: the load on each y of one watt."""
        return self.network.loads[: len(self.sizes)] @ self.modal[1].T

    @cached_property
    def kelvin_per_mode(self) -> np.ndarray:
        """The most that a unit of each y moves any node."""
        shapes = self.network.fields.basis[-self.network.rank :]
        return np.abs(self.modal[1].astype(np.float32) @ shapes).max(axis=1).astype(float)

    @cached_property
    def usual_peaks(self) -> FieldBasis:
        """At the nodes that are hottest in the mean state, and without the plain rises."""
        fields = self.network.fields
        return fields.at(self.board.hottest_nodes(self.mean.field)) + fields.through(self.board.rise_probes)

    def peaks(self, coordinates: np.ndarray, powers: np.ndarray, values: np.ndarray) -> np.ndarray:
        """`[n, components]`"""
        beneath = np.column_stack([patch.hottest(coordinates.astype(np.float32)) for patch in self._patches])
        return beneath + self._rises.fields(coordinates) + powers * self.board.plain_resistances(values)

    @cached_property
    def usual_coldest(self) -> FieldBasis:
        """As `usual_peaks`, for the points to which cold limits apply."""
        fields = self.network.fields
        return fields.at(find_coldest_nodes(self.board, self.mean.field)) + self._rises

    def compute_coldest(self, coordinates: np.ndarray, peaks: np.ndarray) -> np.ndarray:
        """Return `[n, components]`: the coldest point of each component with a cold limit, and else its peak."""
        coldest = peaks.copy()
        for index in get_cold_limited_indices(self.board):
            coldest[:, index] -= np.ptp(self._patches[index].fields(coordinates), axis=1)
        return coldest

    @cached_property
    def _patches(self) -> list[FieldBasis]:
        return [self.network.fields.at(nodes, np.float32) for nodes in self.board.component_nodes]

    @cached_property
    def _rises(self) -> FieldBasis:
        return self.network.fields.through(self.board.rise_probes)
