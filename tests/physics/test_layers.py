import pickle

import numpy as np
import pytest
import solids
from PIL import Image

import pimcqr
from pimcqr.physics import ThermalBoard, solver
from pimcqr.physics.grid_error import peak_errors
from pimcqr.uncertainty.reduction import thermal_model

COPPER = {"thickness": 35e-6, "conductivity": 385}
CORE = {"thickness": 1.5e-3, "conductivity": 0.8, "through_conductivity": 0.3}
ALONG = 2 * 35e-6 * 385 + 1.5e-3 * 0.8  # W/K in a square of `two_sided`
LEFT = {"from": [0, 0], "to": [0, 0.01], "temperature": 300}


def two_sided(top=1, bottom=1):
    return [
        {"name": "top", **COPPER, "copper": top},
        {"name": "core", **CORE},
        {"name": "bottom", **COPPER, "copper": bottom},
    ]


def box(x0, y0, x1, y1):
    """From millimetres."""
    sides = {"x": (x0 + x1) / 2, "y": (y0 + y1) / 2, "width": x1 - x0, "height": y1 - y0}
    return {"shape": "rectangle"} | {key: value / 1000 for key, value in sides.items()}


def part(name, corners, power=1.0, **keys):
    return {"name": name, **box(*corners), "distribution": "constant", "mean": power, **keys}


def strip(parts, layers=None, **board):
    """40 × 10 mm."""
    return {
        "board": {"size": [0.04, 0.01], "grid": [41, 11], "layers": layers or two_sided(), **board},
        "components": parts,
    }


def image(path, metal):
    Image.fromarray(metal[::-1]).save(path)
    return str(path)


@pytest.mark.slow
@pytest.mark.parametrize("solid", [solids.pad(False), solids.pad(True), solids.split()], ids=["pad", "vias", "split"])
def test_a_foot_agrees_with_finite_elements_in_three_dimensions(solid, tmp_path):
    assert pimcqr.solve(solid.study(tmp_path)).peaks[0] - solids.SINK == pytest.approx(solid.rise(1.2), rel=0.03)


@pytest.mark.slow
def test_the_grid_s_error_covers_a_gap_that_coarse_cells_bridge(tmp_path):
    solid = solids.split(0.2)
    study = pimcqr.load_study(solid.study(tmp_path, grid=[8, 4]))
    board = ThermalBoard(study)
    error = board.beneath(board.nominal.field)[0] - solids.SINK - solid.rise(1.2)
    estimate = peak_errors(board, study.board, np.ones((1, 1)))[0, 0]
    assert error < -3 and 1.5 * error < estimate < error


def test_full_layers_under_an_even_load_are_the_sheet():
    losses = {"faces": {"h": 20, "ambient": 300}, "radiation": {"emissivity": 0.8, "temperature": 280}}
    parts = [part(side, (0, 0, 40, 10), 0.2, side=side) for side in ("top", "bottom")]
    sheet = {"size": [0.04, 0.01], "grid": [41, 11], "thickness": 1e-3, "conductivity": ALONG / 1e-3, **losses}
    expected = pimcqr.solve({"board": sheet, "components": [part("both", (0, 0, 40, 10), 0.4)]})
    found = pimcqr.solve(strip(parts, **losses))
    assert found.layers.shape == (2, 11, 41) and found.heat_out == pytest.approx(expected.heat_out)
    assert np.abs(found.layers - expected.temperature).max() < 1e-4


@pytest.mark.parametrize("contact", [None, 0.2])
def test_a_sink_touches_every_layer_and_a_sensor_reads_between_cells(contact):
    parts = [part(side, (36, 0, 40, 10), 0.1, side=side) for side in ("top", "bottom")]
    sensors = [{"name": "T", "x": 0.0123, "y": 0.004, "side": "bottom"}]
    study = pimcqr.load_study(strip(parts, sinks=[LEFT | {"conductance": contact}]) | {"sensors": sensors})
    board, edge = ThermalBoard(study), 300 + (0.2 / contact if contact else 0)
    exact = edge + 0.2 / (ALONG * 0.01) * np.minimum(board.surface.grid.x, 0.036)
    assert np.abs(board.surface.image(board.nominal.field) - exact).max() < 0.25  # of a rise of 25 K
    assert board.beneath(board.nominal.field) == pytest.approx(exact[-1], abs=0.02)
    assert board.readings(board.nominal.field[None]) == pytest.approx(edge + 0.2 / (ALONG * 0.01) * 0.0123, abs=0.03)


def test_with_no_metal_heat_enters_evenly_and_crosses_each_laminate():
    layers = [{"name": "upper", **CORE}, {"name": "lower", "thickness": 1e-3, "conductivity": 2}]
    mount = box(0, 0, 40, 10) | {"temperature": 300, "conductance": 0.5, "side": "bottom"}
    solution = pimcqr.solve(strip([part("U1", (0, 0, 40, 10))], layers, mounts=[mount]))
    assert solution.peaks == pytest.approx(300 + 1 / 0.5 + (1.5e-3 / 0.3 + 1e-3 / 2) / 4e-4)


@pytest.mark.parametrize(("via", "fill"), [({}, 0), ({"fill": 50, "plating": 40e-6}, 50), ({"to": "middle"}, None)])
def test_a_via_conducts_as_its_wall_and_its_fill(via, fill):
    core = {"thickness": 1e-3, "conductivity": 1e-4}
    metal = {"thickness": 1e-6, "conductivity": 385, "copper": 1}
    layers = [dict(metal, name="top"), dict(core, name="a"), dict(metal, name="middle")]
    layers += [dict(core, name="b"), dict(metal, name="bottom")]
    parts = [part("U1", (18, 3, 22, 7), 0.01), part("cold", (18, 3, 22, 7), 0, side="bottom")]
    study = strip(parts, layers, vias=[{"x": 0.02, "y": 0.005, "drill": 5e-4, **via}])
    solution = pimcqr.solve(study | {"links": [{"between": ["cold", 300], "conductance": 1e3}]})
    plating = via.get("plating", 25e-6)
    barrel = np.pi * (385 * plating * (5e-4 - plating) + (fill or 0) * (2.5e-4 - plating) ** 2) / 2e-3
    if fill is None:  # blind, so that all the heat must cross the lower laminate
        assert solution.peaks[0] - 300 > 0.01 * 1e-3 / (1e-4 * 4e-4)
    else:
        assert solution.peaks[0] - 300 == pytest.approx(0.01 / barrel, rel=0.01)
        assert solution.heat_paths["U1"]["vias"] == pytest.approx(0.01, rel=0.01)


@pytest.mark.parametrize("slope", [0.0, 0.2])
def test_a_track_far_thinner_than_a_cell_has_its_own_resistance(slope, tmp_path):
    """At a slant, the steps of its pixels narrow it by a third of one in its eight."""
    x, y = np.meshgrid((np.arange(1600) + 0.5) / 40, (np.arange(400) + 0.5) / 40)
    track = np.abs(y - 1 - slope * x) < 0.1 * np.hypot(1, slope)
    beside = y > 1.3 + slope * x + 0.1  # a pour that passes through the same cells, and touches the sink
    layers = [
        {"name": "top", **COPPER, "copper": image(tmp_path / "top.png", track | (beside & (x < 37)))},
        {"name": "core", "thickness": 1e-4, "conductivity": 1e-6},
    ]
    solution = pimcqr.solve(strip([part("U1", (38, 0, 40, 10), 0.001)], layers, sinks=[LEFT]))
    assert solution.peaks[0] - 300 == pytest.approx(0.001 * 38 * np.hypot(1, slope) / (0.2 * 385 * 35e-6), rel=0.05)


def test_turning_a_board_over_changes_nothing(tmp_path):
    half = image(tmp_path / "half.png", np.repeat([[True], [False]], 4, axis=0).repeat(32, axis=1))

    def solved(layers, near, far):
        mount = box(0, 0, 4, 10) | {"temperature": 300, "conductance": 0.1, "side": far}
        return pimcqr.solve(strip([part("U1", (30, 1, 34, 4), 0.2, side=near)], layers, mounts=[mount]))

    upright, over = solved(two_sided(half, 0.5), "top", "bottom"), solved(two_sided(0.5, half), "bottom", "top")
    assert over.peaks == pytest.approx(upright.peaks) and over.layers[::-1] == pytest.approx(upright.layers)
    assert upright.layers[0, 2, 32] == pytest.approx(upright.peaks[0]) and upright.heat_paths["U1"]["along"] > 0.1


def test_parts_that_share_metal_share_a_foot():
    apart = pimcqr.solve(strip([part("A", (30, 2, 34, 8), 0.15), part("B", (33, 2, 37, 8), 0.05)], sinks=[LEFT]))
    joined = pimcqr.solve(strip([part("both", (30, 2, 37, 8), 0.2)], sinks=[LEFT]))
    assert apart.peaks == pytest.approx([joined.peaks[0]] * 2, abs=1e-6)
    assert sum(apart.heat_paths["B"].values()) == pytest.approx(0.05)


@pytest.fixture(scope="module")
def lidded():
    """With radiation between nodes, a link from a part with no foot, and a laminate that is a parameter."""
    layers = two_sided(bottom=0)
    layers[1] |= {"conductivity": "k", "through_conductivity": "k"}
    parts = [
        part("U1", (28, 3, 32, 7), junction_resistance=4, distribution="normal", mean=0.5, sd=0.1),
        part("U2", (10, 2, 16, 8), 0.1, side="bottom", junction_resistance=2),
    ]
    links = [
        {"between": ["U1", "lid"], "conductance": 0.02},
        {"between": [300, "U2"], "conductance": 0.003},
        {"between": ["lid", 290], "conductance": 0.05},
    ]
    study = strip(parts, layers, sinks=[LEFT], radiation={"emissivity": 0.9, "temperature": "lid"})
    parameters = {"k": {"distribution": "lognormal", "mean": 0.5, "sd": 0.15}}
    return pimcqr.load_study(study | {"bodies": {"lid": {}}, "links": links, "parameters": parameters})


def test_a_part_s_heat_goes_to_its_links_or_into_its_foot(lidded):
    solution = pimcqr.solve(lidded)
    paths, foot = solution.heat_paths["U1"], solution.temperature[5, 30]
    assert paths["links"] == pytest.approx(0.02 * (solution.peaks[0] - solution.bodies[0]))
    assert solution.peaks[0] == pytest.approx(foot + 4 * (0.5 - paths["links"]))
    assert sum(paths.values()) == pytest.approx(0.5) and 0 < paths["surface"] < 0.01
    assert solution.heat_paths["U2"]["links"] == pytest.approx(solution.heat_out["U2 to 300 K"])
    assert sum(solution.heat_out.values()) == pytest.approx(0.6)


def test_multigrid_agrees_with_factorising(lidded, monkeypatch):
    direct = ThermalBoard(lidded)
    field, probes = direct.nominal.solve(np.array([1.0, 0.0]), np.array([0.2])), direct.rise_probes
    influence = direct.nominal.solver.influence(probes)
    monkeypatch.setattr(solver, "_MOST_FACTORISED", 0)
    nominal = pickle.loads(pickle.dumps(direct.on_mesh(direct.mesh).nominal))
    assert direct.nominal.solver.is_direct and not nominal.solver.is_direct
    assert nominal.solve(np.array([1.0, 0.0]), np.array([0.2])) == pytest.approx(field, abs=1e-5)
    assert nominal.solver.influence(probes) == pytest.approx(influence, abs=1e-5)


def test_the_reduced_model_follows_a_laminate_s_conductivity(lidded):
    board, powers, values = ThermalBoard(lidded), np.array([[0.7, 0.1]]), np.array([[0.25]])
    model = thermal_model(lidded, board)
    reduced = board.peaks(model.fields(model.coordinates(powers, values)), powers, values)[0]
    assert reduced == pytest.approx(pimcqr.solve(lidded, at={"U1": 0.7, "k": 0.25}).peaks, abs=0.05)


@pytest.mark.parametrize("has_layers", [False, True])
def test_heat_goes_around_a_slot_far_narrower_than_a_cell(has_layers):
    """Two arms, each 4.2 mm wide, joined only at the right: one is heated at its left end, and the other held."""
    from skfem import Basis, ElementQuad1, LinearForm, MeshQuad, condense, solve
    from skfem.models import laplace

    mesh = MeshQuad.init_tensor(np.linspace(0, 40, 201), np.linspace(0, 10, 101))
    mesh = mesh.remove_elements(lambda p: ((p[0] < 30) & (abs(p[1] - 4.3) < 0.1)) | (p[1] > 8.6) & (p[0] < 36))
    basis = Basis(mesh, ElementQuad1())
    load = LinearForm(lambda v, w: v * (w.x[0] < 2) * (w.x[1] > 4.4)).assemble(basis)
    held = np.flatnonzero((mesh.p[0] == 0) & (mesh.p[1] < 4.3))
    exact = solve(*condense(0.1 * laplace.assemble(basis), load / load.sum(), D=held)).max()

    outline = [[0, 0], [0.04, 0], [0.04, 0.01], [0.036, 0.01], [0.036, 0.0086], [0, 0.0086]]
    slot = [[-0.001, 0.0042], [0.03, 0.0042], [0.03, 0.0044], [-0.001, 0.0044]]
    material = {"thickness": 1e-3, "conductivity": 100}
    board = {
        "size": [0.04, 0.01],
        "grid": [81, 41] if not has_layers else [41, 11],
        "outline": outline,
        "cutouts": [slot],
    }
    board |= {"layers": [{"name": "only", **material}]} if has_layers else material
    board |= {"sinks": [LEFT | {"to": [0, 0.0042]}]}
    solution = pimcqr.solve({"board": board, "components": [part("U1", (0, 4.4, 2, 10))]})
    assert solution.peaks[0] - 300 == pytest.approx(exact, rel=0.02)
    assert np.isnan(solution.temperature[-1, 0]) and np.isfinite(solution.temperature[[0, -1], -1]).all()


def test_a_shaped_sheet_loses_heat_from_its_own_area():
    triangle = {"size": [0.04, 0.01], "grid": [17, 9], "outline": [[0, 0], [0.04, 0], [0, 0.01]]}
    board = triangle | {"thickness": 1e-3, "conductivity": 20, "faces": {"h": 100, "ambient": 300}}
    solution = pimcqr.solve({"board": board, "components": [part("U1", (0, 0, 40, 10))]})
    assert solution.temperature[np.isfinite(solution.temperature)] == pytest.approx(300 + 1 / (100 * 2e-4))


@pytest.mark.slow
def test_pycubed_s_feet_are_within_a_twentieth_of_their_ranges(cases, tmp_path):
    from pycubed import FEET, imported

    if not (cases / "kicad").is_dir():
        pytest.skip("PIMCQR_CASES has no kicad folder")
    with pytest.warns(pimcqr.InputWarning, match="not filled"):
        study = pimcqr.load_study(imported(cases, tmp_path))
    solution = pimcqr.solve(study)
    for each, peak, power in zip(study.components, solution.peaks, solution.powers, strict=True):
        low, high = np.subtract(FEET[each.name], 40)
        assert 0.95 * low < peak - each.junction_resistance * power - 313.15 < 1.05 * high, each.name
