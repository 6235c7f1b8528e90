"""Propose: for importance sampling, find where the system fails, and so where to draw the Monte Carlo samples.

It reconstructs with the linear model, so that a system which cannot fail is known before any training.
"""

from dataclasses import replace

import numpy as np

from pimcqr.errors import InputError
from pimcqr.estimation.reconstructor import Reconstructor
from pimcqr.pipeline.inputs import Inputs
from pimcqr.pipeline.stages.sample_batch import get_bands
from pimcqr.pipeline.stages.samples import samples_of
from pimcqr.pipeline.storage.folder import Output, RunFolder
from pimcqr.pipeline.storage.models import PROPOSAL, StoredModel, simulator_of
from pimcqr.progress import Progress
from pimcqr.reliability.limits import Limits
from pimcqr.reliability.rare.search import Search, search
from pimcqr.reliability.rare.sides import Sides
from pimcqr.reliability.rare.starts import Margins
from pimcqr.report import rare_failures
from pimcqr.study import Study, system_of
from pimcqr.uncertainty.sampling import BLOCK, random_stream
from pimcqr.uncertainty.simulation import Simulator, States


def run(folder: RunFolder, inputs: Inputs, progress: Progress) -> dict[str, Output]:
    study, model = folder.study, None
    if study.trains:
        stored = StoredModel.of(folder, trained=False)
        simulator, model = samples_of(folder, inputs, stored)[0], stored.baseline(inputs.board)
    else:
        simulator = simulator_of(folder, inputs.board)
    assert isinstance(simulator, Simulator)
    with progress.stage("propose", 1, "search for failures") as advance:
        found = find_failures(study, simulator, model)
        advance(1)
    if refusal := rare_failures.nothing_to_seek(study, found):
        raise InputError(refusal)
    warnings = list(rare_failures.about_search(study, found))
    summary = {"regions": found.regions, "missed": found.missed, "warnings": warnings}
    return {"proposal": Output(summary, {PROPOSAL: vars(found.proposal)})}


def find_failures(study: Study, simulator: Simulator, model: Reconstructor | None = None) -> Search:
    """True failures and, with a model, those of the band and of the peaks that the readings leave possible."""
    sides, columns = Sides.of(system_of(study), Limits.of(study.limited)), study.limited_indices
    rng = random_stream(study.seed, "search", 0)
    modes = np.resize(np.flatnonzero(simulator.mode_shares), BLOCK)
    spread = simulator.states_in(2 * rng.standard_normal((BLOCK, simulator.dimensions)).clip(-4, 4), modes)
    simulator = simulator.narrowed(spread.coordinates)

    def margins_in(states: States) -> list[np.ndarray]:
        margin_arrays = [true_margins(states)]
        if model:
            band, drawn = find_peaks([simulator.readings(states, rng)], 1, [rng])
            margin_arrays += [
                sides.margins(*extremes[..., columns]) for extremes in (*band.swapaxes(0, 1), drawn[:, :, 0])
            ]
        return margin_arrays

    def true_margins(states: States) -> np.ndarray:
        return sides.margins(*simulator.solve_states(states).stack_extremes()[..., columns])

    def margins(normals: np.ndarray, modes: np.ndarray) -> np.ndarray:
        return _probed(lambda *draws: true_margins(simulator.states_in(*draws)), normals, modes)

    def layers(normals: np.ndarray, modes: np.ndarray) -> np.ndarray:
        blocks = (slice(start, start + BLOCK) for start in range(0, len(normals), BLOCK))
        return np.concatenate([margins_in(simulator.states_in(normals[rows], modes[rows])) for rows in blocks], axis=1)

    if model:
        from pimcqr.neural.peaks import PeakFinder  # torch takes seconds to import

        # Most states so far out are surprising, and a rough band is enough to aim by.
        rough = replace(model, adapted=replace(model.treatment, weighs_rows=False))
        find_peaks = PeakFinder(rough, get_bands(study), reduce_precision=False)
    return search(sides.system, margins, simulator.dimensions, simulator.mode_shares, rng, layers)


def _probed(margins: Margins, normals: np.ndarray, modes: np.ndarray) -> np.ndarray:
    """The search goes farther out than any sample. Where there is no steady state, it gets one from nearer in."""
    try:
        return margins(normals, modes)
    except InputError:
        if len(normals) > 1:
            halves = zip(np.array_split(normals, 2), np.array_split(modes, 2), strict=True)
            return np.vstack([_probed(margins, *half) for half in halves])
        if np.linalg.norm(normals) < 1:
            raise
    return _probed(margins, 0.75 * normals, modes)
