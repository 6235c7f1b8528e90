"""What could make a reading surprising. Each cause is a pattern over the readings, at its typical size."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np
from scipy import sparse

from pimcqr.estimation.linear import LinearModel
from pimcqr.estimation.modes import ModeModel
from pimcqr.physics import ThermalBoard
from pimcqr.physics.model_error import ModelError, Sources
from pimcqr.study import Study
from pimcqr.uncertainty.prior import OWN_POWER_SD

Kind = Literal["sensor", "logged", "power", "path", "heat"]

# That a row has some cause of each kind. A hot part is put first, since dismissing one would be the worst mistake.
CHANCES: dict[Kind, float] = {"power": 1e-3, "sensor": 1e-4, "logged": 1e-4, "path": 1e-4, "heat": 1e-4}
ALL = -1  # in place of an index: all the powers, or all the paths, together

TYPICAL_ERROR = 5.0  # K, of a sensor or a path
_BROAD = 6  # patches of heat along a side
_CACHED_VALUES = 2**25


@dataclass(frozen=True)
class Cause:
    kind: Kind
    index: int  # of the sensor, logged column, component or path. For heat, of the sensor that feels it most.
    size: float  # in K, or in its own unit for a power or a logged column


@dataclass(frozen=True, eq=False)
class Catalogue:
    """One mode's causes. Strengths are in units of each one's size."""

    causes: Sequence[Cause]
    columns: np.ndarray  # [readings, causes]
    sources: np.ndarray  # [causes that are not `Heats`, sources]: how each moves the mode's sources
    floors: np.ndarray  # the least strength that each can have
    log_chances: np.ndarray

    def heats_beside(self, admitted: Sequence[int]) -> np.ndarray:
        """The heats that are at the same place as one of these causes, if that is a heat too."""
        places = self._places[admitted]
        return np.isin(self._places, places[places >= 0])

    @cached_property
    def _places(self) -> np.ndarray:
        return np.array([cause.index if cause.kind == "heat" else -1 for cause in self.causes])


class Causes:
    """Misreadings come first, then powers, and last the `Heats`, which take full solutions and so wait until needed."""

    def __init__(self, board: ThermalBoard, linear: LinearModel, logged: Sequence[int], believed: np.ndarray) -> None:
        """`believed` marks the sensors that may not be doubted."""
        self.board, self._linear, self.believed = board, linear, believed
        self.systematic_noise = 0.0 if linear.systematic_noise is None else linear.systematic_noise
        parts = len(board.components)
        self._powers = linear.scalars(parts + np.arange(parts))
        means, sds = linear.moments(self._powers)
        if linear.is_first_release:  # which did not store them
            means, sds = board.nominal.powers, np.sqrt(linear.variances[:parts])
        self._sizes = np.maximum(np.abs(means), sds) if linear.loadings is None else np.abs(board.nominal.powers)
        self._means = means
        spreads = linear.moments(linear.scalars(parts + np.array(logged, int)))[1]
        self.misreadings = [Cause("sensor", index, TYPICAL_ERROR) for index in range(len(believed))]
        self.misreadings += [Cause("logged", column, sd) for column, sd in zip(logged, spreads.tolist(), strict=True)]
        self.powers = [Cause("power", index, size) for index, size in enumerate(self._sizes.tolist())]
        self.powers.append(Cause("power", ALL, 1))

    @cached_property
    def heats(self) -> "Heats":
        watts = self._sizes * self.board.network.sources.sum(axis=1)
        return Heats(self.board, float(watts.mean()))

    def usual_powers(self, mode: ModeModel) -> np.ndarray:
        return self._means if self._linear.loadings is None else self._powers.fields(mode.centre)

    def catalogue(self, mode: ModeModel, with_heats: bool) -> Catalogue:
        count, causes = len(self.misreadings), [*self.misreadings, *self.powers]
        own, usual = np.zeros((len(self._sizes), len(mode.gaussian.variances))), self.usual_powers(mode)
        if self._linear.loadings is None:
            own[:, : len(own)] = np.diag(self._sizes)
        elif self._linear.own_powers is not None:
            own[:, self._linear.own_powers] = np.eye(len(own)) / OWN_POWER_SD
        shares = np.divide(usual, self._sizes, out=np.zeros(len(own)), where=self._sizes > 0)
        sources = np.vstack([np.zeros((count, own.shape[1])), own, shares @ own])
        columns = mode.gaussian.response @ sources.T
        columns[:, :count] = np.diag([cause.size for cause in self.misreadings])
        columns[:, np.flatnonzero(self.believed)] = 0
        # A power can fall only to nothing, unless it is a cooler's.
        floors = np.concatenate([np.full(count, -np.inf), np.where(usual < -0.5 * self._sizes, -np.inf, -shares), [-1]])
        if with_heats:
            causes += self.heats.causes
            columns = np.hstack([columns, np.pad(self.heats.response, ((0, count - len(self.believed)), (0, 0)))])
            floors = np.append(floors, self.heats.floors)
        kinds, kind_of, members = np.unique([cause.kind for cause in causes], return_inverse=True, return_counts=True)
        chances = np.array([CHANCES[kind] for kind in kinds]) / members
        return Catalogue(causes, columns, sources, floors, np.log(chances)[kind_of])


class Heats:
    """Causes that the thermal model has no coordinates for: a path that acts warmer, and heat that no table lists.

    Unlisted heat is as much as a typical component gives. It may be on a small patch or a broad one or around a
    sensor, where it may also be a loss, or at a spot right beneath a sensor, which few other sensors may feel.
    """

    def __init__(self, board: ThermalBoard, watts: float) -> None:
        error = ModelError(board)
        every, probes = error.linear_sources(), board.sensor_probes
        paths, patches = every[error.paths], _of_one_watt(every[error.unlisted].heat)
        count = len(error.path_labels)
        which = [*range(count), ALL] if count > 1 else list(range(count))
        together = sparse.csr_array(np.vstack([np.eye(count), np.ones(count)])[: len(which)])
        # Where sensors are denser than patches, their neighbours would feel any spot.
        on_board = np.array([not sensor.reads for sensor in board.sensors])
        spots = probes[np.flatnonzero(on_board & (probes.shape[0] <= patches.shape[0]))]
        around = _of_one_watt(error.around(spots @ board.surface.points))
        unlisted = watts * sparse.vstack([patches, _broadened(patches, board), around, spots], format="csr")
        heat = sparse.vstack([TYPICAL_ERROR * together @ paths.heat, unlisted], format="csr")
        held = sparse.vstack([TYPICAL_ERROR * together @ paths.held_rises, 0 * unlisted], format="csr")
        self._sources = Sources(every.solver, heat, held)
        self.response = self._sources.response(probes)
        self.causes = [Cause("path", index, TYPICAL_ERROR) for index in which]
        # Every source warms the whole board, so the nearest sensor is the one that feels it most beside the others.
        felt = self.response[:, len(self.causes) :]
        nearest = (felt - felt.mean(axis=1)[:, None]).argmax(axis=0)
        self.causes += [Cause("heat", sensor, watts) for sensor in nearest.tolist()]
        self.floors = np.append(np.full(heat.shape[0] - spots.shape[0], -np.inf), np.zeros(spots.shape[0]))
        self._field = lru_cache(max(_CACHED_VALUES // board.network.nodes, 32))(self._solved)

    def fields(self, indices: np.ndarray) -> np.ndarray:
        """`[indices, nodes]`"""
        return np.array([self._field(index) for index in indices.tolist()])

    def _solved(self, index: int) -> np.ndarray:
        return self._sources[index : index + 1].fields(np.ones((1, 1)), np.float32)[0]


def believed_sensors(study: Study, board: ThermalBoard) -> np.ndarray:
    """Those of the board's that `data.screen` keeps from being doubted."""
    setting = study.data.screen
    if isinstance(setting, bool):
        return np.full(len(board.sensors), not setting)
    return np.array([sensor.name in setting for sensor in board.sensors])


def _of_one_watt(heat: sparse.csr_array) -> sparse.csr_array:
    heat = heat[np.flatnonzero(heat.sum(axis=1) > 0)]
    return sparse.diags_array(1 / heat.sum(axis=1), format="csr") @ heat


def _broadened(patches: sparse.csr_array, board: ThermalBoard) -> sparse.csr_array:
    """Unions of the small patches, in blocks."""
    blocks = board.surface.grid.blocks(_BROAD**2)[board.surface.grid.nearest(*(patches @ board.surface.points).T)]
    return _of_one_watt(sparse.csr_array((np.ones(len(blocks)), (blocks, np.arange(len(blocks))))) @ patches)
