"""The thermal model: a steady state is a short vector of coordinates, and its field is linear in them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from pimcqr.arrays import Array, convert_like, get_namespace
from pimcqr.physics.lookup import Lookup
from pimcqr.physics.steady import OperatingPoint

_NODES_AT_ONCE = 8192
_ROUNDING = 1e-3  # K, of fields in single precision


@dataclass(frozen=True, eq=False)
class FieldBasis:
    """field = offset + coordinates @ basis, in K."""

    offset: np.ndarray  # [nodes]
    basis: np.ndarray  # [coordinates, nodes], in single precision to halve the memory

    def fields(self, coordinates: Array) -> Array:
        """`[n, nodes]`, in the precision of the basis."""
        basis, offset = convert_like(self.basis, coordinates), self.offset.astype(self.basis.dtype)
        rounded = get_namespace(coordinates).asarray(coordinates, dtype=basis.dtype)
        return rounded @ basis + convert_like(offset, coordinates)

    def compute_columns(self, coordinates: Array) -> Array:
        """Return the fields as `[nodes, n]`. An extreme over few nodes is far quicker along the first axis."""
        columns = get_namespace(coordinates).matmul(convert_like(self.basis, coordinates).T, coordinates.T)
        columns += convert_like(self.offset[:, None].astype(self.basis.dtype), coordinates)
        return columns

    def at(self, nodes: np.ndarray, dtype: type = np.float64) -> Self:
        """The same model of only these nodes."""
        return replace(self, offset=self.offset[nodes], basis=np.ascontiguousarray(self.basis[:, nodes], dtype))

    def through(self, probes: sparse.csr_array) -> "FieldBasis":
        """The same model of these probes' temperatures."""
        nodes = np.unique(probes.indices)
        return FieldBasis(probes @ self.offset, np.ascontiguousarray(self.basis[:, nodes] @ probes[:, nodes].T))

    def __neg__(self) -> "FieldBasis":
        return FieldBasis(-self.offset, -self.basis)

    def __add__(self, other: "FieldBasis") -> "FieldBasis":
        return FieldBasis(self.offset + other.offset, self.basis + other.basis)

    def hottest(self, coordinates: Array) -> Array:
        """Return the maximum over the nodes, `[n]`."""
        return get_namespace(coordinates).max(self.compute_columns(coordinates), axis=0)

    def contenders(self, least: np.ndarray, greatest: np.ndarray, slack: np.ndarray | float = 0.0) -> np.ndarray:
        """Every node that can come within `slack` of the hottest, at any coordinates between these.

        In a box c ± h, node j exceeds node r by at most Tⱼ(c) − Tᵣ(c) + h·|basisⱼ − basisᵣ|.
        """
        middle = self.fields((least + greatest) / 2)
        hottest = middle.argmax()
        apart = np.abs(self.basis - self.basis[:, [hottest]])
        reach = ((greatest - least) / 2).astype(apart.dtype) @ apart
        return np.flatnonzero(~(middle + reach + slack < middle[hottest] - _ROUNDING))  # so that NaN drops none

    def variance(self, root: np.ndarray) -> np.ndarray:
        """At each node, when the coordinates' covariance is `root.T @ root`."""
        root, starts = root.astype(np.float32), range(0, len(self.offset), _NODES_AT_ONCE)
        return np.concatenate([((root @ self.basis[:, i : i + _NODES_AT_ONCE]) ** 2).sum(axis=0) for i in starts])


@dataclass(frozen=True, eq=False)
class ThermalModel(FieldBasis, ABC):
    """It gives a steady state's coordinates, of which its powers, its values and the like are linear functions too."""

    plain_rises: FieldBasis  # of each junction that has no node: its resistance times its power
    inputs: FieldBasis  # the powers, and then the values of the conditions and parameters
    leads: FieldBasis | None = None  # see `WithLeads`

    @property
    def scalars(self) -> FieldBasis:
        """The plain rises, and then the inputs."""
        parts = self.plain_rises, self.inputs
        return FieldBasis(np.concatenate([part.offset for part in parts]), np.hstack([part.basis for part in parts]))

    @abstractmethod
    def coordinates(self, powers: Array, values: Array) -> Array:
        """From `[n, components]` and `[n, variables]`."""


class Superposition(ThermalModel):
    """The coordinates are the powers, and then the values' departures from nominal."""

    @classmethod
    def of(cls, nominal: OperatingPoint, resistances: Lookup, powered_mask: np.ndarray | None = None) -> Self:
        """The unit fields of components outside `powered_mask` are not solved, and are 0."""
        sources = nominal.network.sources
        if powered_mask is None:
            basis = nominal.solver.rise(sources, np.float32)
        else:
            basis = np.zeros(sources.shape, np.float32)
            basis[powered_mask] = nominal.solver.rise(sources[np.flatnonzero(powered_mask)], np.float32)
        if len(nominal.values):
            basis = np.vstack([basis, nominal.sensitivities.astype(np.float32)])
        rises = np.vstack([np.diag(resistances(nominal.values)), resistances.slopes * nominal.powers])
        no_powers = np.zeros(len(nominal.powers))
        inputs = FieldBasis(np.append(no_powers, nominal.values), np.eye(len(basis)))
        return cls(nominal.unpowered, basis, FieldBasis(no_powers, rises), inputs)

    def coordinates(self, powers: Array, values: Array) -> Array:
        return get_namespace(powers).concat([powers, values], axis=-1) - convert_like(self.inputs.offset, powers)


@dataclass(frozen=True, eq=False, kw_only=True)
class WithLeads(ThermalModel):
    """Another model, with one more coordinate for each component whose peak a sensor reads.

    The hottest node beneath a component moves with the powers, so a peak is not linear in the field. Its *lead* is how
    far that node is above the one that is usually hottest. With the leads as coordinates, every reading is linear.
    """

    inner: ThermalModel
    patches: list[FieldBasis]  # for each of those components: the nodes beneath it, less the usually hottest

    @classmethod
    def of(cls, model: ThermalModel, parts: np.ndarray, beneath: list[np.ndarray], usual: np.ndarray) -> Self:
        """`beneath` and `usual` have an entry for every component."""

        def padded(narrow: FieldBasis) -> FieldBasis:
            return FieldBasis(narrow.offset, np.pad(narrow.basis, ((0, len(parts)), (0, 0))))

        patches = []
        for part in parts:
            nodes, own = model.at(beneath[part]), model.at(usual[[part]])
            patches.append(FieldBasis(nodes.offset - own.offset, nodes.basis - own.basis))
        picks = np.vstack([np.zeros((len(model.basis), len(usual))), np.eye(len(usual))[parts]])
        fields, leads = padded(model), FieldBasis(np.zeros(len(usual)), picks)
        scalars = padded(model.plain_rises), padded(model.inputs)
        return cls(fields.offset, fields.basis, *scalars, leads, inner=model.at(np.zeros(0, int)), patches=patches)

    def coordinates(self, powers: Array, values: Array) -> Array:
        inner = self.inner.coordinates(powers, values)
        leads = [patch.hottest(inner)[:, None] for patch in self.patches]
        return get_namespace(inner).concat([inner, *leads], axis=1)
