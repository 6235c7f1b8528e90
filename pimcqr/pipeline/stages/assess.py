"""Assess: counts which components fail in the Monte Carlo samples, on a pool of actors if that is worth it."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from pimcqr.estimation.tracking.tracker import Tracker
from pimcqr.pipeline.cluster.local import is_worth_spreading
from pimcqr.pipeline.inputs import Inputs
from pimcqr.pipeline.stages.counting import count
from pimcqr.pipeline.stages.samples import MeasuredRows, samples_of
from pimcqr.pipeline.stages.solver_counter import SolverCounter
from pimcqr.pipeline.stages.tracked_counter import TrackedCounter
from pimcqr.pipeline.storage.folder import Output, RunFolder
from pimcqr.pipeline.storage.models import StoredModel, proposal_of, simulator_of
from pimcqr.pipeline.storage.tallies import counted_samples
from pimcqr.progress import Progress
from pimcqr.report import surprises
from pimcqr.uncertainty.sampling import BLOCK


def run(folder: RunFolder, inputs: Inputs, progress: Progress, start_ray: Callable[[], None]) -> dict[str, Output]:
    """Carries on from the most samples that the run has already counted."""
    if inputs.followed:
        return {"assessment": Output(_in_time(folder, inputs, progress))}
    if folder.study.trains:
        return {"assessment": Output(_through_sensors(folder, inputs, progress))}
    return {"assessment": Output(_by_the_solver(folder, inputs, progress, start_ray) | {"board": "as described"})}


def _in_time(folder: RunFolder, inputs: Inputs, progress: Progress) -> dict[str, Any]:
    study, log = folder.study, inputs.followed
    assert log and study.monte_carlo.readings
    tracker = Tracker(study, inputs.board, log)
    counter = TrackedCounter(study, tracker)
    summary = count(folder, progress, lambda: counter, len(log), None, on_actors=False)
    warnings = [*inputs.samples.warnings, *surprises.in_time(study.monte_carlo.readings, study, inputs.board, tracker)]
    return summary | {"board": "as measured", "warnings": warnings + summary["warnings"]}


def _through_sensors(folder: RunFolder, inputs: Inputs, progress: Progress) -> dict[str, Any]:
    from pimcqr.pipeline.stages.counter import sample_counter  # torch takes seconds to import

    settings, model = folder.study.monte_carlo, StoredModel.of(folder)
    if settings.readings:
        logged_columns = model.baseline(inputs.board).usable(inputs.samples.logged)
        model = model.adapt_to_measurements(folder, inputs.board, logged_columns)
    samples, notes = samples_of(folder, inputs, model)
    if isinstance(samples, MeasuredRows):
        total, target = len(samples), None
    else:
        total, target, samples.proposal = settings.samples, settings.relative_error, proposal_of(folder)
    summary = count(folder, progress, partial(sample_counter, model, samples), total, target)
    return notes | summary | {"warnings": notes["warnings"] + summary["warnings"]}


def _by_the_solver(
    folder: RunFolder, inputs: Inputs, progress: Progress, start_ray: Callable[[], None]
) -> dict[str, Any]:
    study, settings, solved = folder.study, folder.study.monte_carlo, inputs.solved_blocks
    simulator = simulator_of(folder, inputs.board)
    simulator.proposal = proposal_of(folder)
    with threadpool_limits(1):
        began = time.thread_time()
        solved[0] = simulator.solved(0)[1]
        seconds_each = (time.thread_time() - began) / BLOCK
    left = settings.samples - max(counted_samples(folder.store, settings.samples), BLOCK * len(solved))
    on_actors = bool(settings.actors) or study.model.device == "gpu" or is_worth_spreading(left * seconds_each)
    if on_actors:
        start_ray()
    counter = partial(SolverCounter, study, simulator, solved)
    return count(folder, progress, counter, settings.samples, settings.relative_error, on_actors, seconds_each)
