"""Too hot and too cold as failures of their own, since the slopes towards one say nothing of the other."""

from dataclasses import dataclass

import numpy as np

from pimcqr.reliability.limits import Limits
from pimcqr.study.system import Block, System


@dataclass(frozen=True)
class Sides:
    """A system in which each component that has two limits is a series of two, with one limit each."""

    system: System
    limits: Limits
    columns: list[int]  # the original component of each

    @classmethod
    def of(cls, system: System, limits: Limits) -> "Sides":
        names, hot, cold, columns, blocks = [], [], [], [], {}
        for index, name in enumerate(system.components):
            sides = {name: (limits.hot[index], limits.cold[index])}
            if np.isfinite(sides[name]).all():
                # No name in a study can hold a null character.
                sides = {f"{name}\0hot": (limits.hot[index], -np.inf), f"{name}\0cold": (np.inf, limits.cold[index])}
                blocks[name] = Block(2, tuple(sides))
            for side, (upper, lower) in sides.items():
                names.append(side)
                hot.append(upper)
                cold.append(lower)
                columns.append(index)
        split = System(tuple(names), blocks | dict(system.blocks), system.top)
        return cls(split, Limits(np.array(hot), np.array(cold)), columns)

    def margins(self, peaks: np.ndarray, coldest: np.ndarray | None = None) -> np.ndarray:
        """From the original components' peaks, `[..., components]`, and their `coldest` points."""
        return self.limits.margins(peaks[..., self.columns], None if coldest is None else coldest[..., self.columns])
