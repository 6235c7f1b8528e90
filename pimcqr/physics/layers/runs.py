"""Images as runs of equal pixels, whose work goes as the length of their edges and not as their area."""

from dataclasses import dataclass

import numpy as np
import shapely


@dataclass(frozen=True, eq=False)
class Runs:
    """Pixels are numbered row by row. Each has the value of the last run that starts at it or before it."""

    starts: np.ndarray  # rising, from 0
    values: np.ndarray

    @classmethod
    def everywhere(cls, value: int) -> "Runs":
        return cls(np.zeros(1, int), np.full(1, value))

    @classmethod
    def of_image(cls, image: np.ndarray) -> "Runs":
        flat = image.ravel()
        starts = np.append(0, np.flatnonzero(flat[1:] != flat[:-1]) + 1)
        return cls(starts, flat[starts].astype(int))

    @classmethod
    def of_spans(cls, starts: np.ndarray, stops: np.ndarray, values: np.ndarray | int = 1) -> "Runs":
        """0 outside the spans. Where they overlap, the one that starts first has the pixels."""
        order = np.argsort(starts, kind="stable")
        starts, stops, values = starts[order], stops[order], np.broadcast_to(values, order.shape)[order]
        starts[1:] = np.maximum(starts[1:], np.maximum.accumulate(stops)[:-1])
        kept = stops > starts
        changes = np.append(0, np.column_stack([starts[kept], stops[kept]]))
        after = np.append(0, np.column_stack([values[kept], np.zeros(kept.sum(), int)]))
        is_last = np.append(changes[1:] != changes[:-1], True)
        return cls(changes[is_last], after[is_last])

    def at(self, pixels: np.ndarray) -> np.ndarray:
        return self.values[np.searchsorted(self.starts, pixels, side="right") - 1]

    def beneath(self, other: "Runs") -> "Runs":
        """With the other image's values wherever they are not 0."""
        starts, own, others = overlay(self, other)
        return Runs(starts, np.where(others, others, own))

    def within(self, mask: "Runs") -> "Runs":
        """With 0 wherever the mask is."""
        starts, own, masked = overlay(self, mask)
        return Runs(starts, np.where(masked, own, 0))

    def window(self, start: int, stop: int) -> "Runs":
        """Far fewer runs, which are right only from one of these pixels to the other."""
        first, last = np.searchsorted(self.starts, [start, stop], side="right")
        return Runs(np.append(0, self.starts[first:last]), self.values[first - 1 : last])

    def outside(self, mask: "Runs") -> "Runs":
        return self.within(Runs(mask.starts, mask.values == 0))


def overlay(first: Runs, second: Runs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The starts of the runs in which neither image changes, and each image's values in them."""
    starts = np.concatenate([first.starts, second.starts])
    order = np.argsort(starts, kind="stable")
    starts = starts[order]
    last = np.flatnonzero(np.append(starts[1:] != starts[:-1], True))
    from_second = np.cumsum(order >= len(first.starts))[last]
    return starts[last], first.values[last - from_second], second.values[from_second - 1]


def ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For every whole number in each range: the range's index, and the number."""
    counts = np.maximum(stops - starts, 0)
    owners = np.arange(len(counts)).repeat(counts)
    firsts = counts.cumsum() - counts  # where each range begins in the result
    return owners, np.arange(len(owners)) + (starts - firsts)[owners]


@dataclass(frozen=True)
class Lattice:
    """The pixels over a board's box, with row 0 at y = 0. A pixel is in a shape if its centre is."""

    size: tuple[float, float]
    columns: int
    rows: int

    @property
    def pixels(self) -> int:
        return self.columns * self.rows

    @property
    def pitch(self) -> np.ndarray:
        return np.divide(self.size, (self.columns, self.rows))

    def pixel_at(self, x: np.ndarray | float, y: np.ndarray | float) -> np.ndarray:
        column = np.clip(np.floor(x / self.pitch[0]), 0, self.columns - 1)
        row = np.clip(np.floor(y / self.pitch[1]), 0, self.rows - 1)
        return (row * self.columns + column).astype(int)

    def squares(self, axis: int, widths: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Width over length, from pixels across this axis and along it."""
        return widths * self.pitch[1 - axis] / (lengths * self.pitch[axis])

    def lengths(self, starts: np.ndarray) -> np.ndarray:
        return np.diff(np.append(starts, self.pixels))

    def extent(self, mask: Runs) -> tuple[int, int]:
        """The first pixel that is not 0, and the one after the last."""
        inside = np.flatnonzero(mask.values)
        return mask.starts[inside[0]], np.append(mask.starts, self.pixels)[inside[-1] + 1]

    def resampled(self, image: np.ndarray) -> Runs:
        """Of an image that spans the board."""
        for axis, count in enumerate((self.rows, self.columns)):
            if image.shape[axis] != count:
                image = image.take(((np.arange(count) + 0.5) * image.shape[axis] / count).astype(int), axis)
        return Runs.of_image(image)

    def region(self, region: shapely.Geometry) -> Runs:
        """1 within it. Along each row its edges are crossed in pairs: in, and out."""
        points, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(region)), return_index=True)
        points, edges = points / self.pitch - 0.5, np.flatnonzero(ring[1:] == ring[:-1])
        (x0, y0), (x1, y1) = points[edges].T, points[edges + 1].T
        edge, row = self._rows_between(np.minimum(y0, y1), np.maximum(y0, y1))
        x = x0[edge] + (row - y0[edge]) * (x1 - x0)[edge] / (y1 - y0)[edge]
        crossings = np.sort(self._first_from(x, row))
        return self.draw_spans(crossings[::2], crossings[1::2], 1)

    def discs(self, centres: np.ndarray, radii: np.ndarray, values: np.ndarray | int = 1) -> Runs:
        x, y = (centres / self.pitch - 0.5).T
        disc, row = self._rows_between(y - radii / self.pitch[1], y + radii / self.pitch[1])
        squared = radii[disc] ** 2 - ((row - y[disc]) * self.pitch[1]) ** 2
        half = np.sqrt(np.maximum(squared, 0)) / self.pitch[0]
        starts, stops = self._first_from(x[disc] - half, row), self._first_from(x[disc] + half, row)
        return self.draw_spans(starts, stops, np.broadcast_to(values, radii.shape)[disc])

    def get_spans(self, mask: Runs) -> np.ndarray:
        """Return `[2, spans]`: the starts and the stops of the runs of `mask` that are not 0."""
        return np.array([mask.starts, mask.starts + self.lengths(mask.starts)])[:, mask.values > 0]

    def draw_spans(self, starts: np.ndarray, stops: np.ndarray, values: np.ndarray | int = 1) -> Runs:
        runs = Runs.of_spans(starts, stops, values)
        kept = runs.starts < self.pixels
        return Runs(runs.starts[kept], runs.values[kept])

    def _rows_between(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return ranges(*(np.clip(np.ceil(y), 0, self.rows).astype(int) for y in (low, high)))

    def _first_from(self, x: np.ndarray, row: np.ndarray) -> np.ndarray:
        return row * self.columns + np.clip(np.ceil(x), 0, self.columns).astype(int)
