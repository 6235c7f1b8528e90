"""`pimcqr run`, `tune`, and the commands that stop at one stage."""

from collections.abc import Callable
from typing import Annotated, Any

import typer

import pimcqr
from pimcqr.cli.arguments import Force, Out, Settings, StudyName, Unit, overrides_of

STAGES = {
    "generate": "Simulate the training, validation and test data.",
    "train": "Train the model, after any earlier stage that RUN lacks.",
    "evaluate": "Measure the model's accuracy, after any earlier stage that RUN lacks.",
    "assess": "Count failures by Monte Carlo, after any earlier stage that RUN lacks.",
    "report": "Write RUN/report.html, after any earlier stage that RUN lacks.",
}


def run(study: StudyName, out: Out, settings: Settings = None, unit: Unit = None, force: Force = False) -> None:
    """Run every stage. A second run skips what is finished, and redoes what a changed setting affects."""
    _run_until("report", study, out, overrides_of(settings, unit), force)


def up_to(stage: str) -> Callable[..., None]:
    def command(study: StudyName, out: Out, settings: Settings = None, unit: Unit = None, force: Force = False) -> None:
        _run_until(stage, study, out, overrides_of(settings, unit), force)

    command.__doc__ = STAGES[stage]
    return command


def tune(
    study: StudyName,
    out: Out,
    trials: Annotated[
        int | None, typer.Option("--trials", min=1, metavar="N", help="How many in all. Default: tune.trials, or 8.")
    ] = None,
    coverage: Annotated[
        float | None, typer.Option("--coverage", metavar="P", help="The share that the band must hold. Default: 0.95.")
    ] = None,
    settings: Settings = None,
    unit: Unit = None,
    force: Force = False,
) -> None:
    """Search the loss weights, the learning rate and λ; write RUN/best.yaml, and run it."""
    from pimcqr.cli.summary import print_summary

    asked = [f"tune.{key}={value}" for key, value in (("trials", trials), ("coverage", coverage)) if value is not None]
    print_summary(pimcqr.tune(study, out, overrides=overrides_of(settings, unit) + asked, force=force), "report")


def _run_until(stage: Any, study: str, out: str, overrides: list[str], force: bool) -> None:
    from pimcqr.cli.summary import print_summary

    print_summary(pimcqr.run(study, out, overrides=overrides, until=stage, force=force), stage)
