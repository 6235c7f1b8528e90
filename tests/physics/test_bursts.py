"""Short bursts on a board with layers, against the closed form for a film on a half-space."""

import math

import pytest
from scipy.special import erfcx

import pimcqr
from pimcqr.physics import ThermalBoard

AREA, PERIOD, SINK = 1e-4, 120.0, 293.15
FILM_CAPACITY = 35e-6 * 3.45e6  # J/(m²·K)
EFFUSIVITY = math.sqrt(0.3 * 2e6)


def make_study(power, duration, side="top", laminates=(1.5e-3,)):
    whole = {"shape": "rectangle", "x": 0.005, "y": 0.005, "width": 0.01, "height": 0.01}
    copper = {"thickness": 35e-6, "conductivity": 385, "copper": 1, "heat_capacity": 3.45e6}
    cores = [
        {"name": f"core {index}", "thickness": thickness, "conductivity": 0.8, "through_conductivity": 0.3}
        for index, thickness in enumerate(laminates)
    ]
    mount = whole | {"side": "bottom" if side == "top" else "top", "temperature": SINK, "conductance": 100}
    layers = [copper | {"name": "top"}, *cores, copper | {"name": "bottom"}]
    return {
        "board": {"size": [0.01, 0.01], "grid": [4, 4], "heat_capacity": 2e6, "layers": layers, "mounts": [mount]},
        "components": [whole | {"name": "Q1", "side": side, "distribution": "constant", "mean": power}],
        "timeline": [{"time": 0, "Q1": power}, {"time": duration, "Q1": 0}, {"time": PERIOD}],
    }


def compute_film_rise(power, duration):
    """Return the rise in K of a film on a half-space, from the inverse Laplace transform of q / (s·(C·s + e·√s))."""
    ratio = EFFUSIVITY * math.sqrt(duration) / FILM_CAPACITY
    return power / AREA * FILM_CAPACITY / EFFUSIVITY**2 * (erfcx(ratio) - 1 + 2 * ratio / math.sqrt(math.pi))


def test_closed_form_gives_reference_values():
    assert [20 + compute_film_rise(*burst) for burst in ((100, 0.01), (20, 0.1))] == pytest.approx([75.06, 82.04], 1e-3)


@pytest.mark.parametrize(
    ("power", "duration", "keys"),
    [(100, 0.01, {}), (20, 0.1, {}), (800, 0.001, {"side": "bottom"}), (5, 0.7, {"laminates": (6e-5, 1.44e-3)})],
)
def test_burst_peak_matches_closed_form(power, duration, keys):
    rise = pimcqr.simulate(make_study(power, duration, **keys)).hottest[0] - SINK
    assert rise == pytest.approx(compute_film_rise(power, duration), rel=0.02)


def test_long_burst_adds_no_nodes():
    keys = make_study(1, 60)
    timed, steady = (ThermalBoard(pimcqr.load_study(keys | {"timeline": rows})) for rows in (keys["timeline"], []))
    assert timed.network.nodes == steady.network.nodes
