"""Whatever depends on an element's setting, as a differentiable function of its coefficient at the carrier."""

import numpy as np

from risgym.angles import TURN
from risgym.checks import Array
from risgym.elements.base import Element
from risgym.tensors import Tensor, precise, torch

_POINTS = 2048


class ByPhase:
    """Values (..., T) at rising `phases` (T,), and linear between them round the circle."""

    def __init__(self, phases: Array, values: Array) -> None:
        phases, values = np.append(phases, phases[0] + TURN), np.concatenate([values, values[..., :1]], axis=-1)
        slopes = np.diff(values) / np.maximum(np.diff(phases), 1e-12)
        self._phases, self._values, self._slopes = (precise(part.T.copy()) for part in (phases[:-1], values, slopes))

    def __call__(self, x: Tensor) -> Tensor:
        """(B, n, ...) at the phases of x (B, n)."""
        first = self._phases[0] - 1e-9  # so that rounding does not take the first phase a whole turn on
        theta = first + (x.angle() - first) % TURN
        below = (torch.searchsorted(self._phases, theta.detach().contiguous(), right=True) - 1).clip(0)
        past = (theta - self._phases[below]).reshape(x.shape + (1,) * (self._values.ndim - 1))
        return self._values[below] + self._slopes[below] * past


def dispersion(element: Element, offsets_hz: Array) -> ByPhase | None:
    """Each subcarrier's coefficient over the carrier's, or None where they are all the same."""
    if len(offsets_hz) == 1 or not element.dispersive:
        return None
    x = element.coefficient(phases := element.grid(_POINTS if len(offsets_hz) <= 512 else _POINTS // 4))
    return ByPhase(phases, element._across(element.nearest(phases), offsets_hz) / np.where(x == 0, 1, x))
