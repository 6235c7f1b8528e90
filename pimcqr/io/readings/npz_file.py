"""Read NumPy archives, without pickle and within the size limit."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pimcqr.errors import InputError
from pimcqr.io.tables.formats import first_bytes
from pimcqr.io.tables.limits import MAX_BYTES, refuse_above


def is_npz(path: Path) -> bool:
    start = first_bytes(path)
    return start.startswith(b"PK") and (path.suffix.lower() == ".npz" or b".npy" in start)


def read_npz(path: Path, required: str, optional: Sequence[str] = ()) -> tuple[dict[str, np.ndarray], str | None]:
    """Return the `required` array and any of the `optional` ones by name, and the archive's `unit` if it has one."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            names = [name for name in (required, *optional, "unit") if name in archive.files]
            if required not in names:
                raise InputError(
                    f"{path}: has no array named {required}, only {', '.join(archive.files[:10]) or 'nothing'}. "
                    f"Save it with numpy.savez(file, {required}=…)."
                )
            for name in names:
                refuse_above(MAX_BYTES, archive.zip.getinfo(f"{name}.npy").file_size, f"bytes in `{name}`", path)
            arrays = {name: np.asarray(archive[name]) for name in names}
            unit = str(arrays.pop("unit").item()) if "unit" in arrays else None
    except InputError:
        raise
    except Exception as error:  # a damaged archive can fail anywhere in zipfile, zlib or NumPy's header parser
        raise InputError(
            f"{path}: not a readable npz file; it may be cut short ({error}). Save it again, with plain arrays."
        ) from None
    for name, array in arrays.items():
        if array.dtype.kind not in "fiu":
            raise InputError(f"{path}: `{name}` holds {array.dtype} values. Save it as a plain array of numbers.")
        refuse_above(MAX_BYTES, 4 * array.size, f"bytes in `{name}`", path)
    return arrays, unit
