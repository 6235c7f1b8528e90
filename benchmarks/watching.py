"""Runs a command, and measures its time and the memory of all its processes."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil


def measured(*arguments: object, checkout: Path | None = None) -> tuple[float, float]:
    """Seconds and peak GB of `pimcqr ARGUMENTS`. Memory is sampled every 3 s, and shared pages count once.

    With a `checkout`, that version of pimcqr is the one to run, on the same libraries.
    """
    began, peak = time.monotonic(), 0
    command = psutil.Popen(
        [sys.executable, "-m", "pimcqr", *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        cwd=checkout,
        env=checkout and os.environ | {"PYTHONPATH": str(checkout)},
    )
    while command.poll() is None:
        with suppress(psutil.Error):
            usage = [process.memory_full_info() for process in (command, *command.children(recursive=True))]
            peak = max(peak, sum(getattr(each, "pss", each.uss) for each in usage))
        with suppress(psutil.TimeoutExpired):
            if status := command.wait(3):
                sys.exit(status)
    if command.returncode:
        sys.exit(command.returncode)
    return time.monotonic() - began, peak / 1e9
