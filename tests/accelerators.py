"""Torch devices for the tests, and a way to make CPU tensors as strict as a GPU's."""

from contextlib import contextmanager

import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode

requires_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="torch finds no CUDA GPU")
DEVICES = ["cpu", pytest.param("cuda", marks=requires_gpu)]


class _RejectNumPyOperands(TorchFunctionMode):
    def __torch_function__(self, function, types, args=(), kwargs=None):
        assert function is not torch.Tensor.__array__, "a tensor was passed to NumPy"
        if function not in (torch.asarray, torch.tensor):
            operands = [item for arg in args for item in (arg if isinstance(arg, list | tuple) else [arg])]
            assert not any(isinstance(operand, np.ndarray) for operand in operands), f"{function} got a NumPy array"
        return function(*args, **(kwargs or {}))


@contextmanager
def enforce_explicit_devices():
    """Fail wherever a GPU would: on a tensor that meets a NumPy array, or that is created with no device.

    Such a tensor goes to the `meta` device, which cannot be combined with any other.
    """
    with torch.device("meta"), _RejectNumPyOperands():
        yield
