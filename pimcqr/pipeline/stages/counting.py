"""Counts a set of samples into the run, on a pool of actors or in this process."""

import time
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from pimcqr.pipeline.cluster.local import in_threads
from pimcqr.pipeline.stages.parts import Part, Stopping
from pimcqr.pipeline.stages.sample_batch import Counter
from pimcqr.pipeline.storage.folder import RunFolder
from pimcqr.pipeline.storage.tallies import CountsLog
from pimcqr.progress import Progress
from pimcqr.reliability.sampling import effective
from pimcqr.study import Study, system_of
from pimcqr.study.system import System
from pimcqr.uncertainty.sampling import BLOCK

_PAPER_STEP = 10  # samples, at 200 passes each


def count(
    folder: RunFolder,
    progress: Progress,
    make_counter: Callable[[], Counter],
    total: int,
    target: float | None = None,
    on_actors: bool = True,
    sample_seconds: float | None = None,
) -> dict[str, Any]:
    """Counts `total` samples into the run, or as many as give the relative error `target`.

    It carries on from what the run holds, and returns a summary. `read_counts` then gives the tally.
    `sample_seconds` is a sample's cost on one CPU, which is otherwise measured if the choice of device needs it.
    """
    study, log = folder.study, CountsLog(folder.store, total)
    watched, step = system_of(study) if target else None, _step(study)
    stopping = Stopping(target, log.total.outcomes(watched) if watched and log.total else np.zeros((2, 3)))
    reused, began, pool = log.samples, time.monotonic(), None
    first: tuple[float, int] | None = None  # the rate is timed from the first result, which leaves the start-up out
    if on_actors:
        from pimcqr.pipeline.stages.actors import actor_pool

        def count_remaining() -> float:
            return stopping.expected(total) - log.samples

        def measure_sample_seconds() -> float:
            return sample_seconds or _measure_sample_seconds(make_counter(), min(step, total))

        pool = actor_pool(study, make_counter, step, watched, count_remaining, measure_sample_seconds, progress)
    parts = pool.map if pool else partial(_counted_here, make_counter(), watched)
    with progress.stage("assess", total, "samples") as advance, pool or nullcontext(), log:
        advance(reused)
        for counted in gather(parts, log, stopping, total):
            advance(counted)
            first = first or (time.monotonic(), counted)
    warnings, failures = [], effective(stopping.outcomes)[0]
    if target and not stopping.is_met:
        warnings.append(
            f"The cap of {total:,} samples came before a relative error of {target:.1%} (their failures are "
            f"worth {failures:,.0f}). Raise monte_carlo.samples: only the new ones are computed."
        )
    ended = time.monotonic()
    rate = round((log.samples - first[1]) / (ended - first[0]), 1) if first and log.samples > first[1] else None
    return {
        "samples": log.samples,
        "reused": reused,
        "actors": pool.most_actors if pool else 0,
        "gpu_actors": pool.count_actors("GPU") if pool else 0,
        "seconds": round(ended - began, 2),
        "images_per_second": rate,
        "warnings": warnings,
    }


def _measure_sample_seconds(counter: Counter, sample_count: int) -> float:
    """Return the CPU seconds for each of the first `sample_count` samples."""
    start_time = time.process_time()
    counter.count(0, sample_count)
    return (time.process_time() - start_time) / sample_count


def _counted_here(counter: Counter, watched: System | None, start: int, stop: int) -> Iterator[Part]:
    spans = pairwise([start, *range(start - start % BLOCK + BLOCK, stop, BLOCK), stop])
    return in_threads(lambda span: Part.of(counter.count_spans, *span, BLOCK, watched), spans)


def gather(
    parts: Callable[[int, int], Iterator[Part]], log: CountsLog, stopping: Stopping, total: int
) -> Iterator[int]:
    """The driver's whole share of the work. Yields the number of samples as it grows."""
    end = total
    while log.samples < total and not stopping.is_met:
        for part in parts(log.samples, end if log.samples < end else total):
            if (stop := stopping.take(part)) < part.stops[-1]:
                end = stop  # a tally cannot be split, so the samples up to there are counted again
                break
            log.add(part.tally.unpacked())
            yield log.samples
            if stopping.is_met:
                break


def _step(study: Study) -> int:
    """The least that a task holds, and how often the relative error is looked at."""
    return _PAPER_STEP if study.trains == "paper" else BLOCK
