"""An independent 3-D solver for `boards`: cell-centred finite volumes on a graded tensor grid.

It uses the generator's polygons, and none of pimcqr's code. Lengths are in mm.
"""

from itertools import pairwise

import numpy as np
import pyamg
import shapely
from scipy import sparse

from . import boards

_VIA_SIDE = boards.DRILL / 1.18  # of the square with the same logarithmic capacity as the round barrel


def extrapolate_pad_rise(board, refinement):
    """Return the second-order Richardson extrapolation of `solve_pad_rise` from half of `refinement`."""
    coarse, fine = solve_pad_rise(board, refinement / 2), solve_pad_rise(board, refinement)
    return fine + (fine - coarse) / 3


def solve_pad_rise(board, refinement):
    """Return the area-weighted mean rise of the heated pads at 1 W, in K. The junction is higher by its resistance."""
    barrels = [via.buffer(_VIA_SIDE / 2).envelope for via in board.vias]
    tracks = [line.buffer(width / 2).envelope for line, width in board.tracks]
    corners = shapely.get_coordinates([*board.pads, *board.pours, *tracks, *barrels])
    interfaces = np.cumsum([0, *board.thicknesses])
    faces = [
        _build_faces(np.append(corners[:, 0], [0, boards.WIDTH]), refinement),
        _build_faces(np.append(corners[:, 1], [0, boards.HEIGHT]), refinement),
        _build_faces(interfaces, 2 * refinement),
    ]
    x, y, z = ((each[1:] + each[:-1]) / 2 for each in faces)
    layer_indices = np.searchsorted(interfaces, z) - 1

    def rasterize(shape):
        return shapely.contains_xy(shape, x[:, None], y[None])

    copper = np.stack([rasterize(layer) for layer in board.copper], axis=-1)
    is_copper = copper[..., layer_indices // 2] & (layer_indices % 2 == 0)
    is_barrel = rasterize(shapely.union_all(barrels))[..., None]
    wall_fraction = np.pi * boards.PLATING * (boards.DRILL - boards.PLATING) / _VIA_SIDE**2
    in_plane = np.where(is_copper | is_barrel, boards.COPPER_CONDUCTIVITY, boards.IN_PLANE_CONDUCTIVITY)
    through = np.where(is_copper, boards.COPPER_CONDUCTIVITY, boards.THROUGH_CONDUCTIVITY)
    through = np.where(is_barrel, wall_fraction * boards.COPPER_CONDUCTIVITY, through)

    # Each heated pad is isothermal, so its cells share an unknown. With no resistance, all those pads share one.
    labels = np.arange(is_copper.size).reshape(is_copper.shape) + len(board.pads)
    for index, pad in enumerate(board.heated_pads):
        labels[rasterize(pad)[..., None] & (layer_indices == 0)] = index if board.junction_resistance else 0
    unknowns = np.unique(labels, return_inverse=True)[1].reshape(labels.shape)
    matrix = _assemble_matrix(faces, [in_plane, in_plane, through], unknowns)

    # Eliminating the junction leaves heat inputs by area, and a conductance between each pair of pads.
    areas = shapely.area(board.heated_pads) if board.junction_resistance else np.ones(1)
    fractions, heat = areas / areas.sum(), np.zeros(matrix.shape[0])
    heat[: len(areas)] = fractions
    coupling = sparse.coo_matrix(
        (np.diag(fractions) - np.outer(fractions, fractions)) / (board.junction_resistance or 1)
    )
    coupling.resize(matrix.shape)
    solver = pyamg.ruge_stuben_solver((matrix + coupling).tocsr())
    rises, status = solver.solve(heat, tol=1e-6, maxiter=500, accel="cg", return_info=True)
    assert status == 0
    return float(rises @ heat)


def _build_faces(edges, refinement):
    """Return cell faces at all `edges`, with cosine spacing between them, since the flux is singular at each."""
    edges = np.unique(edges.round(4))
    faces = [edges[0]]
    for start, stop in pairwise(edges):
        cell_count = max(round(5 * refinement * (stop - start) ** 0.5), 1)
        faces.extend(start + (stop - start) * (1 - np.cos(np.linspace(0, np.pi, cell_count + 1)[1:])) / 2)
    return np.array(faces)


def _assemble_matrix(faces, conductivities, unknowns):
    """Return the conductance matrix in W/K, with both faces normal to x at a rise of 0."""
    widths = np.meshgrid(*(np.diff(each) / 1000 for each in faces), indexing="ij", sparse=True)
    volumes, count = widths[0] * widths[1] * widths[2], unknowns.max() + 1
    matrix = sparse.csr_matrix((count, count))
    for axis in range(3):
        half_resistances = np.moveaxis(widths[axis] ** 2 / (2 * conductivities[axis] * volumes), axis, 0)
        indices = np.moveaxis(unknowns, axis, 0)
        first, second = indices[:-1].ravel(), indices[1:].ravel()
        conductances = np.where(first == second, 0, 1 / (half_resistances[:-1] + half_resistances[1:]).ravel())
        pairs = sparse.csr_matrix((conductances, (first, second)), (count, count))
        diagonal = np.bincount(first, conductances, count) + np.bincount(second, conductances, count)
        if axis == 0:
            diagonal += np.bincount(indices[[0, -1]].ravel(), 1 / half_resistances[[0, -1]].ravel(), count)
        matrix += sparse.diags(diagonal) - pairs - pairs.T
    return matrix
