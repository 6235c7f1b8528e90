"""A trained model applied to new readings."""

from __future__ import annotations

import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, cast

import numpy as np
from numpy.lib import format as npy

from pimcqr.errors import InputError
from pimcqr.estimation.reconstructor import Reconstructor
from pimcqr.estimation.serial import is_moving
from pimcqr.files import write_arrays, write_outputs
from pimcqr.io.readings.loading import Readings
from pimcqr.io.readings.telemetry import load_with_inputs
from pimcqr.listing import how_many, listed
from pimcqr.reliability.limits import Limits
from pimcqr.report import surprises
from pimcqr.report.findings import moving
from pimcqr.report.labelled import (
    BY_COMPONENT,
    DIFFERENCE,
    FIELD,
    TEMPERATURE,
    Labelled,
    body_arrays,
    dataset,
    frame,
    layer_arrays,
    peak_arrays,
)
from pimcqr.report.listings import Listing
from pimcqr.report.solutions import Hottest
from pimcqr.report.views import Shown, displayable
from pimcqr.study import Study
from pimcqr.units import NOISE_FLOOR

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame
    from xarray import Dataset

Batch = tuple[slice, dict[str, np.ndarray]]
"""Some rows, and their part of each of a `Reconstruction`'s arrays."""

_IMAGES = ("temperature", "sigma", "field_sigma")
_nothing = partial(np.zeros, 0)
_FAR_WIDER = 3.0  # times its usual error bar, for a peak of a row with missing readings


@dataclass(frozen=True, repr=False)
class Reconstruction(Shown):
    """The fields of n steady states, from `Run.reconstruct`. One with no usable reading is NaN throughout.

    Attributes:
        temperature: `[n, ny, nx]` in K, with row 0 of each field at y = 0: the top face, and NaN off the board.
        sigma: `[n, ny, nx]` in K: the spread that a reading would have at each place.
        rows: `[n]`: where each came from, as its row's number in a file, or else its position from 1.
        warnings: What to know before acting on the numbers.
        field_sigma: `[n, ny, nx]` in K: the standard deviation of the error in `temperature`.
        peaks: `[n, components]` in K: each component's junction, or with no resistance the hottest node beneath it.
        peak_sigma: `[n, components]` in K: the standard deviation of the error in `peaks`.
        mode_probabilities: `[n, modes]`: the probability of each of the study's modes.
        mode: `[n]`: the likeliest mode's name, which is empty if the study has none.
        bodies: `[n, bodies]` in K, in the study's order.
        body_sigma: `[n, bodies]` in K: the standard deviation of the error in `bodies`.
        layers: `[n, metal layers, ny, nx]` in K, on a board with layers.
        time: `[n]` in s from the first row, if the log was followed through time. The rows are then in that order.
        coldest: `[n, components]` in K, if the study has cold limits: the coldest point of each component that has
            one, and the peak of others.
        coldest_sigma: `[n, components]` in K: the standard deviation of the error in `coldest`.
    """

    temperature: np.ndarray
    sigma: np.ndarray
    rows: np.ndarray
    warnings: list[str]
    field_sigma: np.ndarray = field(default_factory=_nothing)
    peaks: np.ndarray = field(default_factory=_nothing)
    peak_sigma: np.ndarray = field(default_factory=_nothing)
    mode_probabilities: np.ndarray = field(default_factory=_nothing)
    mode: np.ndarray = field(default_factory=_nothing)
    bodies: np.ndarray = field(default_factory=_nothing)
    body_sigma: np.ndarray = field(default_factory=_nothing)
    layers: np.ndarray = field(default_factory=_nothing)
    time: np.ndarray = field(default_factory=_nothing)
    coldest: np.ndarray = field(default_factory=_nothing)
    coldest_sigma: np.ndarray = field(default_factory=_nothing)
    _study: Study = field(default=cast(Study, None), compare=False)
    _readings: np.ndarray = field(default_factory=_nothing, compare=False)

    def to_xarray(self, unit: str = "K") -> Dataset:
        """The arrays, with the components' `limits` and `margins`.

        Args:
            unit: `K`, `C` or `F`. Each variable names its own in `attrs["units"]`.

        Returns:
            A data set over `row`, `y` and `x` in metres, `component` and `mode_name`.

        Raises:
            InputError: `unit` is not a temperature scale.
        """
        modes: dict[str, Any] = {"mode_name": list(self._study.modes)} if self._study.modes else {}
        return dataset(self._study, self._labelled(), unit, row=self.rows.tolist(), **modes)

    def to_pandas(self, unit: str = "K") -> DataFrame:
        """Each component's peak, its error bar and its margin, in each steady state.

        Args:
            unit: `K`, `C` or `F`. Each heading names its own, as in `peak (C)`.

        Returns:
            A data frame by `row` and `component`.

        Raises:
            InputError: `unit` is not a temperature scale.
        """
        return frame(self._study, self._labelled(), unit, row=self.rows.tolist())

    def plot(self, index: int = 0) -> Figure:
        """Draws one steady state's readings, field, spreads and peaks, in the study's unit.

        Args:
            index: Its position along the arrays, from 0.

        Returns:
            A Matplotlib figure.

        Raises:
            InputError: There is no steady state at `index`.
        """
        if not -len(self.rows) <= index < len(self.rows):
            raise InputError(f"index: is {index}. Give a position from 0 to {len(self.rows) - 1}.")
        if not self.temperature.size:
            raise InputError("There are no fields to draw. Reconstruct with `fields=True`, or use `plot_history`.")
        return displayable(state_figure(self._study, self._readings[index], vars(self), index))

    def plot_history(self) -> Figure:
        """Draws each peak against time, with its 95% error bars and its limits.

        Returns:
            A Matplotlib figure.

        Raises:
            InputError: The rows were taken as steady states.
        """
        from pimcqr.report.history_plots import tracked_peaks

        if not self.time.size:
            raise InputError("These rows were taken as steady states, so they have no history. Use `plot`.")
        coldest = self.coldest if self.coldest.size else None
        return displayable(tracked_peaks(self._study, self.time, self.peaks, self.peak_sigma, coldest))

    def save(self, out: str | Path, *, force: bool = False) -> None:
        """Writes the arrays in K, as `pimcqr reconstruct` does.

        Args:
            out: The `.npz` file.
            force: Whether to overwrite a file that is not an unmodified output of this command.

        Raises:
            InputError: `out` is protected from overwriting, or cannot be written.
            RunError: The disk is full.
        """
        arrays = {name: value for name, value in vars(self).items() if name != "warnings" and name[0] != "_"}
        if not self.bodies.size:
            del arrays["bodies"], arrays["body_sigma"]
        if not self.coldest.size:
            del arrays["coldest"], arrays["coldest_sigma"]
        if not self.layers.size:
            del arrays["layers"]
        if not self.time.size:
            del arrays["time"]
        write_arrays(Path(out), arrays, command="reconstruct", force=force)

    def _labelled(self) -> dict[str, Labelled]:
        fields, parts = ("row", *FIELD), ("row", *BY_COMPONENT)
        arrays = {
            "temperature": Labelled(self.temperature, fields, "temperature", TEMPERATURE),
            "field_sigma": Labelled(self.field_sigma, fields, "sd of the field's error", DIFFERENCE),
            "sigma": Labelled(self.sigma, fields, "spread of a reading", DIFFERENCE),
            **peak_arrays(self._study, self.peaks, ("row",), self.coldest if self.coldest.size else None),
            "peak_sigma": Labelled(self.peak_sigma, parts, "sd of the peak's error", DIFFERENCE),
            **body_arrays(self._study, self.bodies, ("row",)),
            **layer_arrays(self._study, self.layers, ("row",)),
        }
        if not self.temperature.size:
            arrays = {name: each for name, each in arrays.items() if each.values.size}
        if self.time.size:
            arrays["time"] = Labelled(self.time, ("row",), "time in s")
        if self.coldest.size:
            arrays["coldest_sigma"] = Labelled(self.coldest_sigma, parts, "sd of the coldest point's error", DIFFERENCE)
        if self._study.bodies:
            arrays["body_sigma"] = Labelled(self.body_sigma, ("row", "body"), "sd of the body's error", DIFFERENCE)
        if self._study.modes:
            arrays["mode"] = Labelled(self.mode, ("row",), "likeliest mode")
            arrays["mode_probabilities"] = Labelled(self.mode_probabilities, ("row", "mode_name"), "probability")
        return arrays

    def _summary(self) -> str:
        count, rows, columns = self.temperature.shape
        return f"of {how_many(count, 'row' if self.time.size else 'steady state')} on {columns} × {rows} nodes"

    def _listings(self) -> Sequence[Listing]:
        hottest = Hottest(self._study)
        hottest.add(self.rows, vars(self))
        return [hottest.listing()]


def state_figure(study: Study, readings: np.ndarray, arrays: dict[str, np.ndarray], index: int) -> Figure:
    from pimcqr.report.board_plots import fields

    names = ("temperature", "sigma", "field_sigma", "peaks", "peak_sigma")
    values = {name: arrays[name][index] for name in names}
    if len(arrays.get("coldest", ())):  # each bar shows the point that is nearer to its limit
        is_cold = Limits.of(study.components).are_nearer_cold(values["peaks"], arrays["coldest"][index])
        values["peaks"] = np.where(is_cold, arrays["coldest"][index], values["peaks"])
        values["peak_sigma"] = np.where(is_cold, arrays["coldest_sigma"][index], values["peak_sigma"])
    return fields(study, readings, **values)


@dataclass(frozen=True)
class Source:
    """A file, a data frame or an array, read."""

    readings: Readings
    logged: np.ndarray
    file: Path | None

    @classmethod
    def of(cls, source: Any, study: Study, unit: str | None) -> Source:
        if isinstance(source, Source):
            return source
        return cls(*load_with_inputs(source, study, unit), Path(source) if isinstance(source, str | Path) else None)

    @property
    def label(self) -> str:
        return str(self.file or "the array")


class Reconstructing:
    """Reads and screens the readings at once, and makes their fields a batch at a time."""

    times: np.ndarray | None = None  # if they are followed through time

    def __init__(
        self, study: Study, model: Reconstructor, source: Any, unit: str | None, grid_errors: np.ndarray | None = None
    ) -> None:
        """Real readings come from no grid, so the model's `grid_errors` in readings and peaks widen the error bars."""
        self._grid_variances = np.zeros((len(model.linear.modes), 1))
        if grid_errors is not None:
            self._grid_variances = model.peak_grid_errors(grid_errors) ** 2
        self._source = Source.of(source, study, unit)
        readings, logged, label = self._source.readings, self._source.logged, self._source.label
        names = [sensor.name for sensor in study.sensors]
        self._model, self._with_logged, findings = model.screened(readings.values, logged)
        self.study, self.values, self.rows = study, self._with_logged[:, : len(names)], readings.rows
        seen = np.isfinite(self.values[:, model.used])
        self._blind, self._partial = ~(seen & model.linear.informative).any(axis=1), ~seen.all(axis=1)
        if self._blind.all():
            raise InputError(f"{label}: no sensor that the model uses has a usable reading. Check the channels.")
        self.warnings = readings.warnings + surprises.in_file(label, study, model.board, findings, len(self.rows))
        if not study.board.has_heat_capacity and is_moving(readings.times, readings.values):
            self.warnings.insert(0, moving(label))
        if unused := [names[i] for i in np.setdiff1d(np.flatnonzero(np.isfinite(self.values).any(axis=0)), model.used)]:
            self.warnings.append(f"The model was trained without {listed(unused)}, whose readings are not used.")
        if self._blind.any():
            self.warnings.append(f"Row {listed(self.rows[self._blind])} has no usable reading, so its field is NaN.")

    def batches(self, fields: bool = True) -> Iterator[Batch]:
        """Once they have all been taken, `warnings` is complete."""
        board, modes, vague = self._model.board, np.array([*self.study.modes, ""]), []
        for rows, found in self._model.predict(self._with_logged):
            parts, blind = found.components, self._blind[rows]
            arrays = self._no_images(len(blind))
            if fields:
                arrays = {name: board.surface.image(getattr(found, name)).astype(np.float32) for name in _IMAGES}
            arrays |= {
                "peaks": parts.peaks,
                "peak_sigma": np.sqrt(parts.sigma.astype(float) ** 2 + parts.modes @ self._grid_variances),
                "mode_probabilities": parts.modes[:, : len(modes) - 1].copy(),
            }
            if self.study.has_cold_limits:
                arrays["coldest"] = found.coldest.peaks.copy()
                variances = found.coldest.sigma.astype(float) ** 2 + parts.modes @ self._grid_variances
                arrays["coldest_sigma"] = np.sqrt(variances)
            if self.study.board.layers and fields:
                arrays["layers"] = board.surface.layers(found.temperature).astype(np.float32)
            if self.study.bodies:
                arrays["bodies"] = found.temperature[:, board.body_nodes].astype(float)
                arrays["body_sigma"] = found.field_sigma[:, board.body_nodes].astype(float)
            for array in arrays.values():
                array[blind] = np.nan
            is_vague = (parts.sigma > _FAR_WIDER * self._model.usual_peak_sigma + NOISE_FLOOR).any(axis=1)
            vague += self.rows[rows][is_vague & self._partial[rows] & ~blind].tolist()
            yield rows, arrays | {"mode": modes[np.where(blind, -1, parts.modes.argmax(axis=1))]}
        if vague:
            self.warnings.append(
                f"Row {listed(vague)} has too few readings to say much, so its field is largely what the model expects "
                "of any steady state. Read `peak_sigma` and `field_sigma`, which are far wider than usual there."
            )

    @staticmethod
    def _no_images(rows: int) -> dict[str, np.ndarray]:
        return {name: np.zeros((rows, 0, 0), np.float32) for name in _IMAGES}

    def whole(self, fields: bool = True) -> Reconstruction:
        whole: dict[str, np.ndarray] = {}
        for rows, arrays in self.batches(fields):
            whole = whole or {
                name: np.empty((len(self.rows), *part.shape[1:]), part.dtype) for name, part in arrays.items()
            }
            for name, part in arrays.items():
                whole[name][rows] = part
        return Reconstruction(rows=self.rows, warnings=self.warnings, _study=self.study, _readings=self.values, **whole)

    def write(
        self, out: Path, after: Callable[[Batch], None] = lambda _: None, fields: bool = True, force: bool = False
    ) -> None:
        """`after` sees each batch once it is written."""

        def batches() -> Iterator[Batch]:
            for batch in self.batches(fields):
                yield batch
                after(batch)

        write_outputs(
            {out: lambda temporary_path: write_fields(temporary_path, self.rows, batches())},
            command="reconstruct",
            inputs=[self._source.file] if self._source.file else [],
            force=force,
        )


def write_fields(path: Path, rows: np.ndarray, batches: Iterator[Batch]) -> None:
    """An .npz of any length, with one batch in memory. Its members cannot interleave, so they wait in scratch files."""
    with zipfile.ZipFile(path, "w") as archive, ExitStack() as stack:
        files: dict[str, IO[bytes]] = {}
        for _, arrays in batches:
            for name, part in arrays.items():
                if name not in files:
                    files[name] = stack.enter_context(tempfile.TemporaryFile(dir=path.parent))
                    header = {"descr": part.dtype.str, "fortran_order": False, "shape": (len(rows), *part.shape[1:])}
                    npy.write_array_header_1_0(files[name], header)
                files[name].write(part.tobytes())
        for name, waiting in files.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file, waiting:
                waiting.seek(0)
                shutil.copyfileobj(waiting, file)
        with archive.open("rows.npy", "w") as file:
            npy.write_array(file, rows)
