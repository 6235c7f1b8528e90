"""The conductances between a component's junction and its pads."""

from dataclasses import dataclass

import numpy as np

from pimcqr.arrays import Array, get_namespace
from pimcqr.physics.conductors import Factors
from pimcqr.physics.lookup import Lookup

# K/W, in place of no junction resistance. It adds 1 mK per W, and keeps the matrix well enough conditioned for AMG.
_MIN_RESISTANCE = 1e-3


@dataclass(frozen=True, eq=False)
class PadConductances:
    """The conductance 1/`resistance`, divided among pads by `area_fractions`, which sum to 1 for each component."""

    resistance: Lookup  # one value, in K/W
    area_fractions: np.ndarray

    @property
    def varies(self) -> bool:
        return self.resistance.varies

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self._compute_total(values) * self.area_fractions

    def separated(self, trials: np.ndarray) -> tuple[Factors, np.ndarray]:
        return self._compute_total, self.area_fractions[None]

    def _compute_total(self, values: Array) -> Array:
        return 1 / get_namespace(values).clip(self.resistance(values), _MIN_RESISTANCE, None)
