"""Quantities that are fixed, or that follow the *values*: one number for each condition and parameter."""

from dataclasses import dataclass

import numpy as np

from pimcqr.arrays import Array, apply_matrix, convert_like


@dataclass(frozen=True, eq=False)
class Lookup:
    """quantities = fixed + values @ slopes"""

    fixed: np.ndarray  # [quantities]
    slopes: np.ndarray  # [variables, quantities]

    def __call__(self, values: Array) -> Array:
        """From `[..., variables]` to `[..., quantities]`."""
        return convert_like(self.fixed, values) + apply_matrix(values, self.slopes)

    @property
    def varies(self) -> bool:
        return bool(self.slopes.any())
