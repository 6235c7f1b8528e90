"""Proposed sensors, as their user sees them. They need no run folder, and no Ray."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal, cast

from pimcqr import units
from pimcqr.errors import InputError
from pimcqr.estimation import placement
from pimcqr.files import write_outputs
from pimcqr.io.study_file.loading import StudyLike, as_study, named_files
from pimcqr.io.study_file.overrides import Overrides
from pimcqr.io.study_file.writing import parts_table
from pimcqr.report.listings import Listing
from pimcqr.report.views import Shown, displayable, warn_of
from pimcqr.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_MOST_FOR_AN_ACCURACY = 64


@dataclass(frozen=True, repr=False)
class Placement(Shown, placement.Placement):
    """Where to put sensors, from `place_sensors`. To try them, give `sensors` to a study as an override.

    Attributes:
        sensors: The kept ones, and then the new ones with the most useful first. Each has a `name`, an `x` and a `y`
            in metres, and a `noise` in K. A kept one may have `reads` in place of a position.
        kept: How many of them the study already had.
        errors: `errors[n]` is the expected root-mean-square error in K, with the kept sensors and n new ones.
        target: What that is the error of: `field` or `peaks`.
    """

    _study: Study = field(default=cast(Study, None), compare=False)
    _input_paths: Sequence[Path] = field(default=(), compare=False)

    def to_pandas(self) -> DataFrame:
        """The sensors, as a study's table has them.

        Returns:
            A data frame by name, with `x` and `y` in metres and `noise` in the study's unit.
        """
        return self._placed().to_pandas("sensors")

    def plot(self) -> Figure:
        """Draws the expected error against the number of sensors, and their places.

        Returns:
            A Matplotlib figure.
        """
        from pimcqr.report.charts import placement_chart

        return displayable(placement_chart(self._study, self))

    def save(self, out: str | Path, *, force: bool = False) -> None:
        """Writes the table and its plot, as `pimcqr place` does.

        Args:
            out: The `.csv` file. The plot goes beside it, as `.png`.
            force: Whether to overwrite a file that is not an unmodified output of this command.

        Raises:
            InputError: Either file is protected from overwriting, or cannot be written.
            RunError: The disk is full.
        """
        from pimcqr.report.canvas import rendered

        picture, rows = plot_beside(Path(out)), self._placed().to_dict()["sensors"]
        table = parts_table(list(dict.fromkeys(key for row in rows for key in row)), rows, {})
        write_outputs(
            {Path(out): table, picture: rendered(self.plot(), "png")},
            command="place",
            inputs=self._input_paths,
            force=force,
        )

    def _placed(self) -> Study:
        return self._study.model_copy(update={"sensors": self.sensors})

    def _summary(self) -> str:
        new = len(self.sensors) - self.kept
        return f"of {new} new sensors and {self.kept} kept: {self.errors[-1]:.3g} K of error in the {self.target}"

    def _listings(self) -> Sequence[Listing]:
        rows = [
            [sensor.name, f"{sensor.x:.4g}", f"{sensor.y:.4g}", units.degrees(error, self._study.unit)]
            for sensor, error in zip(self.sensors[self.kept :], self.errors[1:], strict=True)
        ]
        note = f"With the {self.kept} that are kept" if self.kept else "With none"
        note += f", it is {units.degrees(self.errors[0], self._study.unit)}."
        title = f"New sensors, and the expected error of the {self.target} once each is added"
        return [Listing(title, ["", "x (m)", "y (m)", "error"], rows, [note])]


def place_sensors(
    study: StudyLike,
    count: int | None = None,
    *,
    noise: float | None = None,
    target: Literal["field", "peaks"] = "field",
    keep: bool = False,
    avoid: Iterable[str | Sequence[float]] = (),
    spacing: float = 0.0,
    accuracy: float | None = None,
    overrides: Overrides = (),
) -> Placement:
    """Proposes where to put sensors, taking the study's distributions and modes as known.

    Args:
        study: A `Study`, or anything else that `load_study` takes.
        count: How many sensors to add. With `accuracy` it is the most, and defaults to 64.
        noise: Their standard deviation in K. The default is the median of the study's sensors.
        target: Whose expected error to minimise: the whole `field`'s, or the components' `peaks`.
        keep: Whether to keep the study's sensors, and add to them.
        avoid: Where none may go. Each is a component's name, or a box `(x0, y0, x1, y1)` in metres.
        spacing: The least distance between sensors, in metres.
        accuracy: Add the fewest that bring the expected error down to this, in K.
        overrides: Keys to replace, as for `load_study`.

    Returns:
        The sensors, and the expected error with each number of them.

    Raises:
        InputError: The study or an argument is not valid, there is no room, or `accuracy` cannot be reached.
    """
    loaded = as_study(study, overrides)
    if count is None and accuracy is None:
        raise InputError(
            "--count: is missing. Say how many sensors to add, or give the --accuracy that they must reach."
        )
    if loaded.timeline:
        warn_of(["timeline: the sensors are placed for steady states in its modes, and their errors are of those."])
    most = _MOST_FOR_AN_ACCURACY if count is None else count
    found = placement.place_sensors(loaded, most, noise, target, keep, avoid, spacing, accuracy)
    return Placement(**vars(found), _study=loaded, _input_paths=named_files(study, overrides))


def plot_beside(out: Path) -> Path:
    if not out.name or out == out.with_suffix(".png"):
        raise InputError(f"--out {out}: is where the plot would go. Name a new .csv file.")
    return out.with_suffix(".png")
