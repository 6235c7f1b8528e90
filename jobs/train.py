"""Trains the model, with the arguments of `pimcqr train`.

ray job submit --working-dir . -- python jobs/train.py satellite --out /shared/run
"""

import sys

from pimcqr.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
