"""Chooses a board's cells: small where the temperature falls steeply.

A conductor's *loss* is G·ΔT². Summed over the network it is the heat times the rise, so cells that follow it crowd at
feet, at vias, in necks of copper and along the gaps that heat must cross, each as far as it matters to the peaks.
"""

from collections.abc import Mapping

import numpy as np

from pimcqr.physics.building import Builder
from pimcqr.physics.layers.cells import Cells
from pimcqr.physics.layers.drawing import Drawing
from pimcqr.physics.layers.islands import OFF
from pimcqr.physics.layers.mesh import LayeredMesh, Route
from pimcqr.physics.solver import Solver
from pimcqr.physics.steady import uniform_start
from pimcqr.study import Study
from pimcqr.study.marginal import Marginal

_EVEN = 1 / 16  # of the cells: the fewest at the start
_PASSES = (1 / 3, 1)  # likewise: the most after each pass
_ROUGHLY = 1e-3  # the relative residual of their solves


def chosen_cells(study: Study, drawing: Drawing, count: float) -> Cells:
    """About `count` of them."""
    cells = Cells.even(drawing.lattice, count * _EVEN)
    for share in _PASSES:
        cells = cells.refined(_losses(study, LayeredMesh(drawing, cells)), count * share)
    return cells


def _losses(study: Study, mesh: LayeredMesh) -> np.ndarray:
    """Each cell's share of the loss at the greatest mean powers, plus that at 1 W in each non-passive component."""
    network = Builder(study, mesh).network
    balance = network.at(np.array([Marginal(variable).moments[0] for variable in study.variables.values()]))
    is_active = np.array([component.name not in mesh.drawing.passive_names for component in study.components])
    heat = np.array([_greatest_powers(study), is_active | ~is_active.any()]) @ network.sources
    start = np.where(network.held, balance.held_temperatures, uniform_start(balance, heat[0].clip(0)))
    solver = Solver(balance.tangent(start, symmetric=True), network.held)
    fields = solver.rise(np.array([balance.surplus(start, heat[0]), heat[1]]), tolerance=_ROUGHLY)
    fields[0] += start

    joints, cell_of = mesh.joints, mesh.cell_of
    losses = balance.conductances[0] * (fields[:, joints.first] - fields[:, joints.second]) ** 2
    losses[:, joints.routes == Route.VIA] = 0  # which no finer cell would change
    shares = (losses / (losses.sum(axis=1, keepdims=True) + 1e-12 * losses.sum() + 1e-300)).sum(axis=0)
    ends = cell_of[joints.first], cell_of[joints.second]
    weights = np.full(len(mesh.cells), 1e-30)
    for own, other in (ends, ends[::-1]):
        cell = np.where(own == OFF, other, own)
        weights += np.bincount(cell[cell != OFF], shares[cell != OFF], len(weights))
    return weights


def _greatest_powers(study: Study) -> list[float]:
    """Each part's mean power of the greatest size, in its table, in any mode or in any row of the timeline."""
    given: list[Mapping[str, float | str]] = [*(mode.powers for mode in study.modes.values()), *study.timeline]
    greatest = []
    for part in study.components:
        means = [Marginal(part).moments[0], *(float(powers.get(part.name, 0)) for powers in given)]
        greatest.append(max(means, key=abs))
    return greatest
