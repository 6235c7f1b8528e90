"""Error bars of `reconstruct` on logs whose rows are from a tenth of a burst to ten bursts apart."""

import argparse
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import pimcqr
from benchmarks.table import print_header, print_row, verdict

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from burst_logs import BURST_DURATION, get_fault_warnings, make_lumped_log, make_strip_log

_BOARDS = {"sparse": make_lumped_log, "dense": partial(make_lumped_log, period=40.0), "strip": make_strip_log}
_INPUTS = ("powers", "mode", "nothing")
_ROW_INTERVALS = (0.1, 0.3, 1.0, 3.0, 10.0)  # bursts
_FIRST_SEED = 1000
_MIN_COVERAGE = 0.88


def measure_coverage(board: str, logged: str, row_interval: float, seeds: range) -> None:
    """Print one row of the table, from a log for each of `seeds`. `row_interval` is in bursts."""
    logs = [_BOARDS[board](row_interval * BURST_DURATION, seed) for seed in seeds]
    reconstructions = [log.reconstruct(logged) for log in logs]
    errors = np.vstack([each.peaks - log.junctions for each, log in zip(reconstructions, logs, strict=True)])
    sds = np.vstack([each.peak_sigma for each in reconstructions])
    coverages = np.mean(np.abs(errors) <= 1.96 * sds, axis=0)
    print_row(
        board,
        logged,
        row_interval,
        f"{coverages.mean():.0%}, {coverages.min():.0%}",
        f"{np.sqrt(np.mean(errors**2)):.2f}",
        f"{np.sqrt(np.mean(sds**2)):.2f}, {np.median(sds):.2f}",
        sum(bool(get_fault_warnings(each)) for each in reconstructions),
        verdict(coverages.mean() >= _MIN_COVERAGE),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=_BOARDS, default=list(_BOARDS))
    parser.add_argument("--logged", nargs="+", choices=_INPUTS, default=list(_INPUTS))
    parser.add_argument("--logs", type=int, default=1, help="for each row of the table")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", pimcqr.InputWarning)
    headings = "bars hold: all, worst part", "RMSE (K)", "sd (K): RMS, median", "false alarms", ""
    print_header("board", "logged", "row interval (bursts)", *headings)
    with threadpool_limits(1):
        for board in arguments.only:
            for logged in arguments.logged:
                for index, row_interval in enumerate(_ROW_INTERVALS):
                    first_seed = _FIRST_SEED + (len(_ROW_INTERVALS) * _INPUTS.index(logged) + index) * arguments.logs
                    measure_coverage(board, logged, row_interval, range(first_seed, first_seed + arguments.logs))


if __name__ == "__main__":
    main()
