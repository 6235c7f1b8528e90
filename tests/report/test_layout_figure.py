import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from pimcqr import load_study
from pimcqr.report import board_plots
from pimcqr.report.canvas import HEAT

RISKS = {"A": 1e-2, "B": 1e-4, "C": 1e-6}


def count_visible_pixels(figure):
    """Return the number of pixels on the maps in each colour of `RISKS`."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    scale_top = int(figure.axes[-1].get_window_extent().y1) + 2
    pixels = np.asarray(canvas.buffer_rgba())[:-scale_top]
    scale = figure.axes[-1].collections[-1]
    assert scale.get_cmap().name == HEAT
    colours = scale.to_rgba(np.array(list(RISKS.values())), bytes=True).astype(int)
    return [int((np.abs(pixels - colour).max(axis=-1) <= 1).sum()) for colour in colours]


@pytest.mark.parametrize("has_sides", [True, False])
def test_no_component_hides_another(has_sides):
    """A is small and listed first. B and C are identical, and cover it."""
    components = [
        {"name": name, "shape": "rectangle", "x": 0.02, "y": 0.02, "width": size, "height": size, "limit": 400}
        | ({"side": side} if has_sides else {})
        for name, size, side in (("A", 0.008, "top"), ("B", 0.02, "top"), ("C", 0.02, "bottom"))
    ]
    material = {"thickness": 1e-3, "conductivity": 10}
    board = {"size": [0.04, 0.04], "faces": {"h": 10, "ambient": 300}}
    board |= {"layers": [{"name": "core", **material}]} if has_sides else material
    figure = board_plots.risk_map(load_study({"board": board, "components": components}), RISKS)
    assert min(count_visible_pixels(figure)) > 2000
    names = [{text.get_text() for text in axes.texts} for axes in figure.axes[:-1]]
    assert names == ([{"A", "B"}, {"C"}] if has_sides else [{"A", "B", "C"}])
