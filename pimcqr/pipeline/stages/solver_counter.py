"""Counts samples by the solver alone, as a design or a cycle is counted. On a CPU it needs neither Ray nor torch."""

from pimcqr.arrays import Array, is_on_gpu
from pimcqr.pipeline.cluster import devices
from pimcqr.pipeline.stages.sample_batch import GPU_BATCH_SIZE, Counter, SampleBatch, choose_bins, get_block_indices
from pimcqr.study import Study
from pimcqr.uncertainty.sampling import BLOCK
from pimcqr.uncertainty.simulation import Simulator, SolvedBlock


class SolverCounter(Counter):
    def __init__(
        self, study: Study, simulator: Simulator, solved: dict[int, SolvedBlock], reference: Array | None = None
    ) -> None:
        """`solved` has the blocks that need not be solved again, by index.

        Samples are evaluated on the device of the array `reference`, which by default is any GPU that Ray assigned.
        """
        first_block = solved.get(0) or simulator.solved(0)[1]
        temperatures = first_block.stack_extremes().astype(float)
        self.study, self.bins = study, choose_bins(study, temperatures.mean(axis=1), temperatures.std(axis=1), 1)
        reference = devices.create_reference_array(study) if reference is None else reference
        self._simulator, self._solved = simulator.on_device_of(reference), solved
        if is_on_gpu(reference):
            self.batch_size = GPU_BATCH_SIZE

    def evaluate_samples(self, start: int, stop: int) -> SampleBatch:
        indices = get_block_indices(start, stop)
        block = self._solved.get(indices[0]) if len(indices) == 1 else None
        block = block or self._simulator.solved(*indices)[1]
        extremes, weights = block.stack_extremes(), block.weights if self._simulator.proposal else None
        return SampleBatch(indices[0] * BLOCK, [extremes] * 4, extremes[:, :, None], weights)
