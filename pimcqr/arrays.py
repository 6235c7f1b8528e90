"""Array operations for code that runs on NumPy arrays and on torch tensors alike, by the array API.

Models keep their constants as NumPy arrays. A function converts each constant to the library and the device of its
argument with `convert_like`, which costs nothing on NumPy. This module never imports torch.
"""

from typing import Any, TypeAlias

import numpy as np
from array_api_compat import array_namespace, is_torch_array
from scipy import special

Array: TypeAlias = Any  # a NumPy array or a torch tensor


def get_namespace(array: Array) -> Any:
    """Return the array API namespace of `array`."""
    return array_namespace(array) if is_torch_array(array) else np


def get_special_functions(array: Array) -> Any:
    """Return the module whose `ndtr`, `ndtri` and `log_ndtr` accept `array`. The array API has none of the three."""
    return array_namespace(array).special if is_torch_array(array) else special


def is_on_gpu(array: Array) -> bool:
    """Return whether `array` is in a GPU's memory."""
    return is_torch_array(array) and array.is_cuda


def convert_like(values: Array, reference: Array) -> Array:
    """Return `values` in the library and on the device of `reference`, with the data type unchanged."""
    if not is_torch_array(reference):
        return to_numpy(values)
    if is_torch_array(values):
        return values.to(reference.device)
    tensor = array_namespace(reference).asarray(np.asarray(values, order="C"), device="cpu", copy=True)
    return tensor.to(reference.device, non_blocking=True)  # a blocking copy would wait for all the queued kernels


def to_numpy(array: Array) -> np.ndarray:
    """Return `array` as a NumPy array, copying it from the device if necessary."""
    return array.cpu().numpy() if is_torch_array(array) else array


def to_float32(array: Array) -> Array:
    """Return `array` in single precision, without a copy if it already is."""
    xp = get_namespace(array)
    return xp.asarray(array, dtype=xp.float32)


def to_float64(array: Array) -> Array:
    """Return `array` in double precision, without a copy if it already is."""
    xp = get_namespace(array)
    return xp.asarray(array, dtype=xp.float64)


def apply_matrix(rows: Array, matrix: np.ndarray) -> Array:
    """Return `rows @ matrix` for a constant `matrix`, in the wider of the two precisions."""
    return get_namespace(rows).matmul(rows, convert_like(matrix, rows))
