"""What each kind of work takes from the cluster, and how its workers behave and fail."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import ray
from threadpoolctl import threadpool_limits

from pimcqr.errors import InputError, RunError
from pimcqr.files import disk_full, is_disk_full
from pimcqr.pipeline.cluster import capacity, crashes
from pimcqr.pipeline.cluster.devices import uses_gpus
from pimcqr.pipeline.cluster.sharing import require_shared
from pimcqr.pipeline.storage.store import Store
from pimcqr.progress import Progress
from pimcqr.study import Study

_DEATHS = ray.exceptions.ActorDiedError, ray.exceptions.OutOfMemoryError


def prepare(study: Study, stages: list[str], store: Store, progress: Progress) -> None:
    """Before any work: waits for the nodes that these stages cannot do without, and sees that they share the run."""
    if "assessment" in stages:
        capacity.refuse_impossible(
            "monte_carlo.actors", study.monte_carlo.actors or 1, counting_resource(study, progress)
        )
    if "network" in stages and study.trains not in (None, "linear"):
        training_workers(study, progress)
    capacity.obtain("the run", 1, "CPU", progress)
    require_shared(store)


def training_workers(study: Study, progress: Progress) -> tuple[int, dict[str, float]]:
    """How many workers train, and what each takes. It waits until they fit."""
    workers, resource = study.model.workers, "GPU" if uses_gpus(study, progress) else "CPU"
    capacity.obtain("model.workers" if workers else "the run", workers or 1, resource, progress)
    if resource == "GPU":
        return workers or max(capacity.present("GPU"), 1), {"GPU": 1}
    return workers or 2, {"CPU": 1 if workers or capacity.present("CPU") > 1 else 0.5}


def counting_resource(study: Study, progress: Progress) -> str:
    """What every actor needs. Only the paper's model is too slow to count on CPUs as well as GPUs."""
    return "GPU" if study.trains == "paper" and uses_gpus(study, progress) else "CPU"


def worth_asking(study: Study, count: int, resource: str) -> int:
    """Of `count` that the work could use. Only `model.device: gpu` asks for GPUs that are not up."""
    if resource == "GPU" and study.model.device != "gpu":
        return min(count, max(capacity.present("GPU"), 1))
    return capacity.worth_asking(count, resource)


def beside_gpu(study: Study, progress: Progress, function: Callable[..., Any], *arguments: Any) -> Any:
    """Calls it on a node with a GPU if the study uses them, since the driver's may have none."""
    if not uses_gpus(study, progress):
        return function(*arguments)
    return ray.get(ray.remote(num_gpus=1)(function).remote(*arguments))


def use_one_thread() -> None:
    """A worker owns one CPU, and its sums then round alike however many workers there are."""
    if torch := sys.modules.get("torch"):  # which a design with no sensors does without
        torch.set_num_threads(1)
    threadpool_limits(1)


@contextmanager
def plain_errors(store: Store) -> Iterator[None]:
    """Digs a worker's own message out of Ray's wrappings."""
    try:
        yield
    except Exception as error:
        causes = list(_causes(error))
        for cause in causes:
            if type(cause) in (InputError, RunError):
                raise cause from None
        if any(is_disk_full(cause) for cause in causes):
            raise disk_full(store.label) from None
        if any(isinstance(cause, ray.exceptions.RayError) for cause in causes):
            # When one training worker dies, the others fail too, with errors that say only that it has gone.
            deaths = [cause for cause in causes if isinstance(cause, _DEATHS)]
            reason = crashes.cause_of_death(deaths[0] if deaths else causes[-1], store.hidden)
            raise RunError(
                f"A Ray worker failed: {reason}\nWhat was finished is kept, so run "
                "the same command again. With PIMCQR_RAY_LOGS=1 it shows Ray's own logs."
            ) from (None if store.secrets else error)
        raise


def _causes(error: Any, depth: int = 0) -> Iterator[BaseException]:
    if isinstance(error, BaseException) and depth < 10:
        yield error
        inner = [getattr(error, name, None) for name in ("cause", "__cause__", "controller_failure", "_base_exc")]
        for cause in (*inner, *getattr(error, "worker_failures", {}).values()):
            yield from _causes(cause, depth + 1)
