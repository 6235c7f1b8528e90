"""How long a large, clean log takes to read, and in how much memory."""

import argparse
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.table import print_header, print_row
from pimcqr.io.readings.log import read_log


def write_log(path: Path, rows: int, channels: int) -> None:
    scans = [
        ",".join(f"{value:.2f}" for value in scan)
        for scan in np.random.default_rng(0).uniform(20, 80, (1000, channels))
    ]
    with path.open("w", encoding="utf-8") as file:
        print("Time", *(f"T{channel} (°C)" for channel in range(channels)), sep=",", file=file)
        for row in range(rows):
            print(np.datetime64("2026-03-09T08:00:00") + row, scans[row % len(scans)], sep=",", file=file)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--channels", type=int, default=40)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        write_log(path := Path(folder) / "log.csv", arguments.rows, arguments.channels)
        start = time.process_time()
        log = read_log(path)
        seconds = time.process_time() - start
    print_header("rows", "channels", "CPU seconds", "peak GB")
    print_row(*log.values.shape, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)


if __name__ == "__main__":
    main()
