"""What the private Ray and its training workers listen on."""

import ipaddress
import json
import os
from contextlib import suppress

import psutil

from pimcqr.pipeline.stages.train import fit_on_workers
from pimcqr.pipeline.storage.store import Store
from pimcqr.progress import Progress


def test_local_training_listens_only_on_loopback(tmp_path):
    driver_pid, output_path = os.getpid(), tmp_path / "sockets.json"

    def record_listening_sockets(config):
        import torch

        total = torch.ones(1)
        torch.distributed.all_reduce(total)
        if torch.distributed.get_rank() == 0:
            sockets, driver = [], psutil.Process(driver_pid)
            for process in [driver, *driver.children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    listening = [each for each in process.net_connections() if each.status == psutil.CONN_LISTEN]
                    sockets += [(process.pid, process.name(), each.laddr.ip) for each in listening]
            output_path.write_text(json.dumps([total.item(), os.getpid(), sockets]))
        torch.distributed.barrier()

    fit_on_workers(record_listening_sockets, {}, 2, {"CPU": 0.5}, Store.at(tmp_path), Progress(False))
    worker_count, worker_pid, sockets = json.loads(output_path.read_text())
    assert worker_count == 2 and worker_pid in [pid for pid, _, _ in sockets]
    addresses = [(name, ipaddress.ip_address(ip.removeprefix("::ffff:"))) for _, name, ip in sockets]
    assert [(name, str(address)) for name, address in addresses if not address.is_loopback] == []
