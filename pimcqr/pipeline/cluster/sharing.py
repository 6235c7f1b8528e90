"""Whether the cluster's nodes share the run folder."""

import uuid
from contextlib import suppress

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from pimcqr.errors import InputError, PimcqrError
from pimcqr.pipeline.storage.store import Store


def require_shared(store: Store) -> None:
    """Every node must read back a file that the driver has just written."""
    own = ray.get_runtime_context().get_node_id()
    nodes = [node for node in ray.nodes() if node["Alive"] and node["NodeID"] != own]
    if not nodes:
        return
    probe = f".probe-{uuid.uuid4().hex}"
    store.write(probe, b"")
    try:
        look = ray.remote(num_cpus=0, max_retries=0)(_sees)
        answers = [
            look.options(scheduling_strategy=NodeAffinitySchedulingStrategy(node["NodeID"], False)).remote(store, probe)
            for node in nodes
        ]
        gone = ray.exceptions.TaskUnschedulableError, ray.exceptions.NodeDiedError, ray.exceptions.WorkerCrashedError
        for node, answer in zip(nodes, answers, strict=True):
            # A node that has just left needs no access.
            with suppress(*gone):
                if not ray.get(answer):
                    raise InputError(
                        f"{store.label}: node {node['NodeManagerHostname']} ({node['NodeManagerAddress']}) cannot see "
                        "it. Give --out a folder that every node shares, or a URI such as s3://bucket/run that every "
                        "node has the right to read and write."
                    )
    finally:
        store.remove(probe)


def _sees(store: Store, name: str) -> bool:
    with suppress(PimcqrError):
        return store.exists(name)
    return False
