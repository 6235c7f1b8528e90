"""Heat flow through pads, against closed forms and an independent 3-D solver."""

import numpy as np
import pytest
from board_sweep import boards, finite_volumes
from PIL import Image

import pimcqr
from pimcqr.physics import ThermalBoard
from pimcqr.study.geometry import activate_components
from pimcqr.uncertainty.reduction import thermal_model

# Three islands of copper, in mm: two pads, and a strip of pour between them.
LEFT_PAD, POUR, RIGHT_PAD = (1, 1, 2, 3), (3, 0, 5, 4), (6, 1, 9, 3)
AREA_FRACTIONS = np.array([0.25, 0.75])
CONDUCTANCES = np.array([0.1, 0.01])  # W/K from each pad to its mount
MOUNT_TEMPERATURES = np.array([300.0, 310.0])


def make_rectangle(x0, y0, x1, y1):
    lengths = {"x": (x0 + x1) / 2, "y": (y0 + y1) / 2, "width": x1 - x0, "height": y1 - y0}
    return {"shape": "rectangle"} | {key: value / 1000 for key, value in lengths.items()}


@pytest.fixture
def make_study(tmp_path):
    """Return a builder of a resistor on the islands. Each has its own mount, and the laminate insulates."""
    metal = np.zeros((40, 100), bool)
    for x0, y0, x1, y1 in (LEFT_PAD, POUR, RIGHT_PAD):
        metal[10 * y0 : 10 * y1, 10 * x0 : 10 * x1] = True
    Image.fromarray(metal).save(tmp_path / "top.png")

    def make_study(pads=(LEFT_PAD, RIGHT_PAD), power=0.2, **component_keys):
        mounts = [
            make_rectangle(*island) | {"side": "top", "conductance": conductance, "temperature": temperature}
            for island, conductance, temperature in zip(
                (LEFT_PAD, RIGHT_PAD, POUR), (*CONDUCTANCES, 1.0), (*MOUNT_TEMPERATURES, 280.0), strict=True
            )
        ]
        layers = [
            {"name": "top", "thickness": 35e-6, "conductivity": 385, "copper": str(tmp_path / "top.png")},
            {"name": "core", "thickness": 1e-4, "conductivity": 1e-5},
        ]
        pad_rows = [{"name": f"R1.{number}", **make_rectangle(*pad)} for number, pad in enumerate(pads, 1)]
        component = {"name": "R1", **make_rectangle(1, 1, 9, 3), "distribution": "constant", "mean": power}
        return {
            "board": {"size": [0.01, 0.004], "grid": [20, 8], "layers": layers, "mounts": mounts, "pads": pad_rows},
            "components": [component | component_keys],
        }

    return make_study


def compute_series_conductances(resistance):
    return 1 / (resistance / AREA_FRACTIONS + 1 / CONDUCTANCES)


def compute_junction_temperature(resistance, power):
    conductances = compute_series_conductances(resistance)
    return (power + conductances @ MOUNT_TEMPERATURES) / conductances.sum()


@pytest.mark.parametrize("resistance", [None, 2.0, 50.0])
def test_pads_divide_junction_conductance_by_area(make_study, resistance):
    solution = pimcqr.solve(make_study(power=2.0, junction_resistance=resistance))
    expected = compute_junction_temperature(resistance or 0, 2.0)
    assert solution.peaks[0] == pytest.approx(expected, abs=0.02)
    pad_heats = compute_series_conductances(resistance or 0) * (expected - MOUNT_TEMPERATURES)
    assert list(solution.heat_out.values()) == pytest.approx([*pad_heats, 0], abs=2e-3)
    assert solution.heat_paths["R1"]["surface"] == pytest.approx(2.0, abs=1e-3)


def test_peak_is_hottest_pad_when_junction_is_cooler(make_study):
    solution = pimcqr.solve(make_study(power=0.0, junction_resistance=50.0))
    heat = compute_series_conductances(50.0)[1] * (compute_junction_temperature(50.0, 0) - MOUNT_TEMPERATURES[1])
    assert solution.peaks[0] == pytest.approx(MOUNT_TEMPERATURES[1] + heat / CONDUCTANCES[1], abs=0.01)


def test_link_acts_at_junction(make_study):
    study = make_study(power=2.0, junction_resistance=20.0) | {"links": [{"between": ["R1", 290], "conductance": 0.05}]}
    conductances = np.append(compute_series_conductances(20.0), 0.05)
    expected = (2.0 + conductances @ [*MOUNT_TEMPERATURES, 290]) / conductances.sum()
    assert pimcqr.solve(study).peaks[0] == pytest.approx(expected, abs=0.02)


def test_shape_without_pads_does_not_join_islands(make_study):
    solution = pimcqr.solve(make_study(pads=(), power=0.6))
    assert list(solution.heat_out.values()) == pytest.approx([0.1, 0.3, 0.2], abs=1e-4)  # 2, 6 and 4 mm²
    assert solution.peaks[0] == pytest.approx(310 + 0.3 / CONDUCTANCES[1], abs=0.02)
    assert "The shape of R1 covers separate pieces of copper" in "".join(solution._layered.warnings())


def test_pad_that_overlaps_pour_does_not_connect_to_it(make_study):
    solution = pimcqr.solve(make_study(pads=(LEFT_PAD, (4.5, 1, 9, 3)), power=2.0))
    assert solution.peaks[0] == pytest.approx(compute_junction_temperature(0, 2.0), abs=0.02)
    assert "only that at the centre is used: R1.2." in "".join(solution._layered.warnings())


@pytest.mark.filterwarnings("ignore:.*beyond the component")
def test_oversized_pad_solders_island_at_its_centre(make_study):
    solution = pimcqr.solve(make_study(pads=((0, 0, 3.9, 4), RIGHT_PAD), power=2.0))
    assert solution.peaks[0] == pytest.approx(compute_junction_temperature(0, 2.0), abs=0.02)


@pytest.mark.parametrize("has_pad", [False, True])
def test_large_component_does_not_short_the_plane_beneath_it(has_pad):
    """All of U1's heat flows along a strip and under the battery, so its rise is that of the bare strip."""
    battery = make_rectangle(10, 0, 50, 10)
    board = {
        "size": [0.06, 0.01],
        "grid": [60, 10],
        "layers": [{"name": "top", "thickness": 35e-6, "conductivity": 385, "copper": 1}],
        "sinks": [{"from": [0, 0], "to": [0, 0.01], "temperature": 300}],
        "pads": [battery | {"name": "BT1.1"}] * has_pad,
    }
    components = [
        make_rectangle(58, 0, 60, 10) | {"name": "U1", "distribution": "constant", "mean": 0.1},
        battery | {"name": "BT1", "distribution": "constant", "mean": 1e-6, "junction_resistance": 1},
    ]
    solution = pimcqr.solve({"board": board, "components": components})
    assert solution.peaks[0] - 300 == pytest.approx(0.1 * 5.8 / (35e-6 * 385), rel=0.01)


def test_unpowered_component_conducts_nothing(make_study):
    solution = pimcqr.solve(make_study(power=0.0))
    assert list(solution.heat_out.values()) == pytest.approx([0, 0, 0], abs=1e-4)
    assert solution.peaks[0] == pytest.approx(310, abs=0.01)


def test_activated_component_equals_powered_one(make_study):
    study = activate_components(pimcqr.load_study(make_study(power=0.0)), {"R1": 2.0})
    assert pimcqr.solve(study).peaks[0] == pytest.approx(compute_junction_temperature(0, 2.0), abs=0.02)


def test_reduced_model_follows_uncertain_junction_resistance(make_study):
    keys = make_study(power=2.0, junction_resistance="theta", distribution="normal", sd=0.2)
    study = pimcqr.load_study(keys | {"parameters": {"theta": {"distribution": "uniform", "low": 5, "high": 60}}})
    board = ThermalBoard(study)
    model, powers, resistances = thermal_model(study, board), np.array([[1.6], [2.4]]), np.array([[7.0], [55.0]])
    peaks = board.peaks(model.fields(model.coordinates(powers, resistances)), powers, resistances)
    expected = [compute_junction_temperature(*state) for state in zip(resistances[:, 0], powers[:, 0], strict=True)]
    assert peaks[:, 0] == pytest.approx(expected, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 3, 4, 5, 6], ids=lambda seed: list(boards.PACKAGES)[seed])
def test_generated_board_agrees_with_3d_solver(seed, tmp_path):
    """A slice of `benchmarks.pads`, on coarser meshes."""
    board = boards.generate_board(seed)
    peak = pimcqr.solve(boards.import_board(board, tmp_path), overrides={"board.grid": [56, 42]}).peaks[0]
    pad_rise = peak - boards.SINK_TEMPERATURE - (board.junction_resistance or 0)
    assert pad_rise == pytest.approx(finite_volumes.extrapolate_pad_rise(board, 1.0), rel=0.04)
