"""The numeric matrices of a MATLAB level 5 file.

scipy.io.loadmat trusts the type codes and sizes in the file, so a damaged one can crash the interpreter. Nor can
it bound what a compressed matrix unpacks to, which the limits on input promise.
"""

import math
import struct
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from pimcqr.errors import InputError
from pimcqr.io.tables.formats import first_bytes
from pimcqr.io.tables.limits import refuse_above

MAX_MATRIX_BYTES = 2**28
_HEADER = 128
_MATRIX, _COMPRESSED, _COMPLEX = 14, 15, 0x800
_NUMERIC_CLASSES = range(6, 16)
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}


def is_mat(path: Path) -> bool:
    start = first_bytes(path)
    return start.startswith(b"MATLAB") and start[126:] in (b"IM", b"MI")


def read_mat(path: Path, names: Collection[str]) -> dict[str, np.ndarray]:
    """Those of the named variables that are real, full matrices."""
    start = first_bytes(path)
    if not is_mat(path) or start.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path}: not a MATLAB file of version 5 to 7, or cut short. Save it again with `save -v7`.")
    order = "<" if start.endswith(b"IM") else ">"
    found: dict[str, np.ndarray] = {}
    try:
        for kind, body in _elements(memoryview(path.read_bytes())[_HEADER:], order):
            if kind == _COMPRESSED:
                unpacker = zlib.decompressobj()
                unpacked = unpacker.decompress(body, MAX_MATRIX_BYTES + 1)
                refuse_above(MAX_MATRIX_BYTES, len(unpacked), "bytes in a matrix", path)
                if not unpacker.eof:
                    raise ValueError("a compressed matrix is incomplete")
                kind, body = next(_elements(memoryview(unpacked), order))
            if kind == _MATRIX and body:
                found |= _matrix(body, order, names)
    except InputError:
        raise
    except (ValueError, KeyError, StopIteration, struct.error, zlib.error):
        raise InputError(f"{path}: the MATLAB file is damaged or cut short. Save or copy it again.") from None
    return found


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    while data:
        kind, size = struct.unpack_from(order + "II", data)
        if kind >> 16:  # up to four bytes are packed into the tag
            yield kind & 0xFFFF, data[4 : 4 + min(kind >> 16, 4)]
            data = data[8:]
        elif not kind or size > len(data) - 8:
            raise ValueError("an element overruns the file")
        else:
            yield kind, data[8 : 8 + size]
            data = data[8 + size + (0 if kind == _COMPRESSED else -size % 8) :]


def _matrix(body: memoryview, order: str, names: Collection[str]) -> dict[str, np.ndarray]:
    parts = _elements(body, order)
    (flags,) = struct.unpack_from(order + "I", next(parts)[1])
    if flags & 0xFF not in _NUMERIC_CLASSES or flags & _COMPLEX:
        return {}
    shape = np.frombuffer(next(parts)[1], order + "u4")[:32].tolist()
    name = bytes(next(parts)[1]).decode("latin-1")
    if name not in names:
        return {}
    kind, data = next(parts)
    values = np.frombuffer(data, order + _TYPES[kind])
    if math.prod(shape) != values.size:
        raise ValueError("a matrix is not of its stated size")
    return {name: values.reshape(shape, order="F")}
