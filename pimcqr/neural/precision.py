"""Where the networks may use number formats that are faster and less precise than float32."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import torch

_MIN_MIXED_WIDTH = 32  # a narrower network is limited by kernel launches, to which the casts would add


def has_bfloat16(device: torch.device) -> bool:
    """Return whether `device` computes in bfloat16 natively."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    # Without these instructions bfloat16 is emulated, and slower than single precision.
    is_supported = getattr(torch.cpu, "_is_avx512_bf16_supported", None)
    return is_supported is not None and bool(is_supported())


def select_training_precision(device: torch.device, width: int, is_centred: bool) -> AbstractContextManager[Any]:
    """Return a context that runs a training step's forward pass in bfloat16, where its 8 bits are enough.

    They are for a centred network, which works on deviations from the mean. They would round a whole field to 0.2 K.
    """
    is_mixed = device.type == "cuda" and is_centred and width >= _MIN_MIXED_WIDTH and torch.is_grad_enabled()
    return torch.autocast("cuda", torch.bfloat16) if is_mixed and has_bfloat16(device) else nullcontext()


@contextmanager
def select_prediction_precision(is_centred: bool) -> Iterator[None]:
    """Keep a GPU from rounding convolutions to TF32, whose 11 bits suffice for deviations but not for whole fields."""
    allows_tf32 = torch.backends.cudnn.allow_tf32
    torch.backends.cudnn.allow_tf32 = allows_tf32 and is_centred
    try:
        yield
    finally:
        torch.backends.cudnn.allow_tf32 = allows_tf32
