"""Each metal layer's copper, coloured by its temperature."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from pimcqr import units
from pimcqr.physics.layers.mesh import LayeredMesh
from pimcqr.report import board_plots
from pimcqr.report.canvas import HEAT, VERBATIM, shortened
from pimcqr.report.component_plots import draw_components, draw_pads, select_sides
from pimcqr.study import Study

_PANEL = 4.6  # inches, of the longer side
_PIXELS = 900  # likewise
_LAMINATE, _COPPER = "#9aa3ab", "#e8b98a"


def layers(study: Study, mesh: LayeredMesh, field: np.ndarray | None, label: str) -> Figure:
    """`field` has every node's temperature in K, if there is one, and `label` says what it is."""
    figure, panels = _panels(study, has_scale=field is not None)
    shown = None if field is None else units.from_kelvin(field[: mesh.nodes], study.unit)
    scale = ScalarMappable(None if shown is None else Normalize(shown.min(), shown.max()), HEAT)
    width, height = study.board.size
    shape = math.ceil(_PIXELS * height / max(width, height)), math.ceil(_PIXELS * width / max(width, height))
    for index, (axes, layer) in enumerate(zip(panels, study.board.metal_layers, strict=True)):
        nodes, is_metal = mesh.picture(mesh.metal_planes[index], shape)
        metal = to_rgba(_COPPER) if shown is None else colormaps[HEAT](scale.norm(shown[nodes]))
        colours = np.where(is_metal[..., None], metal, to_rgba(_LAMINATE))
        colours[nodes < 0] = 1
        axes.imshow(colours, origin="lower", aspect="auto", extent=(0, width, 0, height))
        sides = [side for side, end in (("top", 0), ("bottom", len(panels) - 1)) if index == end]
        axes.set_title(", ".join([shortened(layer.name), *sides]), fontsize=11, **VERBATIM)
        _placed_on(axes, study, sides)
    if shown is not None:
        text = f"{label} ({units.SYMBOLS[study.unit]}), all seen from the top"
        board_plots.scale_below(figure, scale, text).ticklabel_format(useOffset=False)
    board_plots.add_legend(figure, panels, [Patch(facecolor=_LAMINATE, label="no copper")])
    return figure


def _placed_on(axes: Axes, study: Study, sides: list[str]) -> None:
    """What is on these sides is named, and the other components are dotted."""
    shown = select_sides(study, sides)
    draw_components(axes, study, linestyle=":", linewidth=0.4)
    draw_components(axes, shown, linewidth=0.7)
    draw_pads(axes, shown)
    board_plots.annotate(axes, shown)


def _panels(study: Study, has_scale: bool) -> tuple[Figure, list[Axes]]:
    """Laid out by hand, in inches, because the names can be placed only once each map's size is known."""
    count, aspect = len(study.board.metal_layers), board_plots.aspect_of(study)
    columns = min(count, 2 if count <= 6 else 3)
    width = min(_PANEL, _PANEL / aspect)
    size, below = np.array([width, width * aspect]), 0.75 if has_scale else 0.1
    pitch = size + 0.95
    whole = np.array([max(columns * pitch[0], 6.0), math.ceil(count / columns) * pitch[1] + below + 0.35])
    figure, panels = Figure(tuple(whole)), []
    for index in range(count):
        row, column = divmod(index, columns)
        left = (whole[0] - columns * pitch[0]) / 2 + 0.72 + column * pitch[0]
        corner = left, whole[1] - 0.7 - size[1] - row * pitch[1]
        panels.append(board_plots.board_axes(figure, study, 111))
        panels[-1].set_position(tuple(np.append(corner, size) / np.tile(whole, 2)))
    return figure, panels
