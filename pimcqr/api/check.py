"""A study tried against its files and solved at its means. It needs no run folder, and no Ray."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from pimcqr.api.running import study_to_run
from pimcqr.io.study_file.loading import StudyLike, unread_columns
from pimcqr.io.study_file.overrides import Overrides
from pimcqr.physics.resolution import unresolved
from pimcqr.pipeline.inputs import Inputs
from pimcqr.report import labelled, solutions
from pimcqr.report.error_budget import about_unresolved
from pimcqr.report.labelled import BY_COMPONENT, DIFFERENCE, FIELD, TEMPERATURE, Labelled
from pimcqr.report.layered import LayeredState
from pimcqr.report.listings import Listing
from pimcqr.report.views import Shown, displayable
from pimcqr.study import Study
from pimcqr.uncertainty.joint import require_distributions
from pimcqr.uncertainty.nominal import Nominal, nominal_state

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame
    from xarray import Dataset

_NO_MEANS = "There are no nominal temperatures, because not every component has a distribution."


@dataclass(frozen=True, eq=False, repr=False)
class Check(Shown):
    """A valid study's nominal temperatures, from `check`: those with every power, condition and parameter at its mean.

    Attributes:
        study: The study that was checked.
        warnings: What is allowed, but should be looked at.
    """

    study: Study
    warnings: list[str]
    _nominal: Nominal | None
    _layered: LayeredState | None = None
    _unread: dict[str, list[str]] = field(default_factory=dict)

    def to_xarray(self, unit: str = "K") -> Dataset:
        """The nominal field at the table's powers, with what `to_pandas` gives.

        Args:
            unit: `K`, `C` or `F`. Each variable names its own in `attrs["units"]`.

        Returns:
            A data set over `y` and `x` in metres, and `component`.

        Raises:
            InputError: A component has no distribution, or `unit` is not a temperature scale.
        """
        return labelled.dataset(self.study, self._labelled(), unit)

    def to_pandas(self, unit: str = "K") -> DataFrame:
        """Each component's power, peak, limit and margin in its hottest mode, and the peak's standard deviation.

        Args:
            unit: `K`, `C` or `F`. Each heading names its own, as in `peak (C)`.

        Returns:
            A data frame by component.

        Raises:
            InputError: A component has no distribution, or `unit` is not a temperature scale.
        """
        return labelled.frame(self.study, self._labelled(), unit)

    def plot(self) -> Figure:
        """Draws the layout, or each layer's copper, with the nominal field if there is one.

        Returns:
            A Matplotlib figure.
        """
        from pimcqr.report.board_plots import layout

        if self._layered:
            return displayable(self._layered.plot("temperature at the mean powers"))
        return displayable(layout(self.study, self._nominal.temperature if self._nominal else None))

    def _labelled(self) -> dict[str, Labelled]:
        require_distributions(self.study.components, "the nominal temperatures are at their means")
        study, nominal = self.study, self._nominal
        assert nominal
        return {
            "temperature": Labelled(nominal.temperature, FIELD, "temperature at the table's mean powers", TEMPERATURE),
            "powers": labelled.power_array(study, nominal.powers),
            **labelled.peak_arrays(study, nominal.peaks, coldest=nominal.coldest),
            **labelled.body_arrays(study, nominal.bodies),
            **labelled.layer_arrays(study, nominal.layers),
            "peak_sd": Labelled(nominal.sds, BY_COMPONENT, "sd of the peak, to first order", DIFFERENCE),
        } | ({"mode": Labelled(np.array(nominal.modes), BY_COMPONENT, "hottest mode")} if study.modes else {})

    def _verdict(self) -> str:
        study, (width, height), (columns, rows) = self.study, self.study.board.size, self.study.board.grid
        size = f"{width:g} × {height:g} m"
        if study.board.layers:
            size = f"{1000 * width:g} × {1000 * height:g} mm with {len(study.board.metal_layers)} metal layers"
            size += f" and {len(study.board.vias):,} vias,"
        return (
            f"{study.name} is valid: {size} on {columns} × {rows} nodes, "
            f"{len(study.components)} components ({len(study.limited)} with a limit) and {len(study.sensors)} sensors."
        )

    def _summary(self) -> str:
        return f"of {self.study.name!r}: valid"

    def _listings(self) -> Sequence[Listing]:
        rows = [[table, ", ".join(headings)] for table, headings in self._unread.items()]
        unread = [Listing("Columns that are ignored", ["table", "headings"], rows)] if rows else []
        if not self._nominal:
            return [Listing(_NO_MEANS, [], []), *unread]
        layered = self._layered.listings() if self._layered else []
        return [*solutions.nominal(self.study, self._nominal), *layered, *unread]


def check(study: StudyLike, *, overrides: Overrides = ()) -> Check:
    """Checks a study and the readings that it names, and finds its nominal temperatures.

    Args:
        study: A `Study`, or anything else that `load_study` takes.
        overrides: Keys to replace, as for `load_study`.

    Returns:
        The nominal temperatures and margins, the layout's plot, and any warnings.

    Raises:
        InputError: The study or one of its files is not valid. The message lists every fault.
    """
    loaded = study_to_run(study, overrides)
    inputs = Inputs(loaded)
    warnings = (
        inputs.check(inputs.stages)
        if loaded.trains
        else [f"It cannot run yet. {fault}" for fault in inputs.design_faults()]
    )
    nominal = nominal_state(loaded, inputs.board)
    layered = LayeredState.at_means(loaded, inputs.board) if loaded.board.layers else None
    warnings += layered.warnings() if layered else []
    if nominal:
        warnings += solutions.nominal_warnings(loaded, nominal)
        board = inputs.board
        warnings += about_unresolved(loaded, unresolved(board, loaded.board, nominal.powers, board.nominal.values))
    return Check(loaded, warnings, nominal, layered, unread_columns(study, overrides))
