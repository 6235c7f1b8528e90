"""How many counting actors to ask the cluster for."""

import math
import warnings
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import ray

from pimcqr.errors import InputWarning
from pimcqr.pipeline.cluster import capacity, devices, resources
from pimcqr.progress import Progress
from pimcqr.study import Study

_SECONDS_WORTH_A_NODE = 300  # per actor: with less to do, the work would be over before a new node had started
_MOST_ASKED_AHEAD = 1000  # actors beyond what the cluster has, since each waits in Ray's queue
_GPU_START_SECONDS = 20  # a count that the CPUs would finish sooner does not repay the probe and CUDA's start
_GPU_BYTES_PER_ACTOR = 5 * 10**9


def actor_options(resource: str, actors_per_gpu: int) -> dict[str, Any]:
    """Return Ray's options for an actor on `resource`. Each takes one CPU, and one on a GPU its fraction of that."""
    gpu_fraction = math.floor(1e4 / actors_per_gpu) / 1e4 if resource == "GPU" else 0  # Ray keeps four decimals
    return {"num_cpus": 1, "num_gpus": gpu_fraction, "label_selector": capacity.selector(resource)}


def choose_actors_per_gpu(study: Study, progress: Progress, estimate_cpu_seconds: Callable[[], float]) -> int:
    """Return how many actors share each GPU, or 0 if the count stays on CPUs.

    `estimate_cpu_seconds` returns the cost of the remaining samples on one CPU. Random numbers, conditioning and the
    failure patterns are the host's work, so one actor alone would leave a GPU mostly idle.
    """
    is_optional = study.model.device == "auto" and study.trains != "paper" and capacity.present("GPU")
    if is_optional and estimate_cpu_seconds() < _GPU_START_SECONDS * capacity.present("CPU"):
        return 0
    if not devices.uses_gpus(study, progress):
        return 0
    if study.monte_carlo.actors:
        return 1
    return max(min(capacity.count_cpus_per_gpu(), devices.probe_gpu().memory_bytes // _GPU_BYTES_PER_ACTOR), 1)


def wanted_actors(
    study: Study, progress: Progress, left: Callable[[], float], actors_per_gpu: int, rates: Mapping[str, float]
) -> dict[str, int]:
    """Actors that do not fit yet wait in Ray's queue, which is what makes an autoscaler add nodes."""
    resource = resources.counting_resource(study, progress)
    capacity.obtain("assess", 1, resource, progress)
    present, actors_per_unit = capacity.present(resource), actors_per_gpu if resource == "GPU" else 1
    worthwhile = int(left() / (rates[resource] * actors_per_unit) / _SECONDS_WORTH_A_NODE) if resource in rates else 0
    asked = resources.worth_asking(study, min(worthwhile, present + _MOST_ASKED_AHEAD), resource)
    if resource == "GPU":
        return {"GPU": study.monte_carlo.actors or max(present, asked) * actors_per_gpu}

    gpu_actors, unlabelled = capacity.present("GPU") * actors_per_gpu, capacity.unlabelled_gpus()
    # An actor on a GPU takes a CPU of its node too, which `present` includes unless that node is labelled.
    cpus = present - unlabelled * actors_per_gpu
    actors = study.monte_carlo.actors or max(gpu_actors + cpus, asked)
    on_gpus = min(gpu_actors, actors)
    if unlabelled and actors - on_gpus > cpus:
        _warn_of_unlabelled_gpus(ray.get_runtime_context().get_job_id())
    return {"GPU": on_gpus, "CPU": actors - on_gpus}


@cache
def _warn_of_unlabelled_gpus(job: str) -> None:
    """Once for each job."""
    warnings.warn(
        f"Counting asks for more CPUs than are up, and some nodes with GPUs lack the label {capacity.GPU_ONLY}=true. "
        "An autoscaler may start more of those for their CPUs alone. Give them that label to rule it out.",
        InputWarning,
        stacklevel=2,
    )
