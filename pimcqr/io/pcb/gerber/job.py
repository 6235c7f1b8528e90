"""Read the stack-up from a Gerber job file, and the drill pairs from Altium's .LDP file."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from pimcqr.io.pcb.gerber.roles import read_header
from pimcqr.io.pcb.text import bounded, read_text


class Job(NamedTuple):
    """Thicknesses are in mm, and None where the file gives none."""

    path: Path | None
    layer_count: int  # 0 if the file gives none
    copper_thicknesses: list[float | None]
    laminate_thicknesses: list[float | None]
    board_thickness: float | None


def read_job(paths: list[Path], layer_count: int) -> Job:
    """Read the first valid job file among `paths`. Its stack-up is used if it has `layer_count` copper layers."""
    default = Job(None, 0, [None] * layer_count, [None] * (layer_count - 1), None)
    for path in (path for path in paths if path.suffix.lower() == ".gbrjob"):
        with suppress(ValueError, KeyError, TypeError, AttributeError, RecursionError, OverflowError):
            content = json.loads(read_text(path))
            specifications = content.get("GeneralSpecs") or content.get("Overall", {})  # the latter is Eagle's
            job = default._replace(
                path=path,
                layer_count=int(specifications.get("LayerNumber", 0)),
                board_thickness=_parse_thickness(specifications.get("BoardThickness", 0)) or None,
            )
            coppers: list[float | None] = []
            laminates: list[float] = []
            for layer in content.get("MaterialStackup", []):
                thickness = _parse_thickness(layer.get("Thickness", 0))
                if layer["Type"] == "Copper":
                    coppers.append(thickness or None)
                    laminates.append(0)
                elif layer["Type"] == "Dielectric" and laminates:
                    laminates[-1] += thickness
            if len(coppers) != layer_count:
                return job
            return job._replace(
                copper_thicknesses=coppers, laminate_thicknesses=[thickness or None for thickness in laminates[:-1]]
            )
    return default


def _parse_thickness(value: str | float) -> float:
    return max(bounded(float(value)), 0)


def read_drill_pairs(paths: list[Path]) -> dict[str, list[str]]:
    """Return the suffixes of the copper layers that each drill file passes through, by its name in lower case."""
    text = "\n".join(read_header(path) for path in paths if path.suffix.lower() == ".ldp").lower()
    return {name: layers.split(",") for name, layers in re.findall(r"drillfile=([^|\n]+)\|drilllayers=([\w,]+)", text)}
