"""Determine which copper layers a drill file's holes join, from its header or name and from the pads at its holes."""

import re
from pathlib import Path

import numpy as np

from pimcqr.errors import InputError
from pimcqr.io.pcb.board import Hole
from pimcqr.io.pcb.gerber.alignment import find_matches
from pimcqr.io.pcb.gerber.roles import BOTTOM_ALIASES, RENAMING, read_header, split_words
from pimcqr.listing import listed

MAX_VIA_DRILL = 0.65  # mm; a lead needs more

Span = tuple[int, int]  # the first and last copper layers, from 0 at the top

# Matched against the words of a name. `l 1 2` is also a pair.
_LAYER_NAME = r"(top|front|f cu|bottom|bot|back|b cu|(?:(?:inner|in|mid)(?: layer)?|l|layer) \d\d?)(?: layer| cu)?"
_NAMED_PAIR = re.compile(rf"\b{_LAYER_NAME}(?: to)? {_LAYER_NAME}\b|\b(l \d\d?)(?: to)? (\d\d?)\b")
_NUMBERED_PAIR = re.compile(r"(?<!\d)(\d\d?)(?:[-_ ]|[-_ ]?to[-_ ]?)(\d\d?)\D*$", re.IGNORECASE)
_EAGLE_PAIR = re.compile(r"\.([01]\d)([01]\d)$")  # board.drd.0215
# What precedes two numbers that are a revision or a date. After a year of two digits, a month has two as well.
_VERSION_OR_DATE = re.compile(
    r"(?:\b|_)(?:(?:r|rev|revision|v|ver|version|(?:19|20)\d\d)[-_. ]?\d|\d\d[-_. ]\d\d)\d?$", re.IGNORECASE
)
_BLIND = re.compile(r"blind|buried|laser|(?:micro|\bu|µ)[-_ ]?via|\.tx\d+$", re.IGNORECASE)


def assign_spans(
    holes_by_file: dict[Path, list[Hole]],
    copper_paths: list[Path],
    pad_centres: list[np.ndarray],
    drill_pairs: dict[str, list[str]],
) -> tuple[list[Hole], list[str]]:
    """Return the holes with their spans, and warnings. `pad_centres` has an array of points for each copper layer."""
    through = (0, len(copper_paths) - 1)
    plated_paths = [path for path, holes in holes_by_file.items() if any(hole.plated is not False for hole in holes)]
    result, warnings = [], []
    for path, holes in holes_by_file.items():
        if path not in plated_paths:
            result += holes
            continue
        centres = np.array([hole.centre for hole in holes])
        has_pad = np.column_stack([find_matches(centres, layer) for layer in pad_centres])
        span = _read_stated_span(path, copper_paths, drill_pairs)
        if span is None:
            has_outer_pads = has_pad[:, through].all(axis=1).mean() > 0.5
            span = _parse_name(path, len(copper_paths), has_outer_pads, is_only_file=len(plated_paths) == 1)
            if span != through and has_outer_pads:
                warnings.append(
                    f"{path}: is read as joining layers {span[0] + 1} to {span[1] + 1}, as its name says, though its "
                    "holes have pads on both outer layers. If they are through holes, rename it."
                )
        spans = [_trim_span(span, hole, layers) for hole, layers in zip(holes, has_pad, strict=True)]
        if trimmed_count := sum(trimmed != span for trimmed in spans):
            warnings.append(
                f"{path}: {trimmed_count:,} vias have no pad on an outer layer, so each is read as blind or buried, "
                "from its first pad to its last. Check them in vias.csv."
            )
        result += [hole._replace(span=trimmed) for hole, trimmed in zip(holes, spans, strict=True)]
    return result, warnings


def _read_stated_span(path: Path, copper_paths: list[Path], drill_pairs: dict[str, list[str]]) -> Span | None:
    """Return the span from X2's FileFunction or from Altium's .LDP file."""
    if match := re.search(r"FileFunction,\w+,(\d{1,3}),(\d{1,3})", read_header(path)):
        return _convert_layer_numbers(path, int(match[1]), int(match[2]), len(copper_paths))
    layers = drill_pairs.get(path.name.lower())
    suffixes = [copper_path.suffix[1:].lower() for copper_path in copper_paths]
    if not layers or "gtl" not in suffixes:
        return None
    if missing := [layer for layer in layers if layer not in suffixes]:
        raise InputError(
            f"{path}: the .LDP file lists its copper layers {listed(missing)}, which have no files. Add them."
        )
    return min(map(suffixes.index, layers)), max(map(suffixes.index, layers))


def _parse_name(path: Path, layer_count: int, has_outer_pads: bool, is_only_file: bool) -> Span:
    """Return the span in the name of `path`. Two numbers may instead be a revision or a date."""
    through = (0, layer_count - 1)
    if match := _NAMED_PAIR.search(split_words(path.stem)):
        first, last = (_parse_layer_name(path, name, layer_count) for name in match.groups() if name)
        if first != last:
            return _convert_layer_numbers(path, first, last, layer_count, max(first, last) > max(layer_count, 12))
    if match := _EAGLE_PAIR.search(path.name):
        return _convert_layer_numbers(path, int(match[1]), int(match[2]), layer_count, counts_from_16=True)
    if match := _NUMBERED_PAIR.search(path.stem):
        first, last = int(match[1]), int(match[2])
        is_version = _VERSION_OR_DATE.search(path.stem[: match.end(1)])
        states_layer_count = first == 1 and last >= layer_count and last % 2 == 0
        is_partial = 1 <= first < last and (last <= layer_count or last in range(9, 17))
        # A board with blind vias also has through holes, so a single file holds those.
        if not is_version and (states_layer_count or (is_partial and not is_only_file)):
            return _convert_layer_numbers(path, first, last, layer_count, counts_from_16=last > max(layer_count, 12))
    if _BLIND.search(path.name) and has_outer_pads:
        raise InputError(
            f"{path}: holds blind or buried vias, but does not say between which layers. Append their numbers to its "
            "name, with 1 for the top, as in board-1-2.drl."
        )
    return through


def _parse_layer_name(path: Path, name: str, layer_count: int) -> int:
    """Return the number of the layer `name`, with 1 for the top."""
    if not name[-1].isdigit():
        return 1 if name in ("top", "front", "f cu") else layer_count
    number = int(name.split()[-1])
    if not name.startswith(("in", "mid")):
        return number
    if number > layer_count - 2:
        raise InputError(f"{path}: drills to inner layer {number}, which has no file. Add it. {RENAMING}.")
    return number + 1


def _convert_layer_numbers(path: Path, first: int, last: int, layer_count: int, counts_from_16: bool = False) -> Span:
    """Convert layer numbers to indices. With `counts_from_16`, as in Eagle, 15 is the layer above the bottom."""
    indices = []
    for number in sorted((first, last)):
        if number in BOTTOM_ALIASES and number > layer_count:
            number = layer_count
        elif counts_from_16 and 8 < number < 16:
            number += layer_count - 16
        indices.append(number - 1)
    if not 0 <= indices[0] < indices[1] < layer_count:
        raise InputError(
            f"{path}: drills from layer {first} to {last}, but there are files for {layer_count} copper layers. Add "
            "those that are missing, or rename this file if those numbers in its name are not layers."
        )
    return indices[0], indices[1]


def _trim_span(span: Span, hole: Hole, has_pad: np.ndarray) -> Span:
    """Shorten a via that has no pad on an outer layer of `span`. Inner layers often omit unused pads."""
    first, last = span
    bottom = len(has_pad) - 1
    layers = (first + np.flatnonzero(has_pad[first : last + 1])).tolist()
    if bottom == 1 or hole.drill > MAX_VIA_DRILL or hole.start != hole.end or hole.plated is False or not layers:
        return span
    if first == 0:
        first = min(layers[0], last - 1)
    if last == bottom:
        last = max(layers[-1], first + 1)
    return first, last
