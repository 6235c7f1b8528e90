"""Installs the CPU build of the pinned torch on a Linux machine with no NVIDIA GPU, if that build can be had.

PyPI's build for Linux brings several GB of CUDA libraries. Whenever this does nothing, pip later takes that one.
It runs before anything is installed, so it uses only the standard library.
"""

import os
import re
import subprocess
import sys
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

CPU_INDEX = os.environ.get("TORCH_CPU_INDEX", "https://download.pytorch.org/whl/cpu")
REQUIREMENTS = Path(__file__).parents[1] / "requirements.txt"


def succeeds(*command: str) -> bool:
    try:
        return subprocess.run(command, capture_output=True).returncode == 0
    except OSError:
        return False


def installed(requirement: str, *options: str) -> bool:
    # Its dependencies come later, in their pinned versions and from the usual index.
    return succeeds(sys.executable, "-m", "pip", "install", "--no-deps", "--no-input", *options, requirement)


def main() -> None:
    (pinned,) = re.findall(r"^torch==\S+", REQUIREMENTS.read_text(encoding="utf-8"), re.MULTILINE)
    if sys.platform != "linux" or succeeds("nvidia-smi", "--list-gpus"):
        return
    # A build that is already here was chosen, unless it is an old pin's CPU build.
    if find_spec("torch") and (
        not (found := version("torch")).endswith("+cpu") or f"torch=={found}" == f"{pinned}+cpu"
    ):
        return
    print("No NVIDIA GPU was found, so looking for the CPU build of torch.", flush=True)
    if installed(f"{pinned}+cpu"):
        return
    if CPU_INDEX and installed(f"{pinned}+cpu", "--index-url", CPU_INDEX, "--retries", "0", "--timeout", "10"):
        return
    print("It cannot be had, so pip takes the default build, which may be several GB. Either works.")


if __name__ == "__main__":
    main()
