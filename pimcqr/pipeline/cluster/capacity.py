"""What the cluster has, and waiting for what it lacks.

Ray has no public way to ask what an autoscaler could add, or whether there is one. So pimcqr asks, and waits.
"""

import math
import os
import time
from typing import Any

import ray
from ray.util import placement_group, remove_placement_group

from pimcqr.errors import InputError, RunError
from pimcqr.listing import how_many
from pimcqr.pipeline.cluster.private import FIXED
from pimcqr.progress import Progress

# An autoscaler only prefers nodes without GPUs for work on CPUs. Once those are at their cap it starts the others,
# unless a label rules them out.
GPU_ONLY = "pimcqr/gpu-only"

_WAIT_VARIABLE = "PIMCQR_WAIT_MINUTES"
_WAIT_MINUTES = 20.0  # a cloud node has to boot, pull an image and install torch
_SECONDS_BETWEEN_NOTES = 60


def present(resource: str) -> int:
    """On the nodes that are up and may do that kind of work, whether in use or not."""
    nodes = _nodes_up()
    if resource == "CPU":
        nodes = [node for node in nodes if not _is_gpu_only(node)]
    return int(sum(node["Resources"].get(resource, 0) for node in nodes))


def unlabelled_gpus() -> int:
    """On the nodes that are up and also take work on CPUs."""
    return int(sum(node["Resources"].get("GPU", 0) for node in _nodes_up() if not _is_gpu_only(node)))


def count_cpus_per_gpu() -> int:
    """Return the fewest CPUs that any node that is up has for each of its GPUs."""
    inventories = [node["Resources"] for node in _nodes_up() if node["Resources"].get("GPU")]
    return int(min((inventory.get("CPU", 0) / inventory["GPU"] for inventory in inventories), default=1))


def selector(resource: str) -> dict[str, str]:
    """Ray's label selector for work on this resource. Every request for CPUs must carry it."""
    return {GPU_ONLY: "!true"} if resource == "CPU" else {}


def _nodes_up() -> list[dict[str, Any]]:
    return [node for node in ray.nodes() if node["Alive"]]


def _is_gpu_only(node: dict[str, Any]) -> bool:
    return bool(node["Labels"].get(GPU_ONLY) == "true")


def worth_asking(count: int, resource: str) -> int:
    """No more than it has, if this Ray is known not to grow."""
    return min(count, present(resource)) if present(FIXED) else count


def refuse_impossible(key: str, count: int, resource: str) -> None:
    if (most := worth_asking(count, resource)) < count:
        raise InputError(
            f"{key}: needs {how_many(count, resource)}, and this Ray can never have more than {most}. "
            "Ask for fewer, or use a larger cluster."
        )


def obtain(key: str, count: int, resource: str, progress: Progress) -> None:
    """Returns once the cluster has that many. `key` names the setting or the work that needs them."""
    if present(resource) >= count:
        return
    refuse_impossible(key, count, resource)
    minutes, began, notes = _wait_minutes(), time.monotonic(), 0
    # Unlike `request_resources`, a placement group dies with its driver, and replaces no other job's request.
    demand = placement_group([{resource: 1}] * count, bundle_label_selector=[selector(resource)] * count)
    try:
        while (found := present(resource)) < count:
            waited = time.monotonic() - began
            lack = f"needs {how_many(count, resource)}, and the cluster has {found}"
            if waited >= 60 * minutes:
                raise RunError(
                    f"{key}: {lack} after {minutes:g} minutes. `ray status` shows what its autoscaler is doing. Ask "
                    f"for fewer, add nodes, or raise {_WAIT_VARIABLE}. What was finished is kept."
                )
            if waited >= notes * _SECONDS_BETWEEN_NOTES:
                progress.note("wait", f"{key} {lack}. Waiting for nodes: {waited / 60:.0f} of {minutes:g} minutes")
                notes += 1
            time.sleep(0.5)
    finally:
        remove_placement_group(demand)


def _wait_minutes() -> float:
    text = os.environ.get(_WAIT_VARIABLE) or str(_WAIT_MINUTES)
    try:
        minutes = float(text)
    except ValueError:
        minutes = math.nan
    if not minutes >= 0:
        raise InputError(f"{_WAIT_VARIABLE}={text}: is not a number of minutes. Give one such as 30, or unset it.")
    return minutes
