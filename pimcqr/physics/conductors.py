"""The parts of a thermal network. Heat is in W, conductances in W/K, and temperatures in K."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import linalg, sparse

from pimcqr.arrays import Array, get_namespace
from pimcqr.physics.lookup import Lookup

STEFAN_BOLTZMANN = 5.670374419e-8  # W/(m²·K⁴)

_LEAST_RESISTANCE = 1e-7  # K/W, in place of none
_INTERPOLATED_TO = 1e-6  # relative

Factors = Callable[[Array], Array]


class Conductances(Protocol):
    @property
    def varies(self) -> bool:
        """Whether they depend on the values."""

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """From `[..., variables]` to `[..., conductors]`."""

    def separated(self, trials: np.ndarray) -> tuple[Factors, np.ndarray]:
        """A few factors and patterns, such that `factors(values) @ patterns` gives them for values like the trials."""


@dataclass(frozen=True, eq=False)
class Scaled:
    """One coefficient, shared out by fixed weights."""

    coefficient: Lookup
    weights: np.ndarray

    @property
    def varies(self) -> bool:
        return self.coefficient.varies

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self.coefficient(values) * self.weights

    def separated(self, trials: np.ndarray) -> tuple[Factors, np.ndarray]:
        return self.coefficient, self.weights[None]


@dataclass(frozen=True, eq=False)
class Resistors:
    resistances: Lookup

    @property
    def varies(self) -> bool:
        return self.resistances.varies

    def __call__(self, values: Array) -> Array:
        return 1 / get_namespace(values).clip(self.resistances(values), _LEAST_RESISTANCE, None)

    def separated(self, trials: np.ndarray) -> tuple[Factors, np.ndarray]:
        return self, np.eye(len(self.resistances.fixed))


@dataclass(frozen=True, eq=False)
class Conductors:
    """Each carries conductance·(Tₐᵖ − T_bᵖ), where Tₐ = near @ T and T_b = far @ T + temperature + profile.

    The exponent p is 1, or 4 for radiation, whose conductances are in W/K⁴. An end is a *probe*: a row of weights over
    the nodes that sum to 1. It takes its temperature from them, and passes its heat to them, by those weights.
    Conductors that radiate all have the same far end.
    """

    label: str
    near: sparse.csr_array  # [conductors, nodes]
    far: sparse.csr_array  # all 0 if they end at a given temperature
    conductances: Conductances
    temperature: Lookup | None = None  # that given temperature
    profile: np.ndarray | float = 0.0
    exponent: int = 1
    # Numbers each conductor by which of about so many blocks of neighbours it is in. Without it, they are one block.
    blocks: Callable[[int], np.ndarray] | None = None

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """`flows @ incidence` is the heat that leaves each node."""
        return (self.near - self.far).tocsr()

    def beyond(self, values: np.ndarray) -> np.ndarray | float:
        """The part of T_b that no node gives."""
        return self.profile + (self.temperature(values) if self.temperature else 0.0)


@dataclass(frozen=True, eq=False)
class Hold:
    """Nodes that are held at temperature + profile."""

    label: str
    nodes: np.ndarray
    temperature: Lookup
    profile: np.ndarray | float = 0.0


@dataclass(frozen=True, eq=False)
class Capacities:
    """Each node's heat capacity in J/K is `coefficients(values) @ amounts`."""

    coefficients: Lookup  # of each material in J/(m³·K), and of each lumped node in J/K
    amounts: sparse.csr_array  # [coefficients, nodes]: m³, or 1

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self.coefficients(values) @ self.amounts


def node_probes(nodes: np.ndarray, count: int) -> sparse.csr_array:
    """`[len(nodes), count]`: a probe at each of these nodes."""
    return sparse.csr_array((np.ones(len(nodes)), nodes, np.arange(len(nodes) + 1)), shape=(len(nodes), count))


def interpolation(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Empirical interpolation: a few columns, and the mixing for which `samples[:, columns] @ mixing` is all."""
    scale = np.abs(samples).mean(axis=0)
    scale[scale == 0] = 1
    _, sizes, modes = np.linalg.svd(samples / scale, full_matrices=False)
    modes = modes[sizes > _INTERPOLATED_TO * sizes[0]]
    columns = linalg.qr(modes, mode="r", pivoting=True)[1][: len(modes)]
    return columns, np.linalg.solve(modes[:, columns], modes) * scale / scale[columns, None]
