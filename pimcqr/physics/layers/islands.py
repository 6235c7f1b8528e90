"""Connected regions of run-length images."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pimcqr.physics.layers.runs import Lattice, Runs, overlay

OFF = -1  # the label of a pixel that is in no region, such as one off the board


class Contacts(NamedTuple):
    first: np.ndarray
    second: np.ndarray
    pixels: np.ndarray  # how many of the first's touch one of the second's


def find_neighbours(starts: np.ndarray, lattice: Lattice) -> tuple[Contacts, Contacts]:
    """Which runs touch, along x and along y."""
    left = np.flatnonzero(starts[1:] % lattice.columns)
    return Contacts(left, left + 1, np.ones(len(left))), _find_above(starts, lattice)


def _find_above(starts: np.ndarray, lattice: Lattice) -> Contacts:
    end, indices = lattice.pixels - lattice.columns, np.arange(len(starts))
    stop, first = np.searchsorted(starts, [end, lattice.columns])
    if not stop:
        return Contacts(indices[:0], indices[:0], indices[:0])
    lower, upper = Runs(starts[:stop], indices[:stop]), Runs(starts[first:] - lattice.columns, indices[first:])
    common, below, above = overlay(lower, upper)
    return Contacts(below, above, np.diff(np.append(common, end)))


def label_islands(neighbours: tuple[Contacts, Contacts], groups: np.ndarray) -> np.ndarray:
    """Numbers the runs so that those which touch, and are in one group, have one number."""
    pairs = []
    for first, second, _ in neighbours:
        first_groups = groups[first]
        joined = np.flatnonzero((first_groups == groups[second]) & (first_groups != OFF))
        pairs.append([first[joined], second[joined]])
    first, second = np.hstack(pairs)
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(len(groups),) * 2)
    return connected_components(graph, directed=False)[1].astype(int)


def split_islands(mask: Runs, lattice: Lattice) -> list[Runs]:
    """Return a mask for each 4-connected region of `mask`."""
    row_starts = np.arange(lattice.rows) * lattice.columns
    starts, is_inside, _ = overlay(mask, Runs(row_starts, row_starts))
    starts, is_inside = starts[starts < lattice.pixels], is_inside[starts < lattice.pixels] > 0
    labels = label_islands(find_neighbours(starts, lattice), np.where(is_inside, 0, OFF))[is_inside]
    starts, stops = starts[is_inside], (starts + lattice.lengths(starts))[is_inside]
    return [lattice.draw_spans(starts[labels == label], stops[labels == label]) for label in np.unique(labels)]
