"""A seeded sweep of generated KiCad boards, solved with default settings, against an independent solver."""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import pimcqr
from benchmarks.table import print_header, print_row, verdict
from tests.board_sweep import boards, finite_volumes

_TOLERANCE = 0.1  # of the rise


def compare_board(seed: int, refinement: float) -> float:
    """Print one board's row, and return the relative error in the mean rise of its pads."""
    board = boards.generate_board(seed)
    with TemporaryDirectory() as directory:
        peak = pimcqr.solve(boards.import_board(board, Path(directory))).peaks[0]
    rise = peak - boards.SINK_TEMPERATURE - (board.junction_resistance or 0)
    expected = finite_volumes.extrapolate_pad_rise(board, refinement)
    error = float(rise / expected - 1)
    print_row(seed, board.describe(), f"{rise:.1f}", f"{expected:.1f}", f"{error:+.1%}")
    return error


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--boards", type=int, default=42, help="the number of boards")
    parser.add_argument("--refinement", type=float, default=1.5, help="of the reference solver's grid")
    arguments = parser.parse_args()
    print_header("seed", "board", "pimcqr (K/W)", "3-D finite volumes", "difference")
    errors = np.array([compare_board(seed, arguments.refinement) for seed in range(arguments.boards)])
    print_header("package", "boards", "lowest", "highest", f"within {_TOLERANCE:.0%}")
    for index, package in enumerate(list(boards.PACKAGES)[: len(errors)]):
        selected = errors[index :: len(boards.PACKAGES)]
        is_met = bool(np.abs(selected).max() < _TOLERANCE)
        print_row(package, len(selected), f"{selected.min():+.1%}", f"{selected.max():+.1%}", verdict(is_met))


if __name__ == "__main__":
    main()
