"""A run's own copy of its board's copper, vias, pads and cells, so that it needs no other file and can be moved."""

import io
import re
from typing import Any

import numpy as np

from pimcqr.io.study_file.layers import extract_board_tables, png_of, with_copper, with_paths
from pimcqr.pipeline.storage.store import Store
from pimcqr.study import Study
from pimcqr.study.bitmap import Bitmap

GEOMETRY = "geometry"
CELLS = f"{GEOMETRY}/cells.npz"


def with_own_paths(study: Study, document: dict[str, Any]) -> dict[str, Any]:
    """The study's keys, with the paths of the copper's copies within the folder."""
    return with_paths(document, {i: _name(layer.bitmap) for i, layer in enumerate(study.board.layers) if layer.bitmap})


def write_copper(store: Store, study: Study) -> None:
    """Any that an earlier study left goes."""
    bitmaps = {_name(layer.bitmap): layer.bitmap for layer in study.board.layers if layer.bitmap}
    for name, bitmap in bitmaps.items():
        if not store.exists(name) or _decoded(store.read(name)) != bitmap:
            store.write(name, png_of(bitmap))
    for name in store.names(GEOMETRY):
        if re.fullmatch(r"copper_[0-9a-f]{16}\.png", name) and f"{GEOMETRY}/{name}" not in bitmaps:
            store.remove(f"{GEOMETRY}/{name}")


def write_board_tables(store: Store, document: dict[str, Any]) -> dict[str, Any]:
    """Store the vias and pads as tables, which can be larger than a study file. Return `document` with the paths."""
    document, tables = extract_board_tables(document, GEOMETRY)
    for name, text in tables.items():
        store.write(name, text.encode())
    return document


def with_stored_copper(store: Store, study: Study) -> Study:
    """For a study from the manifest. Its paths become those of the folder where it now is."""
    study = with_copper(study, lambda name: _read(store, name))
    layers = tuple(
        layer.model_copy(update={"copper": store.path(_name(layer.bitmap))}) if layer.bitmap else layer
        for layer in study.board.layers
    )
    return study.model_copy(update={"board": study.board.model_copy(update={"layers": layers})}) if layers else study


def _name(bitmap: Bitmap) -> str:
    return f"{GEOMETRY}/copper_{bitmap.digest}.png"


def _read(store: Store, name: str) -> Bitmap:
    """Its name says what it should hold."""
    is_there = name.startswith(f"{GEOMETRY}/copper_") and ".." not in name and store.exists(name)
    if not is_there or (bitmap := _decoded(store.read(name))) is None or _name(bitmap) != name:
        raise store.damaged(name)
    return bitmap


def _decoded(content: bytes) -> Bitmap | None:
    from PIL import Image

    try:
        with Image.open(io.BytesIO(content), formats=["PNG"]) as image:
            return Bitmap.of(np.asarray(image.convert("L"))[::-1] > 0)
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        return None
