"""A rendezvous for training workers on one machine that opens no port.

Ray Train's own is torch's TCP store, which listens on every interface whatever address it is given.
"""

import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ray.train
import ray.train.torch
import torch
from ray.train.backend import Backend


class _FileBackend(Backend):
    share_cuda_visible_devices = True  # which NCCL needs for transfers between GPUs

    def on_start(self, worker_group: Any, backend_config: Any) -> None:
        # A restarted group needs a new file, since the last group's keys are still in the old one.
        store_uri = Path(backend_config.store_directory, uuid.uuid4().hex).as_uri()
        worker_group.execute(_join_process_group, backend_config.backend, store_uri)


@dataclass
class FileRendezvousConfig(ray.train.torch.TorchConfig):
    """The workers exchange their addresses through a file in `store_directory`, which is an absolute path."""

    store_directory: str = ""

    @property
    def backend_cls(self) -> type[Backend]:
        return _FileBackend


def _join_process_group(backend: str, store_uri: str) -> None:
    context = ray.train.get_context()
    rank, world_size = context.get_world_rank(), context.get_world_size()
    torch.distributed.init_process_group(backend, store_uri, rank=rank, world_size=world_size)
