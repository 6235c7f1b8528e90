"""From a study to its reliability."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Literal

from pimcqr.io.study_file.input_warnings import attach_input_warnings, collect_input_warnings
from pimcqr.io.study_file.loading import StudyLike, as_study
from pimcqr.io.study_file.overrides import Overrides
from pimcqr.io.tables.frames import TableLike, as_file
from pimcqr.progress import Progress

if TYPE_CHECKING:
    from pimcqr.api.network import Network
    from pimcqr.api.run import Run
    from pimcqr.study import Study


def run(
    study: StudyLike,
    out: str | Path,
    *,
    overrides: Overrides = (),
    until: Literal["generate", "train", "evaluate", "assess", "report"] = "report",
    progress: bool = True,
    force: bool = False,
) -> Run:
    """Counts a study's failures and writes its report. With sensors, it first trains the model that reads them.

    Stages that `out` already holds are skipped. If you have started Ray, it is used and left running.

    Args:
        study: A `Study`, or anything else that `load_study` takes.
        out: The run folder, or a URI such as `s3://bucket/run`.
        overrides: Keys to replace, as for `load_study`.
        until: The last stage to do.
        progress: Whether to show progress on standard error.
        force: Whether to overwrite files in `out` that have been edited, such as `study.resolved.yaml`.

    Returns:
        The run, whose `results` are in K.

    Raises:
        InputError: The study or one of its files is not valid, `out` holds something that is not a run, or a
            file in it has been edited.
        RunError: The run could not finish. What it finished is kept, and the same call carries on.
    """
    from pimcqr.api.run import Run
    from pimcqr.pipeline.runner import run_until
    from pimcqr.pipeline.storage.store import RUN_OUTPUTS, Store

    if not force:
        Store.at(out).require_unmodified(RUN_OUTPUTS)
    return Run(run_until(until, study_to_run(study, overrides), out, Progress(progress)))


def tune(
    study: StudyLike, out: str | Path, *, overrides: Overrides = (), progress: bool = True, force: bool = False
) -> Run:
    """Searches for the best settings, writes them to `best.yaml` in the run folder, and runs the study with them.

    Args:
        study: A `Study`, or anything else that `load_study` takes.
        out: The run folder, or a URI such as `s3://bucket/run`.
        overrides: Keys to replace, as for `load_study`, such as `tune.trials` and `tune.coverage`.
        progress: Whether to show progress on standard error.
        force: Whether to overwrite files in `out` that have been edited, such as `study.resolved.yaml`.

    Returns:
        The run with the best settings. `results["tune"]` describes the search.

    Raises:
        InputError: As for `run`.
        RunError: As for `run`.
    """
    from pimcqr.api.run import Run
    from pimcqr.pipeline.stages.tune import tune_study
    from pimcqr.pipeline.storage.store import TUNE_OUTPUTS, Store

    if not force:
        Store.at(out).require_unmodified(TUNE_OUTPUTS)
    return Run(tune_study(study_to_run(study, overrides), out, Progress(progress)))


def study_to_run(study: StudyLike, overrides: Overrides) -> Study:
    loaded = as_study(study, overrides)
    if not loaded.board.has_heat_capacity:
        return loaded
    from pimcqr.study.time_checks import require_modes_used  # scipy is slow to import

    if not loaded.monte_carlo.readings:  # a counted log replaces the timeline
        require_modes_used(loaded)
    if not (loaded.data.readings or loaded.monte_carlo.readings):
        return loaded
    from pimcqr.api.following import in_service  # which is slow to import

    with collect_input_warnings() as messages:
        in_service_study = in_service(loaded)
    return attach_input_warnings(in_service_study, messages, source=loaded)


def network_from_table(study: StudyLike, table: TableLike, *, overrides: Overrides = ()) -> Network:
    """A study's system with probabilities from elsewhere, which needs no run.

    Args:
        study: A `Study`, or anything else that `load_study` takes.
        table: A file or a data frame of each component's `name`, and its `lower`, `point` and `upper` probability of
            working. A file is looked for in the current folder, and then beside the study.
        overrides: Keys to replace, as for `load_study`.

    Returns:
        A network that has only `independent` answers.

    Raises:
        InputError: The study or the table is not valid, or a component has no row.

    Warns:
        InputWarning: The table was read, but something in it should be looked at.
    """
    from pimcqr.report.views import warn_of

    with as_file(table, "table") as path:
        network, remarks = read_network(study, path, overrides)
    warn_of(remarks)
    return network


def read_network(study: StudyLike, table: Path, overrides: Overrides) -> tuple[Network, list[str]]:
    from pimcqr.api.network import Network
    from pimcqr.io.probabilities import read_system

    system, records = read_system(study, table, overrides)
    return Network.from_table(system, records.rows, places=records.places), records.warnings
