"""Measures the model's accuracy, with the arguments of `pimcqr evaluate`.

ray job submit --working-dir . -- python jobs/evaluate.py satellite --out /shared/run
"""

import sys

from pimcqr.cli import main

if __name__ == "__main__":
    main(["evaluate", *sys.argv[1:]])
