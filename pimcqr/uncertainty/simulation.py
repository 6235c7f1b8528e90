"""Sampled steady states, and what the sensors and components would make of them."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from pimcqr.arrays import Array, convert_like, get_namespace, to_float32, to_numpy
from pimcqr.physics import FieldBasis, ThermalBoard, ThermalModel
from pimcqr.physics.cold_points import get_cold_limited_indices
from pimcqr.study import Study
from pimcqr.uncertainty.joint import Draws, JointDistribution
from pimcqr.uncertainty.proposal import Proposal
from pimcqr.uncertainty.sampling import BLOCK, latin_hypercube, plain, random_stream


@dataclass(frozen=True, eq=False)
class States(Draws):
    normals: Array
    coordinates: Array
    weights: np.ndarray  # 1, unless they were drawn from a proposal

    def __getitem__(self, rows: slice | np.ndarray) -> "States":
        return States(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass(frozen=True, eq=False)
class SolvedBlock:
    peaks: Array  # [samples, components]
    modes: Array
    weights: np.ndarray
    coldest: Array | None = None  # see `Simulator.coldest`

    def stack_extremes(self) -> Array:
        """Return the peaks and any coldest points, `[1 or 2, samples, components]`."""
        return get_namespace(self.peaks).stack([self.peaks] if self.coldest is None else [self.peaks, self.coldest])


class Simulator:
    """It keeps the thermal model only at the sensors and on the components, so it is light to send to a worker.

    Every method that takes normals or coordinates runs on NumPy arrays or on torch tensors, and returns the same kind.
    """

    proposal: Proposal | None = None  # where the Monte Carlo samples are drawn, if not from the plain distribution
    _reference: Array = np.empty(0)  # Monte Carlo samples are evaluated in this array's library, on its device

    def __init__(self, study: Study, board: ThermalBoard, model: ThermalModel) -> None:
        self._prepare(study, board, model, model.plain_rises, board.sensor_model(model))
        self._model, self.dimensions = model.at(np.zeros(0, int)), self.joint.dimensions
        self.mode_shares = self.joint.shares

    def _prepare(
        self, study: Study, board: ThermalBoard, fields: FieldBasis, plain_rises: FieldBasis, sensors: FieldBasis
    ) -> None:
        self._study, self.joint, self._rises = study, JointDistribution(study), board.rise_model(fields, plain_rises)
        self._sensors, self._noise = sensors, np.array([sensor.noise for sensor in study.sensors])
        self._patches = [fields.at(nodes, np.float32) for nodes in board.component_nodes]
        # A minimum is minus the maximum of the negated field.
        self._negated_patches = {index: -self._patches[index] for index in get_cold_limited_indices(board)}

    def on_device_of(self, reference: Array) -> "Simulator":
        """Return a copy that evaluates its Monte Carlo samples in the library and on the device of `reference`."""
        simulator = copy.copy(self)
        simulator._reference = reference
        return simulator

    def states(self, normals: Array) -> States:
        draws = self.joint(normals)
        coordinates = self._coordinates(draws.powers, draws.values)
        return States(**vars(draws), normals=normals, coordinates=coordinates, weights=np.ones(len(normals)))

    def states_in(self, normals: np.ndarray, modes: np.ndarray) -> States:
        return self.states(self.joint.from_proposal(normals, modes, self.mode_shares))

    def split(self, name: str, rows: int | None = None) -> np.ndarray:
        """The normals of the training, validation or test states."""
        rng = random_stream(self._study.seed, name, 0)
        return latin_hypercube(rng, rows or getattr(self._study.data, name), self.dimensions)

    def draw_blocks(self, indices: Sequence[int]) -> tuple[States, list[np.random.Generator]]:
        """Return the Monte Carlo samples of these blocks as one batch, and each block's stream for the sensors' noise.

        The normals are always drawn on the host, so a sample is the same on any device and in any batch.
        """
        streams = [random_stream(self._study.seed, "monte_carlo", index) for index in indices]
        if self.proposal is None:
            normals = np.concatenate([plain(rng, BLOCK, self.dimensions) for rng in streams])
            weights = np.ones(len(normals))
        else:
            draws = [self.proposal.draw(rng, BLOCK) for rng in streams]
            normals, modes, weights = map(np.concatenate, zip(*draws, strict=True))
            normals = self.joint.from_proposal(normals, modes, self.mode_shares)
        return replace(self.states(convert_like(normals, self._reference)), weights=weights), streams

    def block(self, index: int) -> tuple[States, np.random.Generator]:
        """One block of Monte Carlo samples, and the stream that their readings' noise comes from."""
        states, (rng,) = self.draw_blocks([index])
        return states, rng

    def solved(self, *indices: int) -> tuple[Array, SolvedBlock]:
        """Return the normals of these blocks, and their temperatures by the solver."""
        states = self.draw_blocks(indices)[0]
        return states.normals, self.solve_states(states)

    def solve_states(self, states: States) -> SolvedBlock:
        """Return the peaks and the coldest points of `states`."""
        peaks, coldest = self.peaks(states.coordinates), self.coldest(states.coordinates)
        return SolvedBlock(peaks, states.modes, states.weights, coldest)

    def readings(self, states: States, *streams: np.random.Generator) -> Array:
        """Return the noisy readings `[n, sensors]` in K. The rows are divided equally among the noise `streams`."""
        exact = self._sensors.fields(states.coordinates) + states.biases
        noise = np.empty(exact.shape)
        for rng, rows in zip(streams, np.split(noise, len(streams)), strict=True):
            rng.standard_normal(out=rows)
        return exact + convert_like(noise, exact) * convert_like(self._noise, exact)

    def peaks(self, coordinates: Array) -> Array:
        """`[n, components]`: each junction, or the hottest node where there is no resistance."""
        maxima = _compute_maxima(self._patches, coordinates)
        return get_namespace(coordinates).stack(maxima, axis=1) + to_float32(self._rises.fields(coordinates))

    def nominal_peaks(self) -> np.ndarray:
        """`[components]`, with everything at its mean, each in its hottest mode."""
        powers, values = np.hsplit(self.joint.means, [self.joint.component_count])
        powers = powers * self.joint.scales
        return self.peaks(self._coordinates(powers, np.tile(values, (len(powers), 1)))).max(axis=0)

    def _coordinates(self, powers: Array, values: Array) -> Array:
        return self._model.coordinates(powers, values)

    def coldest(self, coordinates: Array) -> Array | None:
        """Return the coldest points `[n, components]` in K, as `cold_points` has them, or None with no cold limit."""
        if not self._negated_patches:
            return None
        patches = [self._negated_patches.get(index, patch) for index, patch in enumerate(self._patches)]
        maxima = _compute_maxima(patches, coordinates)
        columns = [-maximum if index in self._negated_patches else maximum for index, maximum in enumerate(maxima)]
        return get_namespace(coordinates).stack(columns, axis=1) + to_float32(self._rises.fields(coordinates))

    def narrowed(self, coordinates: np.ndarray) -> "Simulator":
        """A far quicker one, whose extremes are taken over the nodes that hold one in any of these states."""

        def narrow_patch(patch: FieldBasis) -> FieldBasis:
            return patch.at(np.unique(patch.fields(coordinates).argmax(axis=1)), np.float32)

        simulator = copy.copy(self)
        simulator._patches = [narrow_patch(patch) for patch in self._patches]
        simulator._negated_patches = {index: narrow_patch(patch) for index, patch in self._negated_patches.items()}
        return simulator


def _compute_maxima(patches: list[FieldBasis], coordinates: Array) -> list[Array]:
    """Return each patch's maximum `[n]` in single precision, over only the nodes that can hold it in this batch."""
    xp, rounded = get_namespace(coordinates), to_float32(coordinates)
    box = to_numpy(xp.min(coordinates, axis=0)), to_numpy(xp.max(coordinates, axis=0))
    return [patch.at(patch.contenders(*box), np.float32).hottest(rounded) for patch in patches]
