"""Counts the rows of a log that is followed through time. Each needs the rows before it, so one process does all."""

import numpy as np

from pimcqr.estimation.estimates import BAND_SDS
from pimcqr.estimation.serial import batches, correlation_length
from pimcqr.estimation.tracking.tracker import Tracker
from pimcqr.pipeline.stages.sample_batch import Counter, SampleBatch, choose_bins, get_bands
from pimcqr.study import Study
from pimcqr.uncertainty.sampling import random_stream

_DRAWS_IN_ALL, _MOST_DRAWS = 200_000, 500


def draws_for_each(rows: int) -> int:
    """From the posterior of each of a log's rows."""
    return int(np.clip(_DRAWS_IN_ALL // rows, 1, _MOST_DRAWS))


class TrackedCounter(Counter):
    """Holds every row's estimates. Each array has a first axis for the peaks and then any coldest points."""

    def __init__(self, study: Study, tracker: Tracker) -> None:
        limited, draw_count, chunks = study.limited_indices, draws_for_each(len(tracker.log)), []
        for tracked in tracker:
            squares, vectors = np.linalg.eigh(tracked.peak_covariances[:, limited][:, :, limited])
            rng = random_stream(study.seed, "posterior", tracked.rows.start)
            normals = rng.standard_normal((len(tracked.peaks), draw_count, len(limited)))
            errors = np.zeros((len(tracked.peaks), draw_count, len(study.components)))
            errors[..., limited] = normals * np.sqrt(squares.clip(0))[:, None] @ vectors.mT
            means, sds = [tracked.peaks], [np.sqrt(np.diagonal(tracked.peak_covariances, 0, 1, 2).clip(0))]
            if study.has_cold_limits:
                means.append(tracked.coldest)
                sds.append(tracked.coldest_sigma)
            # The error of a coldest point is taken to be proportional to that of its component's peak.
            scales = np.array(sds) / np.maximum(sds[0], 1e-12)
            chunks.append((means, sds, np.array(means)[:, :, None] + scales[:, :, None] * errors))
        self._means, self._sds, self._drawn = (np.concatenate(each, axis=1) for each in zip(*chunks, strict=True))
        self._batches = batches(len(tracker.log), correlation_length(self._means[0][:, limited]))
        spreads = self._means.std(axis=1) + self._sds.mean(axis=1)
        self.study, self.bins = study, choose_bins(study, self._means.mean(axis=1), spreads, 1)

    def evaluate_samples(self, start: int, stop: int) -> SampleBatch:
        rows = slice(start, stop)
        means, half_widths = self._means[:, rows], BAND_SDS * get_bands(self.study) * self._sds[:, rows]
        layers = [means + half_widths, means, means - half_widths]
        return SampleBatch(
            start, layers, self._drawn[:, rows], None, None if self._batches is None else self._batches[rows]
        )
