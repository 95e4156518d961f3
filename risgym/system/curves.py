"""Whatever depends on an element's setting, as a differentiable function of its coefficient at the carrier."""

from typing import Any

import numpy as np

from risgym.angles import TURN
from risgym.checks import Array
from risgym.elements.base import Element
from risgym.tensors import host, library, like

_POINTS = 2048


class ByPhase:
    """Values (..., T) at rising `phases` (T,), and linear between them round the circle."""

    def __init__(self, phases: Array, values: Array) -> None:
        steps = np.diff(phases, append=phases[0] + TURN)
        slopes = (np.roll(values, -1, axis=-1) - values) / np.maximum(steps, 1e-12)
        self._phases = np.array(phases)
        self._values = values.T.copy()
        self._slopes = slopes.T.copy()

    def __call__(self, x: Any) -> Any:
        """(B, n, ...) at the phases of x (B, n), an array or a tensor."""
        below, past = self._located(x)
        past = past.reshape(x.shape + (1,) * (self._values.ndim - 1))
        return like(self._values[below], x) + like(self._slopes[below], x) * past

    def derivative(self, x: Array) -> Array:
        """(B, n, ...) in the phase of x."""
        return self._slopes[self._located(x)[0]]

    def _located(self, x: Any) -> tuple[Array, Any]:
        """The index of the phase at or below that of x, and the angle from there."""
        first = float(self._phases[0]) - 1e-9  # so that rounding does not take the first phase a whole turn on
        theta = first + (library(x).angle(x) - first) % TURN
        below = (np.searchsorted(self._phases, host(theta), side="right") - 1).clip(0)
        return below, theta - like(self._phases[below], x)


def dispersion(element: Element, offsets_hz: Array) -> ByPhase | None:
    """Each subcarrier's coefficient over the carrier's, or None where they are all the same."""
    if len(offsets_hz) == 1 or not element.dispersive:
        return None
    phases = element.grid(_POINTS if len(offsets_hz) <= 512 else _POINTS // 4)
    x = element.coefficient(phases)
    return ByPhase(phases, element._across(element.nearest(phases), offsets_hz) / np.where(x == 0, 1, x))
