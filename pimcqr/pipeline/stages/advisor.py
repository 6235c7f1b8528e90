"""Optuna's advice on what to try and what to stop. It is rebuilt from the trials each time, so it needs no saving."""

from collections.abc import Sequence

import numpy as np
import optuna
from optuna.distributions import FloatDistribution
from optuna.trial import FrozenTrial, TrialState

from pimcqr.pipeline.storage.trials import Trial
from pimcqr.study.settings import SearchSpace

_RANDOM_TRIALS = 4
_TRIALS_BEFORE_STOPPING = 2


def next_settings(space: SearchSpace, trials: Sequence[Trial], seed: int) -> dict[str, float]:
    sampler = optuna.samplers.TPESampler(
        n_startup_trials=_RANDOM_TRIALS, seed=int(np.random.default_rng([seed, len(trials)]).integers(2**31))
    )
    asked = _study(space, trials, sampler).ask(_distributions(space))
    return {name: float(np.clip(float(f"{asked.params[name]:.3g}"), low, high)) for name, (low, high) in space}


def is_hopeless(space: SearchSpace, trials: Sequence[Trial], trial: Trial) -> bool:
    """Whether it is behind the median of the complete trials at the same epoch."""
    pruner = optuna.pruners.MedianPruner(n_startup_trials=_TRIALS_BEFORE_STOPPING)
    return pruner.prune(_study(space, trials), _frozen(space, trial))


def _study(
    space: SearchSpace, trials: Sequence[Trial], sampler: optuna.samplers.BaseSampler | None = None
) -> optuna.Study:
    study = optuna.create_study(direction="minimize", sampler=sampler)
    study.add_trials([_frozen(space, trial) for trial in trials if trial.state != "running"])
    return study


def _frozen(space: SearchSpace, trial: Trial) -> FrozenTrial:
    return optuna.trial.create_trial(
        # A diverged trial counts as pruned at its worst, so that the sampler keeps away from it.
        state=TrialState.COMPLETE if trial.state == "complete" else TrialState.PRUNED,
        value=trial.score,
        # The study's own settings may lie outside the space.
        params={name: float(np.clip(trial.settings[name], low, high)) for name, (low, high) in space},
        distributions=_distributions(space),
        intermediate_values={} if trial.state == "diverged" else dict(enumerate(trial.scores)),
    )


def _distributions(space: SearchSpace) -> dict[str, optuna.distributions.BaseDistribution]:
    return {name: FloatDistribution(low, high, log=True) for name, (low, high) in space}
