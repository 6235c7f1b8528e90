"""The cells that all of a board's layers share: a quadtree of squares, each a power of two pixels across."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pimcqr.physics.layers.runs import Lattice, Runs, ranges

_ROW = 1 << 32  # a square's key is its row × this + its column, in squares of its own size
_CHILDREN = np.array([0, 1, _ROW, _ROW + 1])
_AROUND = np.array([(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1)])
_BISECTIONS = 16


@dataclass(frozen=True, eq=False)
class Cells:
    """Those at the far edges are cut off where the lattice ends."""

    lattice: Lattice
    levels: np.ndarray  # each is 2 ** level pixels across
    keys: np.ndarray
    is_format_3: bool = False  # whether they are from a run of that format, whose fields need its `Drawing`

    @classmethod
    def even(cls, lattice: Lattice, fewest: float) -> "Cells":
        """The largest of which there are at least so many."""
        level = max(int(np.log2(lattice.pixels / fewest) / 2), 0)
        rows, columns = (np.arange(math.ceil(count / 2**level)) for count in (lattice.rows, lattice.columns))
        keys = (rows[:, None] * _ROW + columns).ravel()
        return cls(lattice, np.full(len(keys), level), keys)

    @classmethod
    def from_arrays(cls, size: tuple[float, float], arrays: dict[str, np.ndarray]) -> "Cells":
        lattice = Lattice(size, *arrays["pixels"].tolist())
        return cls(lattice, arrays["levels"], arrays["keys"], bool(arrays.get("is_format_3", True)))

    def arrays(self) -> dict[str, np.ndarray]:
        pixels = np.array([self.lattice.columns, self.lattice.rows])
        return {"pixels": pixels, "levels": self.levels, "keys": self.keys, "is_format_3": np.array(self.is_format_3)}

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def corners(self) -> np.ndarray:
        """`[cells, 2]`: the column and the row of each one's first pixel."""
        return np.column_stack([self.keys % _ROW, self.keys // _ROW]) << self.levels[:, None]

    @cached_property
    def sides(self) -> np.ndarray:
        """`[cells, 2]`, in pixels."""
        return np.minimum(1 << self.levels[:, None], (self.lattice.columns, self.lattice.rows) - self.corners)

    @property
    def runs(self) -> Runs:
        """Each pixel's cell. A run starts wherever a row does."""
        cell, row = ranges(self.corners[:, 1], self.corners[:, 1] + self.sides[:, 1])
        starts = row * self.lattice.columns + self.corners[cell, 0]
        order = np.argsort(starts)
        return Runs(starts[order], cell[order])

    def halved(self) -> "Cells":
        return self.split(np.ones(len(self), int))

    def refined(self, losses: np.ndarray, count: float) -> "Cells":
        """About `count` cells with even errors. A cell's is its loss times its side, so halving leaves an eighth."""
        errors = losses * 2.0**self.levels
        depths = np.log(np.maximum(errors / errors.sum(), 1e-30)) / np.log(8)
        # Bisects for the offset to those depths that gives the most cells, up to `count`.
        low, high = -depths.max(), 1 + np.log(count) / np.log(4) - np.median(depths)
        best = self
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            times = np.clip(np.floor(depths + middle), 0, self.levels).astype(int)
            tried = self.split(times) if np.sum(4.0**times) <= count else None
            if tried is not None and len(tried) <= count:
                low, best = middle, tried
            else:
                high = middle
        return best

    def split(self, times: np.ndarray) -> "Cells":
        """Each is halved so many times, and its neighbours until none is over twice the size of the next."""
        top = int(self.levels.max())
        split = self._balanced(self._to_split(times, top))
        keys, found = np.unique(_ancestors(self.keys, top - self.levels)), []
        for level in range(top, -1, -1):
            is_split = np.isin(keys, split[level])
            found.append(keys[~is_split])
            keys = self._children(keys[is_split], level)
        levels = np.arange(top, -1, -1).repeat([len(each) for each in found])
        return Cells(self.lattice, levels, np.concatenate(found))

    def _to_split(self, times: np.ndarray, top: int) -> list[np.ndarray]:
        """By level: the cells' parents, and the squares that these halvings split."""
        split = [np.zeros(0, int)] * (top + 1)
        keys, left = np.zeros(0, int), np.zeros(0, int)
        for level in range(top, 0, -1):
            here = self.levels == level
            keys, left = np.append(keys, self.keys[here]), np.append(left, times[here])
            keys, left = keys[left > 0], left[left > 0]
            split[level] = np.append(keys, _ancestors(self.keys[self.levels == level - 1], 1))
            keys, left = (2 * keys[:, None] + _CHILDREN).ravel(), (left - 1).repeat(4)
        return split

    def _balanced(self, split: list[np.ndarray]) -> list[np.ndarray]:
        """A square that is split must exist, and so must the squares beside it."""
        split = list(split)
        for level in range(1, len(split) - 1):
            keys = np.unique(split[level])
            columns, rows = (keys % _ROW)[:, None] + _AROUND[:, 0], (keys // _ROW)[:, None] + _AROUND[:, 1]
            beside = (rows * _ROW + columns)[(rows >= 0) & (columns >= 0)]
            split[level + 1] = np.append(split[level + 1], _ancestors(beside, 1))
        return split

    def _children(self, keys: np.ndarray, level: int) -> np.ndarray:
        keys, side = (2 * keys[:, None] + _CHILDREN).ravel(), (1 << level) // 2
        return keys[(keys % _ROW * side < self.lattice.columns) & (keys // _ROW * side < self.lattice.rows)]


def _ancestors(keys: np.ndarray, generations: np.ndarray | int) -> np.ndarray:
    rows, columns = np.divmod(keys, _ROW)
    return (rows >> generations) * _ROW + (columns >> generations)
