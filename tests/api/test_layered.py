"""A board with layers, through the commands that need no Ray. Heat crosses it evenly, so its answers are known."""

import numpy as np
import pytest
from scipy import integrate, stats

import pimcqr
from pimcqr.neural.paper import PaperNetwork
from pimcqr.physics import ThermalBoard

WHOLE = {"shape": "rectangle", "x": 0.02, "y": 0.005, "width": 0.04, "height": 0.01}
SLOT = [[0.01, -1], [0.03, -1], [0.03, 0.006], [0.01, 0.006]]
ACROSS = 1e-4 / (4e-4 - 0.02 * 0.006)  # the laminate's thickness over its area
SENSORS = [{"name": side, "x": 0.035, "y": 0.004, "side": side, "noise": 0.02} for side in ("top", "bottom")]


def slab(**changes):
    layers = [
        {"name": "top", "thickness": 35e-6, "conductivity": 385, "copper": 1},
        {"name": "core", "thickness": 1e-4, "conductivity": 0.8, "through_conductivity": "k"},
    ]
    mount = WHOLE | {"temperature": 300, "conductance": 0.5, "side": "bottom"}
    return {
        "board": {"size": [0.04, 0.01], "grid": [21, 6], "layers": layers, "cutouts": [SLOT], "mounts": [mount]},
        "parameters": {"k": {"distribution": "uniform", "low": 0.1, "high": 0.5}},
        "components": [WHOLE | {"name": "U1", "distribution": "normal", "mean": 4, "sd": 0.5, "limit": 318}],
        **changes,
    }


@pytest.mark.slow
def test_a_design_s_risk_follows_its_modes_and_its_laminate(tmp_path):
    def risk_at(k):
        return stats.norm.sf(18 / (2 + ACROSS / k), 4, 0.5)

    modes = {"busy": {"share": 0.25}, "idle": {"share": 0.75, "powers": {"U1": 0.1}}}
    quoted = pimcqr.run(slab(modes=modes), tmp_path, until="assess", progress=False).results["quoted"]
    assert quoted["risk"] == pytest.approx(0.25 * integrate.quad(risk_at, 0.1, 0.5)[0] / 0.4, rel=0.05)


@pytest.mark.slow
def test_a_test_with_a_sensor_on_each_side_gives_the_laminate_s_conductivity(tmp_path):
    rows = [f"{power},{300 + power * (2 + ACROSS / 0.2)},{300 + 2 * power}" for power in (1, 3, 5)]
    (log := tmp_path / "log.csv").write_text("\n".join(["U1 (W),top (K),bottom (K)", *rows]))
    pimcqr.correlate(slab(sensors=SENSORS), log, tmp_path / "tested")
    assert pimcqr.solve(tmp_path / "tested").values["k"] == pytest.approx(0.2, rel=0.005)


def test_no_sensor_is_placed_in_a_slot():
    with pytest.raises(pimcqr.InputError, match="sensors fit"):
        pimcqr.place_sensors(slab(), 1, noise=0.1, avoid=[(0, 0, 0.013, 1), (0.027, 0, 1, 1), (0, 0.003, 1, 1)])
    (sensor,) = pimcqr.place_sensors(slab(), 1, noise=0.1, avoid=[(0, 0, 0.013, 1), (0.027, 0, 1, 1)]).sensors
    assert sensor.y >= 0.006


def test_the_paper_s_model_carries_its_sheet_s_departure_to_both_sides(monkeypatch):
    study = pimcqr.load_study(slab(sensors=SENSORS, model={"kind": "paper", "width": 1, "draws": 2}))
    board, nominal = ThermalBoard(study), np.array([[308 + 4 * ACROSS / 0.3, 308]])
    network = PaperNetwork(board, study.model, 0)
    tilted = network.board.nominal.field + 50 * network.grid.points[:, 0]
    monkeypatch.setattr(network, "moments", lambda readings: (tilted[None], 0 * tilted[None]))
    fields, _, _ = network.predict(nominal, None)
    assert board.readings(fields)[0, 1] == pytest.approx(308 + 50 * 0.035, abs=0.01)
    foot_mean = board.mesh.unit_heat @ fields[0]
    assert foot_mean == pytest.approx(nominal[0, 0] + 50 * 0.02, abs=0.01)
