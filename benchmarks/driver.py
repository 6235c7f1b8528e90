"""How many samples a second the driver can take in, from actors that only replay a tally of the satellite.

Everything but the actors' arithmetic is real: the pool, Ray's transport, the stopping rule, merging and saving.
"""

import argparse
import dataclasses
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import pimcqr
from benchmarks.table import print_header, print_row, verdict
from pimcqr.physics import ThermalBoard
from pimcqr.pipeline.cluster.session import ray_session
from pimcqr.pipeline.stages.counter import SampleCounter
from pimcqr.pipeline.stages.parts import Packed, Part, Stopping
from pimcqr.pipeline.storage.folder import RunFolder
from pimcqr.pipeline.storage.models import StoredModel
from pimcqr.pipeline.storage.store import Store
from pimcqr.pipeline.storage.tallies import CountsLog
from pimcqr.reliability.tally import Tally
from pimcqr.study import system_of
from pimcqr.uncertainty.sampling import BLOCK
from pimcqr.uncertainty.simulation import Simulator

CORES = 1000
IMAGES_A_SECOND = 3200  # on one core, from benchmarks.speed
AIM = 2e6  # samples a second


class Replay:
    """With `fresh`, the patterns that the tally holds only once are new ones in every task: the worst case."""

    def __init__(self, part: Part, fresh: bool) -> None:
        self._part, self._tally, self._fresh = part, part.tally.unpacked(), fresh

    def ready(self) -> None:
        pass

    def run(self, start: int, stop: int) -> tuple[float, Part]:
        packed = self._part.tally
        if self._fresh:
            patterns, once = self._tally.patterns.copy(), self._tally.weights == 1
            patterns[once, -1, -5:-1] = np.frombuffer(np.uint32(start // BLOCK).tobytes(), np.uint8)
            packed = Packed.of(Tally.merge([dataclasses.replace(self._tally, patterns=patterns)]))
        return 1.0, Part(packed, [start + end for end in self._part.stops], self._part.outcomes)


def one_task(run: Path, size: int) -> Part:
    model = StoredModel.of(RunFolder.open(Store.at(run)))
    board = ThermalBoard(model.study)
    counter = SampleCounter(model.study, model.build(board), Simulator(model.study, board, board.superposition))
    return Part.of(counter.count_spans, 0, size, BLOCK, system_of(model.study))


def intake(name: str, part: Part, total: int, fresh: bool) -> None:
    import ray

    from pimcqr.pipeline.cluster.pool import Pool
    from pimcqr.pipeline.stages.counting import gather

    size, actor, driver = part.stops[-1], ray.remote(num_cpus=1)(Replay), psutil.Process()
    total, times, memory = total // size * size, [], []
    # With this step, and so little said to be left, every task is as long as the one that is replayed.
    replaying = Pool(lambda _: actor.remote(part, fresh), lambda _: {"CPU": 1}, lambda: 0, size)
    with tempfile.TemporaryDirectory() as folder, replaying, CountsLog(Store.at(folder), total) as log:
        for _ in gather(replaying.map, log, Stopping(1e-9, np.zeros((2, 3))), total):
            times.append((time.perf_counter(), time.process_time()))
            memory.append(driver.memory_info().rss / 1e6)
    wall, busy = (total - size) / (np.array(times[-1]) - times[0])
    tenths = [round(max(share)) for share in np.array_split(memory, 10)]
    assert log.total and log.total.samples == total
    rates = f"{wall:,.0f} ({verdict(wall >= AIM)})", f"{busy:,.0f}"
    print_row(name, f"{total:,}", *rates, f"{len(log.total.patterns):,}", tenths[0], tenths[4], tenths[9])


def main(run: Path, samples: int) -> None:
    with ray_session():
        from pimcqr.pipeline.cluster.pool import task_size

        pimcqr.run("satellite", run, overrides={"model.kind": "linear"}, until="train", progress=False)
        part = one_task(run, int(task_size(IMAGES_A_SECOND, CORES, samples) // BLOCK * BLOCK))
        print(f"On {CORES:,} cores a task has {part.stops[-1]:,} samples, and sends {len(part.tally.content):,} bytes.")
        memory = ("MB in the first tenth", "the fifth", "the last")
        print_header("patterns", "samples", "a second", "a second of the driver's CPU", "distinct", *memory)
        intake("repeat", part, samples, fresh=False)
        intake("keep coming", part, samples, fresh=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=10**8)
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary), parser.parse_args().samples)
