"""Draws components and their pads so that none hides another."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from shapely import affinity

from pimcqr.study import Study
from pimcqr.study.geometry import polygon_of
from pimcqr.study.pads import build_pad_polygon, group_heated_pads
from pimcqr.study.shapes import outline

_MAX_COVERED_FRACTION = 0.7  # of a component, by one that is drawn over it
_INSET_SCALE = 0.65  # of the sides of a component that would cover more


def select_sides(study: Study, sides: Sequence[str]) -> Study:
    """Return `study` with only the components and sensors on `sides`."""
    components = tuple(component for component in study.components if (component.side or "top") in sides)
    names = {component.name for component in components}
    sensors = tuple(
        sensor
        for sensor in study.sensors
        if (sensor.reads in names if sensor.reads else (sensor.side or "top") in sides)
    )
    return study.model_copy(update={"components": components, "sensors": sensors})


def draw_components(axes: Axes, study: Study, **style: Any) -> None:
    """Draw the outline of each component. A `facecolor` may be a list, with a colour for each."""
    style = {"edgecolor": "black", "linewidth": 0.6, "facecolor": "none", **style}
    axes.add_collection(PolyCollection([outline(component) for component in study.components], **style), autolim=False)
    colours = style["facecolor"]
    if colours != "none" and (overlapping := _stack_overlapping(study)):
        style["facecolor"] = [colours[index] for index in overlapping] if isinstance(colours, list) else colours
        rings = [shapely.get_coordinates(polygon) for polygon in overlapping.values()]
        axes.add_collection(PolyCollection(rings, **style), autolim=False)


def draw_pads(axes: Axes, study: Study) -> None:
    """Outline the pads that carry the heat of the study's components."""
    groups = group_heated_pads(study.board)
    pads = [pad for component in study.components for pad in groups.get(component.name, ())]
    rings = [shapely.get_coordinates(build_pad_polygon(pad)) for pad in pads]
    axes.add_collection(PolyCollection(rings, facecolor="none", edgecolor="black", linewidth=0.4), autolim=False)


def _stack_overlapping(study: Study) -> dict[int, shapely.Polygon]:
    """Return the polygons of the components that overlap, by index, in drawing order: the largest first.

    One that would cover most of an earlier one is scaled down about its centre.
    """
    polygons = np.array([polygon_of(component) for component in study.components], dtype=object)
    tree = shapely.STRtree(polygons)
    stacked: dict[int, shapely.Polygon] = {}
    for index in np.argsort(-shapely.area(polygons), kind="stable").tolist():
        neighbours = set(tree.query(polygons[index], "intersects").tolist()) - {index}
        if not neighbours:
            continue
        polygon = polygons[index]
        for below in (other for other_index, other in stacked.items() if other_index in neighbours):
            if polygon.intersection(below).area > _MAX_COVERED_FRACTION * below.area:
                polygon = affinity.scale(polygon, _INSET_SCALE, _INSET_SCALE)
        stacked[index] = polygon
    return stacked
