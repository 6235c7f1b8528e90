"""Runs the search, with the arguments of `pimcqr tune`.

ray job submit --working-dir . -- python jobs/tune.py satellite --out /shared/run
"""

import sys

from pimcqr.cli import main

if __name__ == "__main__":
    main(["tune", *sys.argv[1:]])
