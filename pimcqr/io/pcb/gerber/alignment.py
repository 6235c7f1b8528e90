"""Drill and pick-and-place files need not share the Gerber files' origin. The pads show where theirs is."""

import numpy as np
from scipy.spatial import KDTree

NEAR = 0.06  # mm, for rounding in both files
_WIDEST_CHIP = 6.5  # mm between the two pads of a 2512


def find_matches(points: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return whether each of `points` lies on one of `targets`."""
    return np.isfinite(KDTree(targets).query(points, distance_upper_bound=NEAR)[0])


def matches(points: np.ndarray, targets: np.ndarray) -> int:
    """How many of the points lie on a target."""
    return int(find_matches(points, targets).sum())


def best_shift(points: np.ndarray, targets: np.ndarray) -> np.ndarray | None:
    """What to add to the points to put them on targets, if one shift does so far better than any other."""
    if len(points) < 5 or not len(targets):
        return None
    if matches(points, targets) >= max(5, 0.6 * len(points)):  # a row of equal chips fits other shifts as well
        return np.zeros(2)
    voters = points[:: max(1, len(points) // 40)]
    shifts = (np.unique(targets.round(3), axis=0)[None, :50_000] - voters[:, None]).reshape(-1, 2)
    cells = np.rint(shifts / NEAR).astype(np.int64) @ [1, 2**32]
    _, first, votes = np.unique(cells, return_index=True, return_counts=True)
    candidates = shifts[first[np.argsort(-votes)[:30]]]
    tree = KDTree(targets)
    found = [tree.query(points + shift, distance_upper_bound=NEAR) for shift in candidates]
    counts = np.array([np.isfinite(distances).sum() for distances, _ in found])
    best = int(counts.argmax())
    rivals = counts[np.linalg.norm(candidates - candidates[best], axis=1) > 3 * NEAR]
    if counts[best] < max(5, 0.3 * len(points), 1.3 * rivals.max(initial=0)):
        return None
    distances, nearest = found[best]
    return np.median(targets[nearest[np.isfinite(distances)]] - points[np.isfinite(distances)], axis=0)


def find_pair_midpoints(centres: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """Return the midpoints of neighbouring pads of equal area, which are the possible positions of chips."""
    distances, neighbours = KDTree(centres).query(centres, k=7, distance_upper_bound=_WIDEST_CHIP)
    own, nth = np.nonzero(np.isfinite(distances))
    pairs = np.unique(np.sort(np.column_stack([own, neighbours[own, nth]]), axis=1), axis=0)
    pairs = pairs[(pairs[:, 0] != pairs[:, 1]) & np.isclose(areas[pairs[:, 0]], areas[pairs[:, 1]], rtol=0.05)]
    return centres[pairs].mean(axis=1)
