"""`pimcqr simulate`: one history by the full solver."""

from pathlib import Path
from typing import Annotated

import typer

import pimcqr
from pimcqr.cli.arguments import Force, Settings, StudyName, assignments
from pimcqr.files import check_outputs, write_outputs


def simulate(
    study: StudyName,
    timeline: Annotated[
        Path | None, typer.Option("--timeline", metavar="TABLE", help="Follow this one, not the study's.")
    ] = None,
    start: Annotated[
        float | None,
        typer.Option("--start", metavar="T", help="One pass from this temperature, not the settled cycle."),
    ] = None,
    step: Annotated[
        float | None, typer.Option("--step", metavar="SECONDS", help="The spacing of --out. Accuracy is the same.")
    ] = None,
    at: Annotated[
        list[str] | None,
        typer.Option("--at", metavar="NAME=VALUE", help="A condition, a parameter or a component's power; repeatable."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="F.npz", help="Gets `time` in s, and `peaks` and `readings` in K.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option("--plot", metavar="PNG", help="Draw each peak against time here.")
    ] = None,
    settings: Settings = None,
    force: Force = False,
) -> None:
    """Follow the board through its timeline, and print each component's hottest, coldest and margin."""
    from rich.console import Console

    from pimcqr.cli.printing import print_listings, print_warnings, text_of
    from pimcqr.io.study_file.loading import named_files

    input_paths = [*named_files(study, settings or []), *([timeline] if timeline else [])]
    check_outputs(filter(None, [out, plot]), command="simulate", inputs=input_paths, force=force)
    found = pimcqr.simulate(
        study, timeline=timeline, start=start, step=step, at=assignments(at), overrides=settings or []
    )
    if out:
        found.save(out, force=force)
    if plot:
        from pimcqr.report.canvas import rendered

        write_outputs({plot: rendered(found.plot(), "png")}, command="simulate", force=force)
    console = Console()
    print_listings(console, found._listings())
    print_warnings(console, found.warnings)
    if out:
        _, *arrays, last = found._saved()
        console.print(text_of(f"Wrote {out}: time in s, and {', '.join(arrays)} and {last} in K"), soft_wrap=True)
    if plot:
        console.print(text_of(f"Wrote {plot}"), soft_wrap=True)
