"""Simulates the data, with the arguments of `pimcqr generate`.

ray job submit --working-dir . -- python jobs/generate.py satellite --out /shared/run
"""

import sys

from pimcqr.cli import main

if __name__ == "__main__":
    main(["generate", *sys.argv[1:]])
