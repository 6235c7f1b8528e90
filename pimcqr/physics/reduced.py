"""The reduced model: a network's heat balance, projected on a few fields (Galerkin).

A field is the nominal one, plus the sensitivities to the named temperatures of held nodes, plus *shapes*, which are 0
at those nodes. The balance is a sum of fixed matrices times factors, so a batch is solved with matrix products.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pimcqr.arrays import Array, get_namespace
from pimcqr.physics.lookup import Lookup
from pimcqr.physics.model import FieldBasis, ThermalModel
from pimcqr.physics.projection import Projection, held_variables
from pimcqr.physics.steady import OperatingPoint


@dataclass(frozen=True, eq=False, kw_only=True)
class ReducedModel(ThermalModel):
    """The coordinates are those of the fields, and then the plain rises, the powers and the values."""

    projection: Projection
    resistances: Lookup

    @classmethod
    def of(cls, nominal: OperatingPoint, resistances: Lookup, shapes: np.ndarray, blocks: int) -> "ReducedModel":
        """`shapes` `[rank, nodes]` come from `leading_shapes`. Radiation's curvature is summed over about `blocks`."""
        fields, parts = np.vstack([nominal.sensitivities[held_variables(nominal)], shapes]), len(nominal.powers)
        scalars = 2 * parts + len(nominal.values)
        basis = np.vstack([fields, np.zeros((scalars, fields.shape[1]))], dtype=np.float32)
        picks = np.hsplit(np.eye(len(basis))[:, len(fields) :], [parts])
        rises, inputs = (FieldBasis(np.zeros(pick.shape[1]), pick) for pick in picks)
        projection = Projection(nominal, shapes, blocks)
        return cls(nominal.field, basis, rises, inputs, projection=projection, resistances=resistances)

    def coordinates(self, powers: Array, values: Array) -> Array:
        groups = [self.projection.solve(powers, values), powers * self.resistances(values), powers, values]
        return get_namespace(powers).concat(groups, axis=1)


def leading_shapes(nominal: OperatingPoint, fields: np.ndarray, values: np.ndarray) -> np.ndarray:
    """One shape for each lumped node, and then the singular vectors of these full solutions `[n, nodes]`.

    They are made orthonormal in energy, so that the nominal matrix is the identity, or nearly.
    """
    network, held, lumped = nominal.network, held_variables(nominal), list(nominal.network.lumped)
    rest = fields - nominal.field - (values - nominal.values)[:, held] @ nominal.sensitivities[held]
    rest[:, network.held] = rest[:, lumped] = 0
    squares, vectors = np.linalg.eigh(rest @ rest.T)
    kept = np.flatnonzero(squares >= 1e-13 * squares[-1])[::-1]
    own = np.zeros((len(lumped), network.nodes))
    own[range(len(lumped)), lumped] = 1
    shapes = np.vstack([own, (vectors[:, kept] / np.sqrt(squares[kept])).T @ rest])
    factor = np.linalg.cholesky(nominal.balance.tangent(nominal.field, symmetric=True)(shapes) @ shapes.T)
    return linalg.solve_triangular(factor, shapes, lower=True).astype(np.float32)
