"""Contacts, mounts and radiation, against answers from outside."""

import numpy as np
import pytest
import skfem
from scipy.integrate import solve_bvp
from skfem.helpers import dot, grad
from studies import study_of

import pimcqr

SIGMA = 5.670374419e-8
OFF = {"name": "A", "shape": "rectangle", "x": 0.05, "y": 0.005, "width": 0.01, "height": 0.01}
OFF |= {"distribution": "constant", "mean": 0}


def solved(components=(OFF,), unit="K", **board):
    return pimcqr.solve(study_of(unit=unit, board=board, components=list(components)))


def test_nafems_t4():
    cooled = [([0.6, 0], [0.6, 1], 1.0), ([0, 1], [0.6, 1], 0.6)]
    sinks = [{"from": a, "to": b, "temperature": 0, "conductance": 750 * length * 0.01} for a, b, length in cooled]
    sinks.append({"from": [0, 0], "to": [0.6, 0], "temperature": 100})
    field = solved(unit="C", size=[0.6, 1], grid=[61, 101], thickness=0.01, conductivity=52, sinks=sinks).temperature
    assert field[20, -1] - 273.15 == pytest.approx(18.25, abs=0.03)


def test_a_radiating_fin_converges_on_solve_bvp_at_second_order():
    def slopes(x, y):
        return [y[1], 2 * 0.8 * SIGMA * (y[0] ** 4 - 4.0**4) / (20 * 0.001)]

    def ends(root, tip):
        return [20 * 0.001 * 0.01 * root[1] - 0.05 * (root[0] - 500), tip[1]]

    exact = solve_bvp(slopes, ends, np.linspace(0, 0.2, 50), np.outer([400, 0], np.ones(50)), tol=1e-7).sol
    board = {"size": [0.2, 0.01], "thickness": 0.001, "conductivity": 20}
    board |= {"sinks": [{"from": [0, 0], "to": [0, 0.01], "temperature": 500, "conductance": 0.05}]}
    board |= {"radiation": {"emissivity": 0.8, "temperature": 4}}
    errors = [
        np.abs(solved(grid=[n + 1, 3], **board).temperature - exact(np.linspace(0, 0.2, n + 1))[0]).max()
        for n in (50, 100, 200, 400)
    ]
    assert errors[-1] < 0.02 and -np.diff(np.log2(errors)) == pytest.approx([2, 2, 2], abs=0.05)


@pytest.mark.parametrize("watts", [1e-3, 5, 5000])
def test_radiation_alone_gives_stefan_s_law(watts):
    whole = OFF | {"width": 0.1, "mean": watts}
    board = {
        "size": [0.1, 0.01],
        "grid": [9, 3],
        "thickness": 0.001,
        "radiation": {"emissivity": 0.5, "temperature": 0},
    }
    assert solved([whole], **board).peaks[0] == pytest.approx((watts / (2 * 0.5 * SIGMA * 1e-3)) ** 0.25)
    with pytest.raises(pimcqr.InputError, match=r"board.radiation: the solve does not converge"):
        solved([whole | {"mean": -watts}], **board)


def test_a_board_with_every_feature_agrees_with_finite_elements():
    def box(x0, y0, x1, y1, **keys):
        return {
            "shape": "rectangle",
            "x": (x0 + x1) / 2,
            "y": (y0 + y1) / 2,
            "width": x1 - x0,
            "height": y1 - y0,
        } | keys

    def inside(x, x0, y0, x1, y1):
        return (x[0] > x0) & (x[0] < x1) & (x[1] > y0) & (x[1] < y1)

    chip, plane, foot, t = (0.06, 0.02, 0.08, 0.04), (0.04, 0.01, 0.1, 0.05), (0.02, 0.03, 0.03, 0.04), 0.002
    lock = {"from": [0, 0.01], "to": [0, 0.05], "temperature": 290, "amplitude": 4, "conductance": 0.7}
    ours = solved(
        [box(*chip, name="A", distribution="constant", mean=9, junction_resistance=2)],
        size=[0.12, 0.06],
        grid=[241, 121],
        thickness=t,
        conductivity=20,
        regions=[box(*plane, conductivity=70)],
        sinks=[lock, {"from": [0.12, 0], "to": [0.12, 0.06], "temperature": 310}],
        mounts=[box(*foot, temperature=280, conductance=0.2)],
        faces={"h": 6, "ambient": 300},
        radiation={"emissivity": 0.8, "temperature": 250},
    )

    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 0.12, 25), np.linspace(0, 0.06, 13))
    cells = skfem.Basis(mesh, skfem.ElementQuad2())
    edge = cells.boundary(mesh.facets_satisfying(lambda x: inside(x, -1, 0.01, 1e-9, 0.05)))
    held, field = cells.get_dofs(lambda x: x[0] > 0.12 - 1e-9), np.full(cells.N, 310.0)

    def film(w):
        return 6 + 0.2 / 1e-4 * inside(w.x, *foot) + 2 * 0.8 * SIGMA * (w.old**2 + 250**2) * (w.old + 250)

    def gain(v, w):
        to_foot = 0.2 / 1e-4 * inside(w.x, *foot)
        return (9 / 4e-4 * inside(w.x, *chip) + 6 * 300 + to_foot * 280 + (film(w) - 6 - to_foot) * 250) * v

    conduction = skfem.BilinearForm(
        lambda u, v, w: t * (20 + 50 * inside(w.x, *plane)) * dot(grad(u), grad(v)) + film(w) * u * v
    )
    contact = skfem.BilinearForm(lambda u, v, w: 0.7 / 0.04 * u * v).assemble(edge)
    behind = skfem.LinearForm(lambda v, w: 0.7 / 0.04 * (290 + 4 * np.sin(np.pi * (w.x[1] - 0.01) / 0.04)) * v)
    for _ in range(8):
        old = cells.interpolate(field)
        matrix, heat = conduction.assemble(cells, old=old) + contact, skfem.LinearForm(gain).assemble(cells, old=old)
        field = skfem.solve(*skfem.condense(matrix, heat + behind.assemble(edge), x=field, D=held))
    theirs = field[cells.nodal_dofs[0]].reshape(25, 13).T
    assert np.ptp(theirs) > 30 and np.abs(ours.temperature[::10, ::10] - theirs).max() < 0.1
    on_chip = np.reshape(np.meshgrid(np.linspace(0.06, 0.08, 21), np.linspace(0.02, 0.04, 21)), (2, -1))
    assert ours.peaks[0] == pytest.approx((cells.probes(on_chip) @ field).max() + 2 * 9, abs=0.05)
    assert list(ours.heat_out) == ["sink 1", "sink 2", "mount 1", "faces", "radiation"]
    assert ours.heat_out["sink 1"] == pytest.approx((contact @ field - behind.assemble(edge)).sum(), rel=0.005)
    assert sum(ours.heat_out.values()) == pytest.approx(9, rel=1e-7) == ours.heat_in


def test_a_very_large_conductance_tends_to_a_held_edge():
    sink = {"from": [0, 0.002], "to": [0, 0.008], "temperature": 300, "amplitude": 3}
    board = {"components": [OFF | {"mean": 1}], "size": [0.1, 0.01], "grid": [21, 11], "thickness": 0.01}
    held = solved(sinks=[sink], **board).temperature
    gaps = [
        np.abs(solved(sinks=[sink | {"conductance": g}], **board).temperature - held).max() for g in (1e2, 1e4, 1e6)
    ]
    assert gaps[2] < 1e-4 and gaps[0] > 50 * gaps[1] > 2500 * gaps[2]


@pytest.mark.parametrize(
    ("chassis", "mode", "junctions"),
    [
        (20, "standby", [32.23, 33.34, 29.30, 36.91, 30.69, 22.78, 21.53]),
        (50, "imaging", [95.38, 87.37, 73.85, 81.58, 81.59, 76.81, 57.60]),
        (50, "downlink_a", [74.83, 83.02, 67.07, 74.36, 77.36, 60.63, 93.21]),
    ],
)
def test_the_card_s_junctions_are_those_of_an_independent_solver(chassis, mode, junctions):
    solution = pimcqr.solve("card", at={"chassis": chassis}, mode=mode)
    assert solution.peaks[[0, 1, 2, 3, 6, 8, 10]] - 273.15 == pytest.approx(junctions, abs=0.02)
    assert sum(solution.heat_out.values()) == pytest.approx(solution.powers.sum(), rel=1e-6)
