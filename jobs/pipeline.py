"""Runs every stage, with the arguments of `pimcqr run`.

ray job submit --working-dir . -- python jobs/pipeline.py satellite --out /shared/run
"""

import sys

from pimcqr.cli import main

if __name__ == "__main__":
    main(["run", *sys.argv[1:]])
