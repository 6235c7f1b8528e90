"""The choice between CPUs and GPUs: for a stage, and then for each of its processes."""

import sys
import warnings
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pimcqr.arrays import Array
from pimcqr.errors import InputError, InputWarning
from pimcqr.progress import Progress
from pimcqr.study import Study

if TYPE_CHECKING:
    import torch


class GpuProbe(NamedTuple):
    fault: str | None  # why torch cannot use the GPU
    memory_bytes: int


def uses_gpus(study: Study, progress: Progress) -> bool:
    """`gpu` waits for one. `auto` takes those that are up, since nothing says whether a cluster could add any."""
    from pimcqr.pipeline.cluster import capacity  # reconstructing needs this module, and no Ray

    if study.model.device == "cpu":
        return False
    if study.model.device == "gpu":
        capacity.obtain("model.device", 1, "GPU", progress)
    elif not capacity.present("GPU"):
        return False
    fault = probe_gpu().fault
    if fault and study.model.device == "gpu":
        raise InputError(
            f"model.device: {_describe_fault(fault)}. Check the driver and torch's build, or set it to cpu."
        )
    if fault:
        _warn_of_fault(fault, _get_session_id())
    return not fault


def probe_gpu() -> GpuProbe:
    """Return what torch makes of one of the cluster's GPUs. It is tried once for each Ray session."""
    return _probe_gpu_once(_get_session_id())


def _get_session_id() -> tuple[str, str]:
    import ray

    context = ray.get_runtime_context()
    return context.get_node_id(), context.get_job_id()


@cache
def _probe_gpu_once(session_id: tuple[str, str]) -> GpuProbe:
    import ray

    return ray.get(ray.remote(num_gpus=1)(_probe_local_gpu).remote())


@cache
def _warn_of_fault(fault: str, session_id: tuple[str, str]) -> None:
    """Warn once for each `session_id`."""
    warnings.warn(f"{_describe_fault(fault)}, so this runs on CPUs.", InputWarning, stacklevel=2)


def _describe_fault(fault: str) -> str:
    return f"Ray lists a GPU that torch cannot use ({fault})"


def own_device(study: Study) -> "torch.device":
    """Under Ray a process sees every GPU of its node, but may use only one that it reserved."""
    import torch

    ray = sys.modules.get("ray")
    may_use = study.model.device != "cpu" and (ray is None or not ray.is_initialized() or ray.get_gpu_ids())
    return torch.device("cuda" if may_use and not _gpu_fault() else "cpu")


def create_reference_array(study: Study) -> Array:
    """Return an empty tensor on the GPU that Ray assigned to this process. With none, it is a NumPy array."""
    ray = sys.modules.get("ray")
    if ray is None or not ray.is_initialized() or not ray.get_gpu_ids():
        return np.empty(0)
    import torch  # which a count on CPUs does without

    torch.set_num_threads(1)
    keep_precision(study)
    return torch.empty(0, device=own_device(study))


def keep_precision(study: Study) -> None:
    """For a worker. By default a GPU rounds a convolution's inputs to TF32, which has 10 bits."""
    import torch

    torch.backends.cudnn.allow_tf32 = study.monte_carlo.precision != "float32"
    torch.set_float32_matmul_precision("highest")  # these products are temperatures


def _probe_local_gpu() -> GpuProbe:
    fault = _gpu_fault()
    return GpuProbe(fault, 0 if fault else _get_gpu_memory())


def _get_gpu_memory() -> int:
    """Return the bytes that are free on this process's GPU."""
    import torch

    return torch.cuda.mem_get_info()[0]


def _gpu_fault() -> str | None:
    """`torch.cuda.is_available()` is true even of a GPU for which this torch has no kernels."""
    import torch

    try:
        one = torch.ones(1, 1, 1, 1, device="cuda")
        torch.nn.functional.conv2d(one, one).item()
    except (AssertionError, RuntimeError) as error:
        return str(error).strip().partition("\n")[0] or type(error).__name__
    return None
