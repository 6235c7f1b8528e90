"""The study file of a board with layers, with a mark and a typical value for whatever its files do not say."""

import json
import re
from typing import Any

import numpy as np

from pimcqr.io.importing.layered.pad_rows import metres
from pimcqr.io.importing.layered.shaping import Shaping
from pimcqr.io.pcb.board import Board
from pimcqr.io.study_file.marks import MARK
from pimcqr.io.study_file.writing import HINTS
from pimcqr.listing import printable

_USUAL_BOARD, _USUAL_PREPREG, _OUNCE = 1.6, 0.2, 0.035  # mm
_STUDY = f"""\
# Imported from {{kind}}.
# Replace each {MARK}, here and in components.csv: `pimcqr check` lists them.
# Importing a revised layout into this folder renews the geometry, and keeps what you write.
# Lengths are in metres, from the lower left corner of the box around the board, seen from the top. Powers are in watts.
name: {{name}}
unit: {{unit}}  # of every temperature here and of the limits: K, C or F

# Each part's shape is the box around the pads that carry its heat. One with no `limit` cannot fail.
components: components.csv

# A table of name, x, y, side and noise. Once the rest is filled in, `pimcqr place` can propose one.
# sensors: sensors.csv

board:
  size: {{size}}
  # From top to bottom, with conductivities in W/(m·K).{{thickness}}
  layers:
{{layers}}
{{vias}}  pads: {{pads}}  # heat enters the copper through those that have `carries_heat`
{{cooling}}
  # radiation: {{{{emissivity: 0.8, temperature: 20}}}}   # typical of solder mask
  # faces: {{{{h: 10, ambient: 20}}}}                      # typical of still air, in W/(m²·K)
  # heat_capacity: 2000000                             # typical of FR-4, in J/(m³·K). A `timeline` needs it
  outline: {{outline}}
{{cutouts}}"""
_VIAS = (
    "  vias: vias.csv  # `plating` defaults to 25 µm. `fill` is empty, or epoxy (0.3) where the layout fills a via\n"
)
_MOUNTS = """\
  # Holes that a screw would fit: delete those that hold none. A screw and its standoff typically conduct 0.05 to
  # 0.5 W/K, and `temperature` is that of what they fasten the board to, such as 20 °C.
  mounts:
"""
_SINKS = f"""\
  # No mounting holes were found. Heat leaves by `sinks`, `mounts`, `faces` or `radiation`. To hold the left edge at 20:
  #   sinks: [{{{{from: [0, 0], to: [0, {{height}}], temperature: 20}}}}]
  sinks: {MARK}"""


def image_name(layer: int) -> str:
    return f"copper_{layer + 1}.png"


def study_text(
    name: str, unit: str, shaping: Shaping, mounts: list[dict[str, Any]], has_vias: bool, has_pads: bool
) -> str:
    board = shaping.board
    waiting = [f"    - {_flow(mount | {'temperature': MARK, 'conductance': MARK})}" for mount in mounts]
    cutouts = sorted(shaping.ring(ring) for ring in shaping.outline.interiors)
    cutout_lines = [f"    - {_flow(cutout)}\n" for cutout in cutouts if len(cutout) > 2]
    study = _STUDY.format(
        kind=printable(board.kind),
        name=json.dumps(printable(name)[:200], ensure_ascii=False),
        unit=unit,
        size=_flow(shaping.size),
        thickness=f" The layout says that the board is {board.thickness:g} mm thick." if board.thickness else "",
        layers="\n".join(f"    - {line}" for line in _layers(board)),
        vias=_VIAS if has_vias else "",
        pads="pads.csv" if has_pads else "[]",
        cooling=_MOUNTS + "\n".join(waiting) if mounts else _SINKS.format(height=_flow(shaping.size[1])),
        outline=_flow(shaping.ring(shaping.outline.exterior)),
        cutouts="".join(["  cutouts:\n", *cutout_lines]) if cutout_lines else "",
    )
    return study + HINTS


def _layers(board: Board) -> list[str]:
    last = len(board.coppers) - 1
    foils = [_OUNCE if index in (0, last) else _OUNCE / 2 for index in range(last + 1)]
    laminates = _usual_laminates((board.thickness or _USUAL_BOARD) - sum(foils), last)
    lines = []
    for index, copper in enumerate(board.coppers):
        keys = {"conductivity": MARK, "copper": image_name(index)}
        lines.append(_layer(copper.name, copper.thickness, foils[index], keys, "385"))
        if index < last:
            # Named for its neighbours, so that a board with other layers does not inherit its thickness.
            name = f"{copper.name} to {board.coppers[index + 1].name}"
            keys = {"conductivity": MARK, "through_conductivity": MARK}
            lines.append(_layer(name, board.laminates[index], laminates[index], keys, "0.8 and 0.3 for FR-4"))
    return lines


def _layer(name: str, thickness: float | None, usual: float, keys: dict[str, str], conductivity: str) -> str:
    layer = {"name": name, "thickness": metres(thickness) if thickness else MARK} | keys
    typical = conductivity if thickness else f"{_flow(metres(usual))} thick, and {conductivity}"
    return f"{_flow(layer)}  # typically {typical}"


def _usual_laminates(total: float, number: int) -> list[float]:
    """Four layers have a thick core, and other stacks are about even."""
    if number == 3 and total > 3 * _USUAL_PREPREG:
        return [_USUAL_PREPREG, round(total - 2 * _USUAL_PREPREG, 2), _USUAL_PREPREG]
    return [max(round(total / number, 2), 0.05)] * number


def _flow(value: Any) -> str:
    """As YAML on one line, with numbers that both versions of YAML read as numbers."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if not isinstance(value, str):
        return np.format_float_positional(value, trim="-")
    is_keyword = re.fullmatch(r"(?i)true|false|null|yes|no|on|off", value)
    is_plain = re.fullmatch(r"[A-Za-z][\w. ]*\w", value) and not is_keyword
    return value if is_plain else json.dumps(printable(value), ensure_ascii=False)
