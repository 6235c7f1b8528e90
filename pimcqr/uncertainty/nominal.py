"""The board with everything at its mean, and how far its peaks spread about that."""

from dataclasses import dataclass

import numpy as np

from pimcqr.physics import Grid, ThermalBoard
from pimcqr.physics.cold_points import compute_coldest
from pimcqr.physics.model import Superposition
from pimcqr.study import Study
from pimcqr.study.geometry import USUAL_CELLS
from pimcqr.study.marginal import FARTHEST, Marginal
from pimcqr.study.quantities import kinds_of_names
from pimcqr.uncertainty.joint import JointDistribution

_USUAL = 3.0  # standard deviations, or the whole of a bounded range
_MOST_VALUES = 10**7  # in the unit fields that give the spreads. A larger board takes those from a coarser grid.
_MOST_SOLID_VALUES = 10**6  # likewise on a board with layers, whose solves are slower


@dataclass(frozen=True, eq=False)
class ExtremeCase:
    values: dict[str, float]  # each temperature among the conditions, at one end of its usual range
    peaks: np.ndarray  # at those, in each component's worst mode. A cold case has the coldest points in their place.


@dataclass(frozen=True, eq=False)
class Nominal:
    """Each component is taken in the mode in which it is hottest."""

    temperature: np.ndarray  # [ny, nx], at the table's powers
    layers: np.ndarray  # [metal layers, ny, nx], likewise
    bodies: np.ndarray  # likewise
    rise: float  # the most that the components warm anything
    modes: list[str]
    powers: np.ndarray
    peaks: np.ndarray
    coldest: np.ndarray  # the coldest points, as `cold_points` has them
    sds: np.ndarray  # to first order, from the spread of every power, condition and parameter
    hot: ExtremeCase
    cold: ExtremeCase | None  # if any component has a cold limit


def nominal_state(study: Study, board: ThermalBoard) -> Nominal | None:
    """None unless every component has a distribution."""
    if any(component.distribution is None for component in study.components):
        return None
    joint, nominal = JointDistribution(study), board.nominal
    powers = nominal.powers * joint.scales
    fields = np.array([nominal.solve(state) for state in powers])
    peaks, sds = board.peaks(fields, powers, nominal.values), _peak_sds(board, joint, fields)
    hottest_modes, parts = peaks.argmax(axis=0), np.arange(len(study.components))
    names = list(study.modes) or [""]
    return Nominal(
        board.surface.image(nominal.field),
        board.surface.layers(nominal.field),
        nominal.field[board.body_nodes],
        compute_nominal_rise(board),
        [names[mode] for mode in hottest_modes],
        powers[hottest_modes, parts],
        peaks[hottest_modes, parts],
        compute_coldest(board, fields, peaks)[hottest_modes, parts],
        sds[hottest_modes, parts],
        _extreme_case(study, board, powers, is_hot=True),
        _extreme_case(study, board, powers, is_hot=False) if study.has_cold_limits else None,
    )


def compute_nominal_rise(board: ThermalBoard) -> float:
    """Return the most, in K, by which the mean powers warm any node."""
    nominal = board.nominal
    return float(np.abs(nominal.field - nominal.solve(np.zeros(len(nominal.powers)))).max())


def _peak_sds(board: ThermalBoard, joint: JointDistribution, fields: np.ndarray) -> np.ndarray:
    """`[modes, components]`, from each mode's field."""
    powered_mask = joint.active_mask[: joint.component_count]
    coarse, root = _coarsened(board, int(powered_mask.sum())), joint.correlation_root * np.sqrt(joint.variances)
    if powered_mask.all():
        model = coarse.superposition
    else:
        model = Superposition.of(coarse.nominal, coarse.plain_resistances, powered_mask)
    rises, sds = coarse.rise_model(model, model.plain_rises), []
    for scales, field in zip(joint.scales, fields, strict=True):
        if board.network.is_solid:
            places = coarse.usual_hottest
        else:
            places = coarse.surface.grid.nearest(*board.surface.points[board.hottest_nodes(field)].T)
        scaled = root * np.append(scales, np.ones(len(board.nominal.values)))
        sds.append(np.linalg.norm(scaled @ (model.at(places) + rises).basis, axis=0))
    return np.array(sds)


def _extreme_case(study: Study, board: ThermalBoard, powers: np.ndarray, is_hot: bool) -> ExtremeCase:
    kinds, extremes = kinds_of_names(study), {}
    for name, given in study.conditions.items():
        if kinds.get(name) == "temperature":
            least, greatest = Marginal(given).span(FARTHEST if given.distribution == "uniform" else _USUAL)
            extremes[name] = greatest if is_hot else least
    means = dict(zip(study.variables, board.nominal.values, strict=True))
    values = np.array(list((means | extremes).values()))
    fields = np.array([board.nominal.solve(state, values) for state in powers])
    peaks = board.peaks(fields, powers, values)
    return ExtremeCase(extremes, peaks.max(axis=0) if is_hot else compute_coldest(board, fields, peaks).min(axis=0))


def _coarsened(board: ThermalBoard, source_count: int) -> ThermalBoard:
    grid = board.surface.grid
    if board.network.is_solid:
        factor = board.network.nodes * source_count / _MOST_SOLID_VALUES
        return board.with_cells(max(grid.nodes / factor, USUAL_CELLS / 4)) if factor > 4 else board
    factor = np.sqrt(grid.nodes * source_count / _MOST_VALUES)
    if factor <= 1:
        return board
    columns, rows = (max(round(count / factor), min(count, 50)) for count in grid.counts)
    return board.on_grid(Grid(grid.size, (columns, rows)))
