"""Arguments that several commands share."""

from typing import Annotated

import typer

from pimcqr.errors import InputError

StudyName = Annotated[
    str,
    typer.Argument(metavar="STUDY", help="A study file, its folder, or a bundled study, such as small or card."),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key of the study, such as seed=1; repeatable."),
]
Force = Annotated[
    bool, typer.Option("--force", help="Overwrite files that are inputs, belong to a run, or have been edited.")
]
Out = Annotated[str, typer.Option("--out", metavar="RUN", help="The run folder, or a URI such as s3://bucket/run.")]
Steady = Annotated[
    bool, typer.Option("--steady", help="Work with steady states, even if the board has a heat capacity.")
]
Unit = Annotated[
    str | None, typer.Option("--unit", metavar="K|C|F", help="The unit of readings whose file names none.")
]


def overrides_of(settings: list[str] | None, unit: str | None) -> list[str]:
    from pimcqr.io.tables.unit_names import temperature_scale

    return [*(settings or []), *([f"data.unit={temperature_scale(unit, '--unit')}"] if unit else [])]


def assignments(at: list[str] | None) -> dict[str, float]:
    return dict(map(_assignment, at or []))


def _assignment(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        if name:
            return name.strip(), float(value)
    except ValueError:
        pass
    raise InputError(f"--at {text}: write a name and a number with no unit, such as chassis=50.")
