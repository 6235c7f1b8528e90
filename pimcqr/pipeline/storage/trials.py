"""A search's trials, kept as plain JSON so that resuming it executes nothing from the folder."""

from dataclasses import asdict, dataclass, field
from typing import Any

from pimcqr.pipeline.storage.folder import RunFolder

_LOG = "tune/trials.json"


@dataclass
class Trial:
    number: int
    settings: dict[str, float]  # the four α weights and the learning rate
    scores: list[float] = field(default_factory=list)  # the best validation loss so far, after each epoch
    state: str = "running"  # or complete, stopped, diverged

    @property
    def score(self) -> float | None:
        return self.scores[-1] if self.scores and self.state != "diverged" else None

    def as_row(self) -> dict[str, Any]:
        return {
            "trial": self.number,
            "state": self.state,
            "epochs": len(self.scores),
            "score": self.score,
        } | self.settings


def read_trials(folder: RunFolder) -> list[Trial]:
    if not folder.is_begun("tune"):
        return []
    try:
        return [Trial(**trial) for trial in (folder.store.read_json(_LOG) or {"trials": []})["trials"]]
    except (KeyError, TypeError):
        raise folder.store.damaged(_LOG) from None


def save_trial(folder: RunFolder, trial: Trial) -> None:
    """Only the driver calls this."""
    trials = read_trials(folder)
    trials[trial.number : trial.number + 1] = [trial]
    folder.store.write_json(_LOG, {"trials": [asdict(trial) for trial in trials]})


def checkpoint_name(number: int) -> str:
    return f"tune/trial-{number}.safetensors"
