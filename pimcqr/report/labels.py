"""Where to write names on a map, so that they cover no sensor and no other name. Lengths are in points."""

import numpy as np
from scipy.ndimage import maximum_filter, uniform_filter

_REACH = 60  # how far a name may lie from what it names
_GAP = 2
_OVER_ANOTHER = 60  # the distance worth going so as not to lie on a component


def places(
    area: np.ndarray, dots: np.ndarray, radius: float, boxes: np.ndarray, sizes: np.ndarray
) -> list[np.ndarray | None]:
    """The centre of each name, or None where there is no room. The smallest boxes choose first.

    The map spans `area`, and has `dots` `[n, 2]` of this `radius`. Name i measures `sizes[i]`, and belongs as near as
    may be to the middle of `boxes[i]`, whose corners are `[2, 2]`.
    """
    taken = np.zeros(np.ceil(area).astype(int), bool)
    owners = np.zeros(taken.shape, np.int16)
    for dot in dots:
        taken[_cells(dot - radius, dot + radius)] = True
    for box in boxes:
        owners[_cells(*box)] += 1
    found: list[np.ndarray | None] = [None] * len(boxes)
    for index in np.argsort(np.ptp(boxes, axis=1).prod(axis=1), kind="stable"):
        middle, size = boxes[index].mean(axis=0), sizes[index]
        window, cover = _cells(middle - size - _REACH, middle + size + _REACH), np.ceil(size).astype(int) + _GAP | 1
        others = owners.copy()
        # A name too large for its component goes beside it, so as not to hide its colour.
        others[_cells(*boxes[index])] -= int(np.all(size <= np.ptp(boxes[index], axis=0)))
        x, y = np.indices(taken[window].shape) + np.array([part.start + 0.5 for part in window])[:, None, None]
        cost = np.hypot(x - middle[0], y - middle[1])
        cost += _OVER_ANOTHER * uniform_filter((others[window] > 0).astype(float), cover)
        cost[maximum_filter(taken[window], cover, mode="constant", cval=True)] = np.inf
        if cost.size and np.isfinite(cost.flat[best := cost.argmin()]):
            found[index] = centre = np.array([x.flat[best], y.flat[best]])
            taken[_cells(centre - size / 2, centre + size / 2)] = True
    return found


def _cells(low: np.ndarray, high: np.ndarray) -> tuple[slice, ...]:
    return tuple(slice(max(int(a), 0), max(int(b) + 1, 0)) for a, b in zip(low, high, strict=True))
