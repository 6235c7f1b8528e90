import numpy as np
import pytest

import pimcqr
from pimcqr.physics import ThermalBoard
from pimcqr.report import solutions
from pimcqr.uncertainty import nominal


def test_a_large_board_s_spreads_from_a_coarser_grid_are_near_its_own(satellite, board, monkeypatch):
    exact = nominal.nominal_state(satellite, board)
    monkeypatch.setattr(nominal, "_MOST_VALUES", 1)
    quick = nominal.nominal_state(satellite, board)
    assert (quick.peaks == exact.peaks).all() and (quick.sds != exact.sds).any()
    assert quick.sds == pytest.approx(exact.sds, rel=0.1)


def test_hot_ambient_is_the_hottest_mode_at_the_warmest_chassis():
    coarse = {"board.grid": [30, 21]}
    state = nominal.nominal_state(study := pimcqr.load_study("card", coarse), ThermalBoard(study))
    solved = [pimcqr.solve(study, at={"chassis": 50}, mode=mode).peaks for mode in study.modes]
    assert state.hot.values == {"chassis": 50} and state.hot.peaks == pytest.approx(np.max(solved, axis=0))
    (table,) = solutions.nominal(study, state)
    for row in (dict(zip(table.header, row, strict=True)) for row in table.rows):
        assert float(row["margin"]) == pytest.approx(float(row["limit"]) - float(row["hot ambient"]), abs=0.011)
