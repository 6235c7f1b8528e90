"""Runs the stages that a folder lacks, in order, with Ray started only if one of them needs it."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from pimcqr.errors import InputError
from pimcqr.pipeline.cluster.session import in_job, ray_session
from pimcqr.pipeline.inputs import Inputs
from pimcqr.pipeline.results import untrained, write_results
from pimcqr.pipeline.storage.folder import REPORT, Output, RunFolder, require_run_or_empty
from pimcqr.pipeline.storage.keys import SPLITS
from pimcqr.pipeline.storage.lock import exclusive
from pimcqr.pipeline.storage.store import Store
from pimcqr.progress import Progress
from pimcqr.study import Study


@dataclass(frozen=True)
class Step:
    """`run(folder, inputs, progress)` of its module in `stages` returns an `Output` for each stage that it finishes."""

    module: str
    stages: tuple[str, ...]
    needs_ray: tuple[str, ...]  # with these kinds of model
    may_spread: bool = False  # if its work turns out long enough. Its `run` then also takes a way to start Ray.


_KINDS = ("linear", "lifted", "paper")
_STEPS = (
    Step("reduce", ("reduced",), (), may_spread=True),
    Step("generate", tuple(f"data/{split}" for split in SPLITS), _KINDS),
    Step("fit", ("linear",), ()),
    Step("propose", ("proposal",), ()),
    Step("grid", ("grid",), ()),
    Step("train", ("network",), ("lifted", "paper")),
    Step("evaluate", ("evaluation",), ("paper",)),
    Step("audit", ("audit",), (), may_spread=True),
    Step("assess", ("assessment",), _KINDS, may_spread=True),
    Step("report", (), ()),
)


def run_until(command: str, study: Study, out: str | Path, progress: Progress) -> RunFolder:
    if command not in ("generate", "train", "evaluate", "assess", "report"):
        raise InputError(f"until: is {command!r}, but must be generate, train, evaluate, assess or report.")
    with Pipeline.opened(study, out, command, progress) as pipeline:
        return pipeline.advance(study, command)


class Pipeline:
    """Holds a run folder's lock, and Ray once it is needed. Studies that share a board may follow one another."""

    def __init__(self, store: Store, inputs: Inputs, progress: Progress, stack: ExitStack) -> None:
        self.store, self.inputs, self.progress = store, inputs, progress
        self._stack, self._has_ray = stack, False

    @classmethod
    @contextmanager
    def opened(cls, study: Study, out: str | Path, command: str, progress: Progress) -> Iterator["Pipeline"]:
        """Bad input is refused here, before the folder is made or changed."""
        _require_permanent(out)
        with ExitStack() as stack:
            store = Store.at(out)
            folder = RunFolder.for_study(store, study)
            pipeline = cls(store, Inputs(study, folder.board()), progress, stack)
            if pipeline.store.secrets and in_job():
                progress.note(
                    "warning", "Ray logs a job's command: give credentials by the environment, not in the URI"
                )
            require_run_or_empty(pipeline.store)
            pipeline.inputs.check(pipeline.lacking(folder, command))
            stack.enter_context(exclusive(pipeline.store))
            yield pipeline

    def folder(self, study: Study) -> RunFolder:
        return RunFolder.for_study(self.store, study)

    def lacking(self, folder: RunFolder, command: str) -> list[str]:
        steps = _STEPS[: [step.module for step in _STEPS].index(command) + 1]
        wanted = [stage for step in steps for stage in step.stages if stage in self.inputs.stages]
        return [stage for stage in wanted if folder.summary(stage) is None]

    def advance(self, study: Study, command: str) -> RunFolder:
        folder = self.folder(study)
        if not self.catch_up(folder, command):
            folder.claim(self.inputs.board)
            self.progress.note("skip", f"{self.store.label} is up to date")
        if folder.summary("evaluation" if study.trains else "assessment") is not None:
            write_results(folder, self.inputs.board)
        if command == "report" and not self.store.exists(REPORT):
            self._call(_STEPS[-1], folder)
        return folder

    def catch_up(self, folder: RunFolder, command: str) -> bool:
        """Runs the stages that are lacking, and says whether there were any."""
        lacking = self.lacking(folder, command)
        if not lacking:
            return False
        steps = [step for step in _STEPS if set(step.stages) & set(lacking)]
        if any(folder.study.trains in step.needs_ray for step in steps):
            self.start_ray()
            self.require_resources(folder.study, lacking)
        folder.claim(self.inputs.board)
        for step in steps:
            if step.module == "assess" and (warning := untrained(folder)):
                self.progress.note("warning", warning)
            for stage in set(step.stages) & set(lacking):
                folder.begin(stage)
            for stage, output in self._call(step, folder).items():
                folder.finish(stage, output)
        return True

    def where_the_network_runs(self, function: Callable[..., Any], folder: RunFolder, *arguments: Any) -> Any:
        """Calls `function(folder, inputs, ...)` where the paper's model would have a GPU."""
        if folder.study.model.kind != "paper":
            return function(folder, self.inputs, *arguments)
        self.start_ray()
        from pimcqr.pipeline.cluster.resources import beside_gpu

        return beside_gpu(folder.study, self.progress, function, folder, self.inputs, *arguments)

    def _call(self, step: Step, folder: RunFolder) -> dict[str, Output]:
        if step.module == "train" and folder.study.model.kind == "linear":
            return {"network": Output({"history": []})}
        # Imported only now: Ray reads its settings as it is imported, and a finished run needs no torch.
        run = import_module(f"pimcqr.pipeline.stages.{step.module}").run
        if step.module == "evaluate":
            return self.where_the_network_runs(run, folder, self.progress)
        if step.may_spread:
            return run(folder, self.inputs, self.progress, lambda: self._spread(folder.study, step))
        return run(folder, self.inputs, self.progress)

    def _spread(self, study: Study, step: Step) -> None:
        if not self._has_ray:
            self.start_ray()
            self.require_resources(study, list(step.stages))

    def start_ray(self) -> None:
        if self._has_ray:
            return
        self._stack.enter_context(ray_session(uses_torch=bool(self.inputs.study.trains)))
        self._has_ray = True
        from pimcqr.pipeline.cluster import resources

        self._stack.enter_context(resources.plain_errors(self.store))

    def require_resources(self, study: Study, stages: list[str]) -> None:
        from pimcqr.pipeline.cluster import resources

        resources.prepare(study, stages, self.store, self.progress)
        if study.trains == "paper":
            from pimcqr.pipeline.stages.forecast import estimate_durations

            estimate_durations(study, self.inputs, stages, self.progress)


def _require_permanent(out: str | Path) -> None:
    if "://" in str(out) or not in_job():
        return
    path = Path(out).expanduser()
    if not path.is_absolute() or "working_dir_files" in path.resolve().parts:
        raise InputError(
            f"--out {out}: would be inside the job's temporary folder, and vanish with it. "
            "Give an absolute path on storage that every node shares, or a URI such as s3://bucket/run."
        )
