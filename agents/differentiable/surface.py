"""An element's reflection in torch. Its value and its slope come from the element itself, so every kind is served."""

import torch
from torch import Tensor

from risgym.checks import Array
from risgym.elements.base import Element


def host(values: Tensor) -> Array:
    """`values` as an array, without their gradient."""
    return values.detach().cpu().resolve_conj().numpy()


def coefficients(element: Element, curve: Element, theta: Array, turn: Tensor) -> Tensor:
    """The coefficients of `element` at its reachable phases `theta`, whose gradient is that of the radians `turn`.

    The slope is that of the `curve` on which `theta` lies. A table of states has none, so its amplitudes are held.
    """

    def own(values: Array) -> Tensor:
        return torch.from_numpy(values).to(turn.device, turn.dtype.to_complex())

    x = element._coefficient(theta)
    if not turn.requires_grad:
        return own(x)
    return own(x) + own(curve._slope(theta) if curve.states is None else 1j * x) * (turn - turn.detach())
