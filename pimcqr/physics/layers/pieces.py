"""One plane cut into *pieces*, each of which is a node: in every cell, each island of metal, and the laminate.

A terminal is one piece, however many cells it spans. So no cell joins metal that is not joined.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pimcqr.physics.layers.cells import Cells
from pimcqr.physics.layers.drawing import LAMINATE, METAL, TERMINAL
from pimcqr.physics.layers.islands import OFF, Contacts, find_neighbours, label_islands
from pimcqr.physics.layers.runs import Runs, overlay


@dataclass(frozen=True, eq=False)
class Pieces:
    cells: Cells
    runs: Runs  # each pixel's piece
    kinds: np.ndarray  # `LAMINATE`, `METAL` or `TERMINAL`, in the order of how well they conduct
    cell_of: np.ndarray  # `OFF` for a terminal
    touching: tuple[Contacts, Contacts]  # along x and along y, towards the greater
    stacked: np.ndarray  # how many of each one's pixels have another of its own above them

    @classmethod
    def of_board(cls, cells: Cells, on_board: Runs) -> "Pieces":
        """All of laminate. A slot parts a cell as a gap in copper does."""
        starts, cell, is_on = overlay(cells.runs, on_board)
        neighbours = find_neighbours(starts, cells.lattice)
        pieces = np.where(is_on, label_islands(neighbours, np.where(is_on, cell, OFF)), OFF)
        return cls._numbered(cells, Runs(starts, pieces), np.full(len(starts), LAMINATE), cell, neighbours)

    def drawn(self, materials: Runs) -> "Pieces":
        """The board's own pieces, with a plane's metal and terminals in them."""
        starts, own, material = overlay(self.runs, materials)
        kept = starts < self.cells.lattice.pixels
        starts, own, material = starts[kept], own[kept], material[kept]
        neighbours, kinds = find_neighbours(starts, self.cells.lattice), np.minimum(material, TERMINAL)
        islands = label_islands(neighbours, np.where(material == METAL, own, OFF))
        pieces = np.choose(kinds, [own, len(self) + islands, len(self) + len(starts) + material])
        cell = np.where(kinds == TERMINAL, OFF, self.cell_of[own])
        return self._numbered(self.cells, Runs(starts, np.where(own == OFF, OFF, pieces)), kinds, cell, neighbours)

    @classmethod
    def _numbered(
        cls, cells: Cells, runs: Runs, kinds: np.ndarray, cell: np.ndarray, neighbours: tuple[Contacts, Contacts]
    ) -> "Pieces":
        """From any numbers for the runs' pieces, to 0, 1, 2 and so on."""
        a_run_of = np.full(runs.values.max() + 2, OFF)  # with a last place for `OFF`, which is −1, to index
        a_run_of[runs.values] = np.arange(len(runs.values))
        a_run_of[OFF] = OFF
        numbers = np.where(a_run_of == OFF, OFF, np.cumsum(a_run_of != OFF) - 1)
        pieces, a_run_of = numbers[runs.values], a_run_of[a_run_of != OFF]
        along_x, along_y = (_between(pieces, each) for each in neighbours)
        lower, upper, pixels = neighbours[1]
        under_own = np.where(pieces[lower] == pieces[upper], pixels, 0)
        stacked = _sums_by_piece(pieces[lower], under_own, len(a_run_of))
        return cls(cells, Runs(runs.starts, pieces), kinds[a_run_of], cell[a_run_of], (along_x, along_y), stacked)

    def __len__(self) -> int:
        return len(self.kinds)

    @cached_property
    def areas(self) -> np.ndarray:
        """In pixels."""
        return self._sums(self.cells.lattice.lengths(self.runs.starts))

    @cached_property
    def widths(self) -> np.ndarray:
        """`[pieces, 2]`, in pixels along x and y: twice the distance from each one's node to its faces.

        A piece stands for its whole cell, which is right for a track at any angle. One that borders on a better
        conductor reaches only as far as that, so it has its mean chord. A terminal has no width.
        """
        chords = np.column_stack([self.areas / count for count in self._chords])
        widths = np.where(self._is_bordered[:, None], chords, self.cells.sides[self.cell_of])
        return np.where(self.kinds[:, None] == TERMINAL, 0.0, widths)

    @cached_property
    def points(self) -> np.ndarray:
        """`[pieces, 2]` in m: where each one's node is. That is its cell's centre, or with chords its centroid."""
        lattice, cells = self.cells.lattice, self.cells
        lengths, (row, column) = lattice.lengths(self.runs.starts), np.divmod(self.runs.starts, lattice.columns)
        moments = np.column_stack([self._sums(lengths * (column + lengths / 2)), self._sums(lengths * (row + 0.5))])
        centres = (cells.corners + cells.sides / 2)[self.cell_of]
        is_own = self._is_bordered | (self.kinds == TERMINAL)
        return np.where(is_own[:, None], moments / self.areas[:, None], centres) * lattice.pitch

    @cached_property
    def squares(self) -> list[np.ndarray]:
        """The width over the length of each contact, along x and along y.

        Where a cell faces two smaller ones, it is also a path from one of those to the other, which the board does not
        have. That path is taken off their own contact, but never more of it than whole cells would take.
        """
        plain = [
            self.cells.lattice.squares(axis, contacts.pixels, self._distances(axis))
            for axis, contacts in enumerate(self.touching)
        ]
        squares = []
        for axis, (first, second, _) in enumerate(self.touching):
            bypasses = self._bypasses(self.touching[1 - axis], plain[1 - axis])
            taken = bypasses[first, second] if len(first) else 0
            squares.append(np.maximum(plain[axis] - taken, plain[axis] / 3))
        return squares

    def over(self, lower: "Pieces") -> Contacts:
        if lower is self:
            return Contacts(np.arange(len(self)), np.arange(len(self)), self.areas)
        starts, above, below = overlay(self.runs, lower.runs)
        kept = above != OFF
        return summed(above[kept], below[kept], self.cells.lattice.lengths(starts)[kept])

    def areas_in(self, mask: Runs) -> tuple[np.ndarray, np.ndarray]:
        """The pieces under a mask that is wholly on the board, and how many pixels of each are."""
        lattice = self.cells.lattice
        starts, piece, is_in = overlay(self.runs.window(*lattice.extent(mask)), mask)
        pieces, index = np.unique(piece[is_in > 0], return_inverse=True)
        return pieces, np.bincount(index, lattice.lengths(starts)[is_in > 0])

    def _distances(self, axis: int) -> np.ndarray:
        """In pixels, across each contact. Between two kinds, all of it lies in the poorer conductor."""
        first, second, _ = self.touching[axis]
        poorer = np.minimum(self.kinds[first], self.kinds[second])
        halves = [np.where(self.kinds[end] == poorer, self.widths[end, axis] / 2, 0) for end in (first, second)]
        return np.maximum(halves[0] + halves[1], 0.5)

    def _bypasses(self, contacts: Contacts, squares: np.ndarray) -> sparse.csr_array:
        """`[pieces, pieces]`: between two that touch the same face of a larger cell's piece, the squares through it."""
        levels, shape = self.cells.levels[self.cell_of], (len(self), len(self))
        first, second, _ = contacts
        is_alike = (self.kinds[first] == self.kinds[second]) & (self.kinds[first] != TERMINAL)
        bypasses = sparse.csr_array(shape)
        for large, small in ((first, second), (second, first)):
            kept = is_alike & (levels[large] > levels[small])
            face = sparse.csr_array((squares[kept], (large[kept], small[kept])), shape)
            bypasses += face.T @ sparse.diags_array(1 / face.sum(axis=1).clip(1e-300)) @ face
        return bypasses.tocsr()

    @cached_property
    def _is_bordered(self) -> np.ndarray:
        bordered = np.zeros(len(self), bool)
        for first, second, _ in self.touching:
            bordered[first[self.kinds[first] < self.kinds[second]]] = True
            bordered[second[self.kinds[second] < self.kinds[first]]] = True
        return bordered

    @property
    def _chords(self) -> list[np.ndarray]:
        """How many unbroken lines of pixels each piece has, along x and along y."""
        lattice, starts, pieces = self.cells.lattice, self.runs.starts, self.runs.values
        begins = np.append(True, pieces[1:] != pieces[:-1]) | (starts % lattice.columns == 0)
        return [self._sums(begins), self.areas - self.stacked]

    def _sums(self, of_runs: np.ndarray) -> np.ndarray:
        return _sums_by_piece(self.runs.values, of_runs, len(self))


def _sums_by_piece(pieces: np.ndarray, amounts: np.ndarray, count: int) -> np.ndarray:
    """`[count]`, without what is `OFF`."""
    return np.bincount(pieces + 1, amounts, count + 1)[1:]


def summed(first: np.ndarray, second: np.ndarray, pixels: np.ndarray) -> Contacts:
    """With each pair once."""
    shape = first.max(initial=0) + 1, second.max(initial=0) + 1
    pairs = sparse.csr_array((pixels.astype(float), (first, second)), shape=shape).tocoo()
    return Contacts(pairs.row.astype(int), pairs.col.astype(int), pairs.data)


def _between(pieces: np.ndarray, runs: Contacts) -> Contacts:
    first, second = pieces[runs.first], pieces[runs.second]
    kept = (first != second) & (first != OFF) & (second != OFF)
    return summed(first[kept], second[kept], runs.pixels[kept])
