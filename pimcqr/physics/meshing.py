"""The mesh that a study's board calls for."""

import numpy as np

from pimcqr.physics.grid import Grid
from pimcqr.physics.layers.cells import Cells
from pimcqr.physics.layers.drawing import Drawing
from pimcqr.physics.layers.grading import get_mean
from pimcqr.physics.layers.mesh import LayeredMesh
from pimcqr.physics.layers.refinement import chosen_cells
from pimcqr.physics.mesh import Mesh
from pimcqr.physics.sheet import ShapedSheetMesh, SheetMesh
from pimcqr.study import Study
from pimcqr.study.schema import Layer


def mesh_of(study: Study, cells: Cells | None = None) -> Mesh:
    """A board with layers has about as many cells as its grid has nodes, unless it is given some chosen earlier."""
    grid = Grid(study.board.size, study.board.grid)
    if not study.board.layers:
        return sheet_mesh(study, grid)
    drawing = Drawing(study, cells.lattice, is_format_3=cells.is_format_3) if cells else Drawing(study)
    return LayeredMesh(drawing, cells or chosen_cells(study, drawing, grid.nodes))


def sheet_mesh(study: Study, grid: Grid) -> Mesh:
    kind = ShapedSheetMesh if study.board.is_shaped else SheetMesh
    return kind(study.board, study.components, grid)


def as_one_sheet(study: Study) -> Study:
    """With its layers in parallel, at their mean conductivities, and filling the board's box."""
    board = study.board
    conductances = [get_mean(study, layer.conductivity) * layer.thickness * _share(layer) for layer in board.layers]
    conductivity = sum(conductances) / sum(layer.thickness for layer in board.layers)
    changes = {"layers": (), "vias": (), "pads": (), "outline": None, "cutouts": (), "conductivity": conductivity}
    return study.model_copy(update={"board": board.model_copy(update=changes)})


def _share(layer: Layer) -> float:
    if layer.bitmap:
        return float(np.mean(layer.bitmap.unpacked()))
    return layer.copper if isinstance(layer.copper, float) else 1.0
