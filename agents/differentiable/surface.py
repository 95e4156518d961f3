"""An element's reflection in torch. Its value and its derivative come from the element itself, whatever its kind."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from risgym.checks import Array
from risgym.elements.base import Element


def coefficients(element: Element, curve: Element, theta: Array, turn: Tensor) -> Tensor:
    """The coefficients of `element` at its reachable phases `theta`, whose gradient is that of the radians `turn`.

    The derivative is that of the `curve` on which `theta` lies. Discrete states have none, so their sizes are held.
    """
    x = element._coefficient(theta)
    return _Reflection.apply(turn, x, lambda: curve._slope(theta) if curve.states is None else 1j * x)


class _Reflection(torch.autograd.Function):
    """Given values, whose derivative in `turn` is found only if a gradient asks for it."""

    @staticmethod
    def forward(ctx: Any, turn: Tensor, x: Array, derivative: Callable[[], Array]) -> Tensor:
        ctx.derivative = derivative
        return torch.from_numpy(x).to(turn.device, turn.dtype.to_complex())

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor, None, None]:
        return (upstream * torch.from_numpy(ctx.derivative().conj()).to(upstream)).real, None, None
