"""Audit: the Monte Carlo samples of the board as described, through the solver alone.

They show where the risk comes from, what the grid's error does to it, and whether the reduced model is good enough.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from pimcqr.physics import ThermalBoard
from pimcqr.physics.grid_error import reading_errors
from pimcqr.pipeline.cluster.local import in_threads
from pimcqr.pipeline.inputs import Inputs
from pimcqr.pipeline.stages import cycle_audit
from pimcqr.pipeline.stages.propose import find_failures
from pimcqr.pipeline.stages.solver_counter import SolverCounter
from pimcqr.pipeline.stages.spreading import histories_spread
from pimcqr.pipeline.stages.survey import Survey
from pimcqr.pipeline.storage.folder import Output, RunFolder
from pimcqr.pipeline.storage.models import COURSE, NOMINAL_CYCLE, proposal_of, simulator_of
from pimcqr.progress import Progress
from pimcqr.reliability.network import IntervalNetwork
from pimcqr.reliability.plain import plain
from pimcqr.reliability.tally import Tally
from pimcqr.study import Study, system_of
from pimcqr.uncertainty.cycle_reduction import Cycles, checks_afforded
from pimcqr.uncertainty.cycle_simulation import CycleSimulator
from pimcqr.uncertainty.proposal import Proposal
from pimcqr.uncertainty.sampling import BLOCK
from pimcqr.uncertainty.simulation import Simulator

_PILOT = 4000  # samples, which show what the failures are like
_MARGINAL_FRACTION = 0.25  # of the failures of one kind, with the smallest absolute margins
_CHECKED = 24  # full solutions of the samples nearest to failure, and as many of ordinary ones


def run(folder: RunFolder, inputs: Inputs, progress: Progress, start_ray: Callable[[], None]) -> dict[str, Output]:
    study, board = folder.study, inputs.board
    simulator, survey = simulator_of(folder, board), None
    summary: dict[str, Any] = {}
    with progress.stage("audit", 1, "survey of the samples") as advance:
        if study.limited:
            simulator.proposal = _proposal(folder, simulator)
            errors = np.array(folder.finished("grid", "evaluate")["errors"])
            errors = errors[[0, -1], None] if study.timeline else _errors_at_failure(study, board, simulator, errors)
            survey = Survey(study, simulator, errors)
            summary = {
                "drivers": plain(survey.drivers()),
                "nominal_peaks": simulator.nominal_peaks().astype(float).round(3).tolist(),
                "failures_on_a_fine_grid": survey.corrected_failures(),
                "failures_at_twice_the_grid_error": survey.corrected_failures(times=2),
            }
            if not study.trains:
                inputs.solved_blocks.update(survey.first_blocks)
            if study.data.readings:
                summary["as_described"] = _nodes(study, simulator, survey)
        if not board.is_linear and not study.timeline:
            summary["reduced"] = _about(_steady_errors(board, simulator, _checked(simulator, survey, _CHECKED)), survey)
        advance(1)
    if not isinstance(simulator, CycleSimulator):
        return {"audit": Output(summary)}
    assert survey, "a study with a timeline runs only if it has limits"
    cycles, nodes = Cycles(board, simulator.model.timeline), board.network.nodes
    reduced = folder.finished("reduced", "generate")
    normals = _checked(simulator, survey, checks_afforded(nodes, reduced["steps"]) // 2)
    spread = histories_spread(study, "audit", len(normals) * nodes * reduced["steps"], progress, start_ray)
    with threadpool_limits(1):
        summary["reduced"] = _about(cycle_audit.cycle_errors(cycles, simulator, normals, spread), survey)
        course = cycle_audit.course(study, cycles, simulator, survey, folder.read_arrays(NOMINAL_CYCLE))
    summary["reduced"]["doubtful_by_steps"] = _doubtful(survey, reduced["steps_error"])
    return {"audit": Output(summary, {COURSE: course})}


def _proposal(folder: RunFolder, described: Simulator) -> Proposal | None:
    """The run's own, unless that is for the board as built."""
    proposal = proposal_of(folder)
    if not proposal or not folder.study.data.readings:
        return proposal
    found = find_failures(folder.study, described)
    return found.proposal if found.probability and found.is_complete else None


def _errors_at_failure(study: Study, board: ThermalBoard, simulator: Simulator, nominal: np.ndarray) -> np.ndarray:
    """The grid's, `[2, modes, components]`, in each mode's marginal failure from heat and from cold, if it has any.

    They grow with the heat that flows, so those of each mode's `nominal` state can be half or twice as large. Only a
    sample near a limit can change its outcome, so the state is the mean of the failures with the smallest margins.
    """
    failures, errors = Survey(study, simulator, samples=_PILOT).failures(), np.array([nominal, nominal])
    kinds, kind_of = np.unique([failures.are_cold, failures.modes], axis=1, return_inverse=True)
    shares = failures.weights * (kind_of == np.arange(kinds.shape[1])[:, None])
    distances = np.abs(failures.margins)
    for weights in shares:
        weights[distances > np.quantile(distances[weights > 0], _MARGINAL_FRACTION)] = 0
    typical = simulator.joint(shares @ failures.normals / shares.sum(axis=1, keepdims=True), kinds[1])
    at_failures = reading_errors(board, study.board, typical.powers, typical.values, is_cold=kinds[0].astype(bool))
    errors[*kinds] = at_failures[:, len(board.sensors) :]
    return errors


def _nodes(study: Study, simulator: Simulator, survey: Survey) -> dict[str, Any]:
    counter, samples = SolverCounter(study, simulator, survey.first_blocks), len(survey.margins)
    tally = Tally.merge(counter.count(start, min(start + BLOCK, samples)) for start in range(0, samples, BLOCK))
    answers = IntervalNetwork.from_counts(system_of(study), tally).infer()
    return {name: answer.as_dict() for name, answer in answers.items()}


def _checked(simulator: Simulator, survey: Survey | None, count: int) -> np.ndarray:
    """The normals of so many of the samples nearest to failure, and of as many ordinary ones."""
    normals = simulator.split("test", 2 * count)
    if survey:
        nearest = survey.kept_normals[np.argsort(np.abs(survey.kept_margins))[:count]]
        normals[: len(nearest)] = nearest
    return normals


def _steady_errors(board: ThermalBoard, simulator: Simulator, normals: np.ndarray) -> np.ndarray:
    states = simulator.states(normals)
    fields = np.array(
        list(in_threads(lambda row: board.nominal.solve(states.powers[row], states.values[row]), range(len(normals))))
    )
    return np.abs(simulator.peaks(states.coordinates) - board.peaks(fields, states.powers, states.values)).max(axis=1)


def _doubtful(survey: Survey | None, error: float) -> int:
    """The samples that so large an error could move across a limit."""
    return round(survey.as_failures(np.abs(survey.margins) < error)) if survey else 0


def _about(errors: np.ndarray, survey: Survey | None) -> dict[str, Any]:
    return {
        "checked": len(errors),
        "peak_error": float(errors.max()),
        "typical_peak_error": float(np.median(errors)),
        "doubtful_samples": _doubtful(survey, errors.max()),
    }
