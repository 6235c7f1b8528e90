"""`solve`, `check` and `reconstruct` take a cold limit's margin from the component's coldest point."""

import numpy as np
import pytest
from trained import trained

import pimcqr
from pimcqr.api.reconstruct import Reconstructing

pytestmark = pytest.mark.filterwarnings("ignore::pimcqr.InputWarning")

SINK, RESISTANCE_PER_METRE = 243.15, 1 / (30 * 0.0016 * 0.1)  # K, and K/W along the strip


@pytest.fixture
def study(samples):
    return pimcqr.load_study(samples / "wrong" / "cold_battery.yaml")


def test_solve_and_check_give_the_margin_of_the_cold_edge(study, tmp_path):
    solution = pimcqr.solve(study)
    assert solution.peaks[0] == pytest.approx(SINK + 2 * RESISTANCE_PER_METRE * 0.08, abs=0.01)
    assert (solution.coldest[0], solution.margins[0]) == pytest.approx((SINK, -30), abs=0.01)
    for result in (solution, pimcqr.check(study)):
        assert result.to_pandas()["margin (K)"]["battery"] == pytest.approx(-30, abs=0.01)
        assert "coldest point" in str(result) and "0.00 -30.00" in " ".join(str(result).split())
    solution.save(tmp_path / "state.npz")
    assert np.load(tmp_path / "state.npz")["coldest"][0] == pytest.approx(SINK)


def test_reconstruct_gives_the_margin_of_the_cold_end(study, tmp_path):
    """The battery spans 0.04 to 0.08 m from the sink, and the reading implies 1.96 W."""
    sensors = [{"name": "T1", "x": 0.12, "y": 0.05, "noise": 0.01}]
    overrides = {"board.grid": [17, 3], "sensors": sensors, "components.battery.x": 0.06}
    study = pimcqr.load_study(study, overrides | {"components.battery.width": 0.04})
    reading, expected = SINK + 1.96 * RESISTANCE_PER_METRE * np.array([0.12, 0.04])
    result = Reconstructing(study, trained(study)[0], np.array([[reading]]), "K").whole()
    assert result.coldest[0, 0] == pytest.approx(expected, abs=0.02)
    assert result.coldest_sigma[0, 0] < result.peak_sigma[0, 0]
    assert result.to_pandas()["margin (K)"].iloc[0] == pytest.approx(expected - 273.15, abs=0.02)
    assert f"{result.coldest[0, 0] - 273.15:.2f}" in str(result) and result.plot().axes
    result.save(tmp_path / "fields.npz")
    assert {"coldest", "coldest_sigma"} <= set(np.load(tmp_path / "fields.npz"))
