"""However the samples are shared out or interrupted, the counts are those of one block after another."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from pimcqr.pipeline.cluster.pool import task_size
from pimcqr.pipeline.stages.counting import gather
from pimcqr.pipeline.stages.parts import Part, Stopping
from pimcqr.pipeline.storage.store import Store
from pimcqr.pipeline.storage.tallies import CountsLog
from pimcqr.reliability.bins import PeakBins
from pimcqr.reliability.sampling import relative_error
from pimcqr.reliability.tally import Tally
from pimcqr.study.system import build_system

NAMES, STEP, TOTAL = list("abcdef"), 50, 2975
SYSTEM = build_system({"top": {"series": ["pair", *"cdef"]}, "pair": {"parallel": ["a", "b"]}}, NAMES, NAMES)
PEAKS = np.random.default_rng(0).standard_normal((TOTAL, len(NAMES)))


@cache
def counted(start, stop):
    peaks, bins = PEAKS[start:stop], PeakBins(np.full(6, -4.0), np.ones(6), 8)
    return Tally.of(NAMES, [2.0] * 6, bins, hot=peaks + 0.5, point=peaks, cool=peaks - 0.5)


def count_spans(boundaries):
    return [counted(*span) for span in pairwise(boundaries)]


def precise_at(target):
    ends = range(STEP, TOTAL, STEP) if target else ()
    return next((end for end in ends if relative_error(counted(0, end).outcomes(SYSTEM)) <= target), TOTAL)


@pytest.mark.parametrize("target", [None, 0.5, 0.2, 0.01])
@pytest.mark.parametrize("seed", range(4))
def test_task_sizes_and_interruptions_change_neither_the_counts_nor_where_they_stop(target, seed, tmp_path):
    rng, store = np.random.default_rng(seed), Store.at(tmp_path)

    def parts(start, end):
        while start < end:
            stop = min((start // STEP + int(rng.integers(1, 25))) * STEP, end)
            yield Part.of(count_spans, start, stop, STEP, SYSTEM if target else None)
            start = stop

    # A first, short run leaves off inside a step.
    for total, interrupted in ((17 * seed, False), (TOTAL, True), (TOTAL, False)):
        with CountsLog(store, total) as log:
            stopping = Stopping(target, log.total.outcomes(SYSTEM) if log.total else np.zeros((2, 3)))
            for _ in gather(parts, log, stopping, total):
                if interrupted:
                    break
    end = precise_at(target)
    assert (end < TOTAL) == (target in (0.5, 0.2)) == stopping.is_met
    assert Tally.from_bytes(store.read(f"counts/{end}.npz")) == counted(0, end) == CountsLog(store, TOTAL).total


def test_the_samples_still_needed_are_predicted_so_that_a_high_cap_starts_no_nodes():
    assert Stopping(0.2, counted(0, 400).outcomes(SYSTEM)).expected(10**10) == pytest.approx(precise_at(0.2), rel=0.5)
    assert Stopping(0.2, np.zeros((2, 3))).expected(10**10) == 0 and Stopping(None, np.zeros((2, 3))).expected(9) == 9


@pytest.mark.parametrize("actors", [1, 16, 300, 1000])
def test_the_driver_gets_few_results_a_second_from_any_number_of_actors(actors):
    seconds = task_size(900, actors, 1e10) / 900
    assert 1 <= seconds <= 60 and actors / seconds < 17
    assert task_size(900, actors, 0) == pytest.approx(900 * seconds / 4)
