"""`pimcqr steady` and `pimcqr correlate`: from a test's log to a study of the tested board."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import pimcqr
from pimcqr.cli.arguments import Force, Settings, Steady, StudyName
from pimcqr.listing import how_many

_MOST_ROWS = 12  # of estimates in the terminal; the page has them all

LogFile = Annotated[Path, typer.Argument(metavar="LOG", help="A logger's file.")]
Drift = Annotated[
    float | None,
    typer.Option("--drift", metavar="K_PER_HOUR", help="Accept this drift, in place of judging where it is heading."),
]
Window = Annotated[float | None, typer.Option("--window", metavar="MINUTES", help="The least that a state must last.")]


def steady(
    log: LogFile,
    out: Annotated[Path, typer.Option("--out", metavar="CSV", help="The table. A plot goes beside it, as .png.")],
    study: Annotated[
        str | None, typer.Option("--study", metavar="STUDY", help="Says which columns are sensors, and their unit.")
    ] = None,
    drift: Drift = None,
    window: Window = None,
    force: Force = False,
) -> None:
    """Find the steady states in a time series, and average each into a row."""
    from rich.console import Console

    from pimcqr.cli.printing import print_listings, print_warnings

    states = pimcqr.steady(log, out, study=study, drift=drift, window=window, force=force)
    print_listings(Console(), states._listings())
    print_warnings(Console(stderr=True), states.warnings)
    typer.echo(f"Wrote {how_many(len(states.start), 'steady state')} to {out}, and {out.with_suffix('.png')}")


def correlate(
    study: StudyName,
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A time series, or a table of steady states.")],
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="For the new study, a page and JSON.")],
    sensors: Annotated[
        Path | None, typer.Option("--sensors", metavar="TABLE", help="The test's sensors, if not the study's.")
    ] = None,
    max_deviation: Annotated[float, typer.Option(metavar="K", help="The criterion for each deviation.")] = 5.0,
    max_mean: Annotated[float, typer.Option(metavar="K", help="The criterion for their mean.")] = 2.0,
    max_sd: Annotated[float, typer.Option(metavar="K", help="The criterion for their sd.")] = 3.0,
    drift: Drift = None,
    window: Window = None,
    settings: Settings = None,
    steady: Steady = False,
    force: Force = False,
) -> None:
    """Fit the study's parameters to a test, and write a study of the board that was tested."""
    from rich.console import Console

    from pimcqr.cli.printing import print_listings, print_warnings

    criteria = {"max_deviation": max_deviation, "max_mean": max_mean, "max_sd": max_sd}
    found = pimcqr.correlate(
        study,
        log,
        out,
        sensors=sensors,
        overrides=settings or [],
        drift=drift,
        window=window,
        steady=steady,
        force=force,
        **criteria,
    )
    *summary, states = found._listings()
    if (more := len(states.rows) - _MOST_ROWS) > 0:
        states = replace(states, rows=states.rows[:_MOST_ROWS], notes=[f"correlation.html has {more:,} more."])
    print_listings(Console(), [*summary, states])
    print_warnings(Console(stderr=True), found.warnings)
    typer.echo(f"Wrote study.yaml, correlation.html and correlation.json in {out}")
    typer.echo(f"The risk of the board that was tested: pimcqr run {out / 'study.yaml'} --out runs/tested")
