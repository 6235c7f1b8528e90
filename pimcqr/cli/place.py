"""`pimcqr place`: a sensors table for a budget."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

import pimcqr
from pimcqr import units
from pimcqr.cli.arguments import Force, Settings, StudyName
from pimcqr.files import check_outputs


def place(
    study: StudyName,
    out: Annotated[Path, typer.Option("--out", metavar="CSV", help="The table. A plot goes beside it, as .png.")],
    count: Annotated[
        int | None, typer.Option("--count", metavar="N", help="How many sensors to add; with --accuracy, the most.")
    ] = None,
    accuracy: Annotated[
        float | None, typer.Option("--accuracy", metavar="SD", help="Add the fewest that give this expected error.")
    ] = None,
    noise: Annotated[
        float | None, typer.Option("--noise", metavar="SD", help="In the study's unit. Default: its sensors' median.")
    ] = None,
    target: Annotated[
        str, typer.Option("--target", metavar="field|peaks", help="Whose expected error to minimise.")
    ] = "field",
    keep: Annotated[bool, typer.Option("--keep", help="Keep the study's sensors, and add to them.")] = False,
    avoid: Annotated[
        list[str] | None,
        typer.Option("--avoid", metavar="X0,Y0,X1,Y1|NAME", help="A box in metres, or a component; repeatable."),
    ] = None,
    spacing: Annotated[float, typer.Option("--spacing", metavar="M", help="The least distance between sensors.")] = 0,
    settings: Settings = None,
    force: Force = False,
) -> None:
    """Propose where to put sensors, and plot the expected error against their number."""
    from pimcqr.api.place import plot_beside
    from pimcqr.io.study_file.loading import named_files

    loaded, picture = pimcqr.load_study(study, settings or []), plot_beside(out)
    check_outputs([out, picture], command="place", inputs=named_files(study, settings or []), force=force)
    options: dict[str, Any] = {"target": target, "keep": keep, "avoid": map(_area, avoid or []), "spacing": spacing}
    for name, value in (("noise", noise), ("accuracy", accuracy)):
        options[name] = None if value is None else units.difference_to_kelvin(value, loaded.unit)
    placement = pimcqr.place_sensors(loaded, count, **options)
    placement.save(out, force=force)
    first, last = (units.degrees(placement.errors[end], loaded.unit) for end in (0, -1))
    before = f"the {placement.kept} kept" if placement.kept else "none"
    typer.echo(
        f"Expected error of the {target}: {last} with {len(placement.sensors)} sensors, and "
        f"{first} with {before}. It takes the study as true.\n"
        f"{'' if spacing else 'Sensors side by side average their noise; --spacing keeps them apart. '}"
        f"Wrote {out} and {picture}\n"
        f"Try them: pimcqr run {study} --set sensors={out} --set model.prior=declared --out runs/placed"
    )


def _area(text: str) -> str | tuple[float, ...]:
    with suppress(ValueError):
        if "," in text:
            return tuple(map(float, text.split(",")))
    return text
