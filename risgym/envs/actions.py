"""How an action sets the phases, and which action sets given phases."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium import spaces

from risgym.angles import nearest_index, wrap
from risgym.checks import Array
from risgym.elements.base import Element
from risgym.jit import kernel


class Actions(ABC):
    """One meaning of an action, for a surface of `n_elements`. Arrays are (B, N)."""

    def __init__(self, element: Element, n_elements: int) -> None:
        self.element, self.n_elements = element, n_elements
        self._reaches_all = element.arc is None and element.states is None

    def space(self) -> spaces.Space[Any]:
        """A new action space for one environment."""
        return spaces.Box(-1, 1, (self.n_elements,), np.float32)

    @abstractmethod
    def decode(self, action: Array, current: Array) -> Array:
        """The reachable phases that a finite `action` sets, from the `current` ones."""

    @abstractmethod
    def encode(self, theta: Array, current: Array) -> Array:
        """The action that sets the reachable phases `theta`, from the `current` ones."""

    def _turn(self, start: Array, reach: float, action: Array) -> Array:
        theta = _turned(start, reach, action)
        return theta if self._reaches_all else self.element._nearest(theta)


@kernel
def _turned(start: Array, reach: float, action: Array) -> Array:
    """start + reach * action, with the action clipped to its box. `start` is (B, N), or (1, N) for all members."""
    theta = np.empty_like(action)
    for b in range(len(action)):
        row = min(b, len(start) - 1)
        for n in range(action.shape[1]):
            theta[b, n] = wrap(start[row, n] + reach * min(max(action[b, n], -1.0), 1.0))
    return theta


class Absolute(Actions):
    """theta = peak + pi a, so that good phases, which cluster at the peak, are far from the box's edges.

    On an arc, with `span_arc`, the box spans the reachable phases instead.
    """

    def __init__(self, element: Element, n_elements: int, span_arc: bool = True) -> None:
        super().__init__(element, n_elements)
        centre, self._reach = element.peak_phase, np.pi
        if element.arc and span_arc:
            low, high = element.arc
            centre, self._reach = (low + high) / 2, (high - low) / 2
        self._centre = np.full((1, n_elements), centre)

    def decode(self, action: Array, current: Array) -> Array:
        return self._turn(self._centre, self._reach, action)

    def encode(self, theta: Array, current: Array) -> Array:
        return (wrap(theta - self._centre) / self._reach).clip(-1, 1).astype(np.float32)


class Increment(Actions):
    """theta <- theta + pi a."""

    def decode(self, action: Array, current: Array) -> Array:
        return self._turn(current, np.pi, action)

    def encode(self, theta: Array, current: Array) -> Array:
        return (wrap(theta - current) / np.pi).astype(np.float32)


class Discrete(Actions):
    """Each entry is the index of a state, counted upward from -pi."""

    def __init__(self, element: Element, n_elements: int) -> None:
        super().__init__(element, n_elements)
        self._states = np.asarray(element.states)

    def space(self) -> spaces.Space[Any]:
        return spaces.MultiDiscrete(np.full(self.n_elements, len(self._states)))

    def decode(self, action: Array, current: Array) -> Array:
        index = action.clip(0, len(self._states) - 1).astype(np.intp)
        if (wrong := index != action).any():
            raise ValueError(f"action must hold integers from 0 to {len(self._states) - 1}, got {action[wrong][0]:g}")
        return self._states[index]

    def encode(self, theta: Array, current: Array) -> Array:
        return nearest_index(self._states, theta)


ACTIONS: dict[str, type[Actions]] = {"absolute": Absolute, "increment": Increment, "discrete": Discrete}
