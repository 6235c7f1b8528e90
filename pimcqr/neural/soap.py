"""SOAP: Adam in the eigenbasis of Shampoo's preconditioner (Vyas and others, arXiv:2409.11321).

The losses are far stiffer in some combinations of channels than in others, which Adam alone cannot see.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import torch

_STEPS_PER_BASIS = 20
_MOMENTUM, _MEMORY = 0.95, 0.99
_TINY = 1e-12

State = dict[str, torch.Tensor]


class Soap(torch.optim.Optimizer):
    """A kernel is taken as `[outputs, inputs, taps]`, with a basis for each axis. Other parameters get plain Adam."""

    def __init__(self, parameters: Iterable[torch.Tensor]) -> None:
        super().__init__(parameters, {"lr": 0.0})
        # Those of one shape are stacked, since on a small network the calls cost more than the arithmetic.
        self._alike = defaultdict(list)
        for parameter in self.param_groups[0]["params"]:
            self._alike[parameter.shape].append(parameter)

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for shape, parameters in self._alike.items():
            gradients = torch.stack([parameter.grad for parameter in parameters])
            moves = _moves(self.state[parameters[0]], gradients.flatten(3) if len(shape) == 4 else gradients)
            for parameter, move in zip(parameters, moves.view_as(gradients), strict=True):
                parameter.sub_(move, alpha=self.param_groups[0]["lr"])


def _moves(state: State, gradients: torch.Tensor) -> torch.Tensor:
    if not state:
        state.update(step=torch.zeros(()), mean=torch.zeros_like(gradients), square=torch.zeros_like(gradients))
    step = int(state["step"].add_(1))
    are_kernels = gradients.dim() == 4
    bases = [_basis(state, gradients, axis, step) for axis in (1, 2, 3)] if are_kernels else []
    state["mean"].lerp_(gradients, 1 - _MOMENTUM)
    state["square"].lerp_(_rotated(gradients, bases).square(), 1 - _MEMORY)
    moves = _rotated(state["mean"], bases) / state["square"].sqrt().add_(_TINY)
    moves *= (1 - _MEMORY**step) ** 0.5 / (1 - _MOMENTUM**step)
    # In a direction that no gradient has had yet, this is a ratio of rounding errors.
    return _rotated(moves.clamp_(-1, 1), [basis.mT for basis in bases])


def _basis(state: State, gradients: torch.Tensor, axis: int, step: int) -> torch.Tensor:
    """The eigenvectors, as columns, of the gradient's running covariance along this axis. They change slowly."""
    rows = gradients.movedim(axis, 1).flatten(2)
    if step == 1:
        state[f"covariance{axis}"] = rows.new_zeros(*rows.shape[:2], rows.shape[1])
    covariance = state[f"covariance{axis}"].baddbmm_(rows, rows.mT, beta=_MEMORY, alpha=1 - _MEMORY)
    if step % _STEPS_PER_BASIS == 1:
        # A diverged run goes on for a few steps before it is stopped, and `eigh` would raise on its covariance.
        basis = torch.linalg.eigh(covariance.nan_to_num(0, 0, 0).double())[1].float().contiguous()
        # The squares follow the basis, or a direction that had none would take an enormous step.
        shares = (state.get(f"basis{axis}", basis).mT @ basis).square()
        squares = torch.einsum("nabi,nij->nabj", state["square"].movedim(axis, -1), shares)
        state["square"], state[f"basis{axis}"] = squares.movedim(-1, axis).contiguous(), basis
    return state[f"basis{axis}"]


def _rotated(kernels: torch.Tensor, bases: list[torch.Tensor]) -> torch.Tensor:
    """`[n, outputs, inputs, taps]`, in these bases. Each product moves the axis that it rotates to the end."""
    for basis in bases:
        kernels = (kernels.flatten(2).mT @ basis).unflatten(1, kernels.shape[2:])
    return kernels
