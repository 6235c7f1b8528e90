"""The joint distribution: all that is random in a study, as one map from standard normals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from pimcqr.arrays import Array, apply_matrix, convert_like, get_namespace, get_special_functions
from pimcqr.errors import InputError
from pimcqr.listing import listed
from pimcqr.study import Study
from pimcqr.study.conditional import apply_conditional_distributions
from pimcqr.study.copula import correlation_matrix
from pimcqr.study.geometry import find_passive_components
from pimcqr.study.marginal import Marginal, select_categories
from pimcqr.study.schema import Component, Mode
from pimcqr.study.timeline import mode_shares


def require_distributions(components: Sequence[Component], purpose: str) -> None:
    if bare := [component.name for component in components if component.distribution is None]:
        raise InputError(f"components: no distribution is given for {listed(bare, 5)}. Add one for each: {purpose}.")


@dataclass(frozen=True, eq=False)
class Draws:
    powers: Array  # [n, components]
    values: Array  # [n, variables]: the conditions and then the parameters, as the study writes them
    modes: Array  # [n]: an index into the study's modes, or 0 if it has none
    biases: Array  # [n, sensors], in K


class JointDistribution:
    """A way of sampling is a way of choosing the normals, `[n, dimensions]`.

    Their columns are the powers, the conditions and the parameters, as in `names`; then the mode, if there are
    modes; and then the bias of each sensor that has a `bias_sd`.
    """

    def __init__(self, study: Study) -> None:
        require_distributions(study.components, "their powers are simulated")
        parts = [component.name for component in study.components]
        self.names = [*parts, *study.variables]
        self.component_count = len(parts)
        self.parameters = slice(len(self.names) - len(study.parameters), len(self.names))
        passive_names = find_passive_components(study)
        self.active_mask = np.array(
            [name not in passive_names for name in self.names]
        )  # False for a power that is always 0
        self._declarations = study.parameters
        self.marginals = [Marginal(given) for given in (*study.components, *study.variables.values())]
        self.means, self.variances = np.array([marginal.moments for marginal in self.marginals]).T
        modes = list(study.modes.values()) or [Mode()]
        self.shares = mode_shares(study)
        self.scales = np.ones((len(modes), len(parts)))  # of the table's powers, in each mode
        for scales, mode in zip(self.scales, modes, strict=True):
            for name, power in mode.powers.items():
                index = parts.index(name)
                scales[index] = power / self.means[index] if power else 0.0
        self.bias_sds = np.array([sensor.bias_sd or 0.0 for sensor in study.sensors])
        mode_columns = 1 if study.modes else 0
        self.dimensions = len(self.names) + mode_columns + int(np.count_nonzero(self.bias_sds))
        coupled, matrix = correlation_matrix(study)
        squares, vectors = np.linalg.eigh(matrix)
        # The symmetric root is unique, so that every processor draws alike.
        self._root = (vectors * np.sqrt(squares.clip(0))) @ vectors.T
        self._coupled = np.array([self.names.index(name) for name in coupled], np.int64)

    def correlated(self, normals: Array) -> Array:
        """Each name's own standard normal under the Gaussian copula, `[n, names]`."""
        columns, coupled = self._from_written_order(normals), convert_like(self._coupled, normals)
        columns[:, coupled] = apply_matrix(columns[:, coupled], self._root)
        return columns

    @property
    def correlation_root(self) -> np.ndarray:
        """`root.T @ root` is the correlation matrix of those normals."""
        root = np.eye(len(self.names))
        root[np.ix_(self._coupled, self._coupled)] = self._root
        return root

    def inputs(self, normals: Array) -> Array:
        """The table's powers, before any mode scales them, and the values: `[n, names]`."""
        scores = self.correlated(normals)
        values = self._apply_marginals(scores)
        apply_conditional_distributions(self._declarations, scores[:, self.parameters], values[:, self.parameters])
        return values

    def standardised(self, normals: Array) -> Array:
        """Independent sources with the inputs' shapes, each of mean 0 and variance 1, or 0 for a constant."""
        deviations = self._apply_marginals(self._from_written_order(normals)) - convert_like(self.means, normals)
        return deviations / convert_like(np.sqrt(np.where(self.variances, self.variances, np.inf)), normals)

    def modes(self, normals: Array, shares: np.ndarray) -> Array:
        if len(shares) == 1:
            return convert_like(np.zeros(len(normals), np.int64), normals)
        return select_categories(get_special_functions(normals).ndtr(normals[:, len(self.names)]), shares)

    def from_proposal(self, normals: np.ndarray, modes: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """A proposal names each sample's mode. Every input rises with its normal, so rare values lie far out."""
        normals = normals.copy()
        for index, marginal in enumerate(self.marginals[: self.component_count]):
            normals[:, index] = marginal.to_written_order(normals[:, index])
        if len(shares) > 1:
            normals[:, len(self.names)] = ndtri(np.cumsum(shares) - shares / 2)[modes]
        return normals

    def __call__(self, normals: Array, modes: Array | None = None) -> Draws:
        """`modes`, if given, overrules the normals'."""
        xp, inputs = get_namespace(normals), self.inputs(normals)
        modes = self.modes(normals, self.shares) if modes is None else modes
        powers = inputs[:, : self.component_count] * convert_like(self.scales, normals)[modes]
        biased = np.flatnonzero(self.bias_sds)
        biases = xp.zeros((len(normals), len(self.bias_sds)), dtype=xp.float64, device=normals.device)
        bias_normals = normals[:, self.dimensions - len(biased) :]
        biases[:, convert_like(biased, normals)] = bias_normals * convert_like(self.bias_sds[biased], normals)
        return Draws(powers, inputs[:, self.component_count :], modes, biases)

    def _apply_marginals(self, normals: Array) -> Array:
        """Map each column of `normals` `[n, names]` through its marginal distribution."""
        columns = [marginal(normals[:, index]) for index, marginal in enumerate(self.marginals)]
        return get_namespace(normals).stack(columns, axis=1)

    def _from_written_order(self, normals: Array) -> Array:
        """A seed draws a power's list of values in the order that it is written in, as in every release."""
        columns = get_namespace(normals).asarray(normals[:, : len(self.names)], copy=True)
        for index, marginal in enumerate(self.marginals[: self.component_count]):
            columns[:, index] = marginal.from_written_order(columns[:, index])
        return columns
