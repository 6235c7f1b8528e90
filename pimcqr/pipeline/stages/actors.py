"""The actors that count samples."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import ray

from pimcqr.pipeline.cluster import resources
from pimcqr.pipeline.cluster.demand import actor_options, choose_actors_per_gpu, wanted_actors
from pimcqr.pipeline.cluster.pool import Pool
from pimcqr.pipeline.stages.parts import Part
from pimcqr.pipeline.stages.sample_batch import Counter
from pimcqr.progress import Progress
from pimcqr.study import Study
from pimcqr.study.system import System


class CountingActor:
    def __init__(self, make_counter: Callable[[], Counter], step: int, watched: System | None) -> None:
        resources.use_one_thread()
        self._counter, self._watched = make_counter(), watched
        self._step = step if watched else self._counter.batch_size  # only the stopping rule needs the shorter steps

    def ready(self) -> None:
        """Answers once the model is loaded."""

    def run(self, start: int, stop: int) -> tuple[float, Part]:
        began = time.perf_counter()
        part = Part.of(self._counter.count_spans, start, stop, self._step, self._watched)
        return time.perf_counter() - began, part


def actor_pool(
    study: Study,
    make_counter: Callable[[], Counter],
    step: int,
    watched: System | None,
    left: Callable[[], float],
    measure_sample_seconds: Callable[[], float],
    progress: Progress,
) -> Pool:
    """The outcomes of the `watched` system come back for each step.

    `measure_sample_seconds` returns a sample's cost on one CPU. It is called only if there are GPUs to choose.
    """
    actor, shared = ray.remote(CountingActor), ray.put(make_counter)
    actors_per_gpu = choose_actors_per_gpu(study, progress, lambda: left() * measure_sample_seconds())

    def start(resource: str) -> Any:
        return actor.options(**actor_options(resource, actors_per_gpu)).remote(shared, step, watched)

    return Pool(start, partial(wanted_actors, study, progress, left, actors_per_gpu), left, step)
