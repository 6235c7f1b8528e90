"""Results' arrays with their names, coordinates and units, for pandas and xarray."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pimcqr import units
from pimcqr.io.tables.unit_names import temperature_scale
from pimcqr.reliability.limits import Limits
from pimcqr.study import Study

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import Dataset

TEMPERATURE, DIFFERENCE = "temperature", "difference"
FIELD, BY_COMPONENT = ("y", "x"), ("component",)

_CF_UNITS = {"K": "K", "C": "degC", "F": "degF"}


@dataclass(frozen=True)
class Labelled:
    values: np.ndarray
    dimensions: tuple[str, ...]
    meaning: str
    unit: str = ""  # or TEMPERATURE or DIFFERENCE, of values in K

    def converted(self, scale: str) -> tuple[np.ndarray, str]:
        if self.unit == TEMPERATURE:
            return units.from_kelvin(self.values, scale), scale
        if self.unit == DIFFERENCE:
            return units.difference_from_kelvin(self.values, scale), "F" if scale == "F" else "K"
        return self.values, self.unit


def peak_arrays(
    study: Study, peaks: np.ndarray, first: tuple[str, ...] = (), coldest: np.ndarray | None = None
) -> dict[str, Labelled]:
    """`peaks` and the `coldest` points, which only cold limits need, are `[*first, components]`."""
    dimensions, parts = (*first, *BY_COMPONENT), study.components
    arrays = {
        "peaks": Labelled(peaks, dimensions, "peak temperature", TEMPERATURE),
        "limits": Labelled(np.array([part.limit for part in parts], float), BY_COMPONENT, "limit", TEMPERATURE),
    }
    if study.has_cold_limits:
        cold = np.array([part.cold_limit for part in parts], float)
        arrays["cold_limits"] = Labelled(cold, BY_COMPONENT, "cold limit", TEMPERATURE)
        if coldest is not None:
            arrays["coldest"] = Labelled(coldest, dimensions, "temperature of the coldest point", TEMPERATURE)
    margins = Limits.of(parts).margins(peaks, coldest if study.has_cold_limits else None)
    return arrays | {"margins": Labelled(margins, dimensions, "distance to the nearer limit", DIFFERENCE)}


def body_arrays(study: Study, temperatures: np.ndarray, first: tuple[str, ...] = ()) -> dict[str, Labelled]:
    """`temperatures` is `[*first, bodies]`."""
    return {"bodies": Labelled(temperatures, (*first, "body"), "temperature", TEMPERATURE)} if study.bodies else {}


def layer_arrays(study: Study, temperatures: np.ndarray, first: tuple[str, ...] = ()) -> dict[str, Labelled]:
    """`temperatures` is `[*first, metal layers, ny, nx]`."""
    array = Labelled(temperatures, (*first, "layer", *FIELD), "temperature of each metal layer", TEMPERATURE)
    return {"layers": array} if study.board.layers else {}


def power_array(study: Study, powers: np.ndarray) -> Labelled:
    return Labelled(powers, BY_COMPONENT, "power", "W" if study.board.thickness else "W/m3")


def dataset(study: Study, arrays: Mapping[str, Labelled], unit: str, **coordinates: Sequence[Any]) -> Dataset:
    import xarray as xr

    scale, variables = temperature_scale(unit, "unit"), {}
    for name, array in arrays.items():
        values, symbol = array.converted(scale)
        attributes = {"long_name": array.meaning} | ({"units": _CF_UNITS.get(symbol, symbol)} if symbol else {})
        if array.unit in (TEMPERATURE, DIFFERENCE):
            attributes["units_metadata"] = f"temperature: {'difference' if array.unit == DIFFERENCE else 'on_scale'}"
        variables[name] = (array.dimensions, values, attributes)
    axes = zip("xy", study.board.size, study.board.grid, strict=True)
    places = {axis: (axis, np.linspace(0, size, count), {"units": "m"}) for axis, size, count in axes}
    names = {"component": [part.name for part in study.components]}
    if study.bodies:
        names["body"] = list(study.bodies)
    if "layers" in arrays:
        names["layer"] = [layer.name for layer in study.board.metal_layers]
    return xr.Dataset(variables, {**places, **names, **coordinates}, {"study": study.name})


def frame(study: Study, arrays: Mapping[str, Labelled], unit: str, **first: Sequence[Any]) -> DataFrame:
    """What is not a field, with a row for each component within each of the `first` dimension's labels."""
    import pandas as pd

    scale, columns = temperature_scale(unit, "unit"), {}
    levels = {**first, "component": [part.name for part in study.components]}
    for name, array in arrays.items():
        if set(array.dimensions) <= levels.keys():
            values, symbol = array.converted(scale)
            aligned = values.reshape([len(labels) if key in array.dimensions else 1 for key, labels in levels.items()])
            heading = name.removesuffix("s") + (f" ({symbol})" if symbol else "")
            columns[heading] = np.broadcast_to(aligned, [*map(len, levels.values())]).flatten()
    index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    return pd.DataFrame(columns, index if first else index.get_level_values(0))
