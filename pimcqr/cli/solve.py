"""`pimcqr solve`: one steady state by the full solver."""

from pathlib import Path
from typing import Annotated

import typer

import pimcqr
from pimcqr.cli.arguments import Force, Settings, StudyName, assignments
from pimcqr.files import check_outputs, write_outputs


def solve(
    study: StudyName,
    at: Annotated[
        list[str] | None,
        typer.Option("--at", metavar="NAME=VALUE", help="A condition, a parameter or a component's power; repeatable."),
    ] = None,
    mode: Annotated[
        str | None, typer.Option("--mode", metavar="MODE", help="Take this mode's mean powers, not the table's.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="F.npz", help="Gets `temperature` and `peaks`, in K.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option("--plot", metavar="PNG", help="Draw the field, or each layer's copper, here.")
    ] = None,
    settings: Settings = None,
    force: Force = False,
) -> None:
    """Solve one steady state, and print the peaks, the margins and where the heat leaves."""
    from rich.console import Console

    from pimcqr.cli.printing import print_listings, print_warnings, text_of
    from pimcqr.io.study_file.loading import named_files

    check_outputs(filter(None, [out, plot]), command="solve", inputs=named_files(study, settings or []), force=force)
    solution = pimcqr.solve(study, at=assignments(at), mode=mode, overrides=settings or [])
    if out:
        solution.save(out, force=force)
    if plot:
        from pimcqr.report.canvas import rendered

        write_outputs({plot: rendered(solution.plot(), "png")}, command="solve", force=force)
    console = Console()
    print_listings(console, solution._listings())
    print_warnings(console, solution.warnings)
    if out:
        *arrays, last = solution._saved()
        console.print(text_of(f"Wrote {out}: {', '.join(arrays)} and {last}, in K"), soft_wrap=True)
    if plot:
        console.print(text_of(f"Wrote {plot}"), soft_wrap=True)
