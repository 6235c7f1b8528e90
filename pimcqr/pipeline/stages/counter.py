"""What one Monte Carlo actor does: readings in, a tally out. It has no need of Ray."""

import numpy as np

from pimcqr.arrays import Array, convert_like, is_on_gpu, to_numpy
from pimcqr.estimation.reconstructor import Reconstructor
from pimcqr.neural.peaks import PeakFinder
from pimcqr.pipeline.cluster import devices
from pimcqr.pipeline.stages.sample_batch import (
    GPU_BATCH_SIZE,
    Counter,
    SampleBatch,
    choose_bins,
    get_bands,
    get_block_indices,
)
from pimcqr.pipeline.stages.samples import MeasuredRows, Samples
from pimcqr.pipeline.stages.tracked_counter import draws_for_each
from pimcqr.pipeline.storage.models import StoredModel
from pimcqr.study import Study
from pimcqr.uncertainty.sampling import BLOCK, random_stream


def sample_counter(model: StoredModel, samples: Samples) -> "SampleCounter":
    """For an actor."""
    return SampleCounter(model.study, model.build(), samples, devices.create_reference_array(model.study))


class SampleCounter(Counter):
    def __init__(self, study: Study, model: Reconstructor, samples: Samples, reference: Array | None = None) -> None:
        """The simulation and the search for extremes run on the device of the array `reference`, or else on NumPy."""
        self.study, self._chunk_size, self._draw_count = study, model.estimator.batch_rows, 1
        self._reference = np.empty(0) if reference is None else reference
        if isinstance(samples, MeasuredRows):
            model, self._draw_count = samples.adapt(model), draws_for_each(len(samples))
        else:
            samples = samples.on_device_of(self._reference)
            if model.linear.is_first_release:
                self._draw_count = 0  # its stored counts have none to add to
            if is_on_gpu(self._reference) and model.estimator.rests_on_physics:
                self.batch_size = GPU_BATCH_SIZE
        self._samples, bands = samples, get_bands(study)
        self._find_peaks = PeakFinder(model, bands, study.monte_carlo.precision == "auto", self._reference)
        means, sds = np.array([model.linear.moments(extreme) for extreme in model.extreme_models]).swapaxes(0, 1)
        sds += (1 + bands) * model.linear.sigma[model.hottest] / 4
        self.bins = choose_bins(study, means, sds, None if model.linear.is_first_release else 3)

    def evaluate_samples(self, start: int, stop: int) -> SampleBatch:
        """Chunks are always whole and aligned, because a sample's rounding can depend on the chunk that it is in."""
        chunk_starts = range(start - start % self._chunk_size, stop, self._chunk_size)
        first, last = chunk_starts[0], chunk_starts[-1] + self._chunk_size
        samples, exact, weights, batches = self._samples, [], None, None
        if isinstance(samples, MeasuredRows):
            readings = samples.values[first:last]
            batches = None if samples.batches is None else samples.batches[first:last]
        else:
            indices = get_block_indices(start, stop)
            states, noise_streams = samples.draw_blocks(indices)
            rows = slice(first - indices[0] * BLOCK, last - indices[0] * BLOCK)
            readings = to_numpy(samples.readings(states, *noise_streams)[rows])
            exact = [samples.solve_states(states).stack_extremes()[:, rows]]
            weights = states.weights[rows] if samples.proposal else None
        chunks = [readings[row - first : row - first + self._chunk_size] for row in chunk_starts]
        streams = [random_stream(self.study.seed, "posterior", row) for row in chunk_starts]
        band, drawn = (
            convert_like(each, self._reference) for each in self._find_peaks(chunks, self._draw_count, streams)
        )
        return SampleBatch(first, [*band.swapaxes(0, 1), *exact], drawn, weights, batches)
