"""`pimcqr init`, `import` and `check`."""

from pathlib import Path
from typing import Annotated

import typer

import pimcqr
from pimcqr.cli.arguments import Force, Settings, StudyName, Unit, overrides_of
from pimcqr.errors import InputError
from pimcqr.files import write_outputs

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="Gets study.yaml and its tables.")]

_DEFAULT_PLOT_PATH = Path("layout.png")


def init(
    example: Annotated[str, typer.Argument(help="A bundled study, such as small or card.")],
    folder: Folder,
    force: Force = False,
) -> None:
    """Start a commented study from an example."""
    _announce(pimcqr.init(example, folder, force=force))


def import_layout(
    file: Annotated[
        Path,
        typer.Argument(
            help="A .kicad_pcb file, a folder or zip of Gerber files, a pick-and-place file or a folder of them, "
            "a HotSpot floorplan, or a generator's YAML."
        ),
    ],
    folder: Annotated[
        Path,
        typer.Argument(metavar="DIR", help="Gets study.yaml and its tables. What you wrote there is kept."),
    ],
    powers: Annotated[
        Path | None,
        typer.Option("--powers", metavar="TABLE", help="The parts' powers and limits, or a trace of their powers."),
    ] = None,
    origin: Annotated[
        str | None,
        typer.Option("--origin", metavar="X,Y", help="The board's lower left corner, in the file's coordinates."),
    ] = None,
    size: Annotated[
        str | None,
        typer.Option("--size", metavar="X,Y", help="The board's size, in the file's unit or as 100mm,60mm."),
    ] = None,
    sensors: Annotated[
        Path | None, typer.Option("--sensors", metavar="FILE.mat", help="Take the sensors from this file's u_pos.")
    ] = None,
    force: Force = False,
) -> None:
    """Start a study from another tool's layout."""
    _announce(pimcqr.import_layout(file, folder, powers=powers, origin=origin, size=size, sensors=sensors, force=force))


def check(
    study: StudyName,
    plot: Annotated[
        Path | None, typer.Option("--plot", metavar="PNG", help="Where to draw the layout. Default: layout.png.")
    ] = None,
    settings: Settings = None,
    unit: Unit = None,
    force: Force = False,
) -> None:
    """Validate a study and its files, draw its layout, and print the nominal temperatures and margins."""
    from rich.console import Console

    from pimcqr.cli.printing import print_listings, print_warnings, text_of
    from pimcqr.io.study_file.loading import named_files
    from pimcqr.report.canvas import rendered

    checked, console = pimcqr.check(study, overrides=overrides_of(settings, unit)), Console()
    plot_path, image = plot or _DEFAULT_PLOT_PATH, rendered(checked.plot(), "png")
    try:
        write_outputs({plot_path: image}, command="check", inputs=named_files(study, settings or []), force=force)
        plot_status = text_of(f"Drew {plot_path}")
    except InputError as error:
        if plot:
            raise
        # No plot was requested, so a file at the default path does not fail the validation.
        plot_status = text_of(f"The layout was not drawn. {error}", "yellow")
    console.print(text_of(checked._verdict()), end="\n\n")
    print_listings(console, checked._listings())
    print_warnings(console, checked.warnings)
    console.print(plot_status, soft_wrap=True)


def _announce(study: Path) -> None:
    typer.echo(f"Wrote {study} and its tables.\nNext: pimcqr check {study}")
