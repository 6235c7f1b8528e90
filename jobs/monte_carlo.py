"""Counts Monte Carlo samples, with the arguments of `pimcqr assess`.

ray job submit --working-dir . -- python jobs/monte_carlo.py satellite --out /shared/run
"""

import sys

from pimcqr.cli import main

if __name__ == "__main__":
    main(["assess", *sys.argv[1:]])
