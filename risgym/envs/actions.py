"""How an action sets the phases, and which action sets given phases."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium import spaces

from risgym.angles import TURN, nearest_index, wrap
from risgym.checks import Array
from risgym.elements.base import Element
from risgym.envs.codebook import Codebook
from risgym.jit import kernel
from risgym.tensors import is_tensor


class Actions(ABC):
    """The map between the part "phases" of an action and the phases in radians. Arrays are (B, N).

    Args:
        element: The phases that can be reached.
        n_elements: N, the number of phases.

    Attributes:
        reach: The radians by which a unit of the action turns a phase.
        relative: Whether it turns the current phase.
    """

    reach: float = np.pi
    relative = False

    def __init__(self, element: Element, n_elements: int) -> None:
        self.element = element
        self.n_elements = n_elements
        self._reaches_all = element.arc is None and element.states is None

    def space(self) -> spaces.Space[Any]:
        """A new action space for one environment."""
        return spaces.Box(-1, 1, (self.n_elements,), np.float32)

    @abstractmethod
    def decode(self, action: Array, current: Array) -> Array:
        """The reachable phases that a finite `action` sets, from the `current` ones."""

    @abstractmethod
    def encode(self, theta: Any, current: Any) -> Any:
        """The action that sets the phases `theta` (..., N), from the `current` ones. They may be tensors."""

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


def _as_fraction(turn: Any, reach: float) -> Any:
    """`turn`, the short way round, as a fraction of `reach`."""
    if is_tensor(turn):
        return (((turn + np.pi) % TURN - np.pi) / reach).clip(-1, 1)
    return (wrap(turn) / reach).clip(-1, 1).astype(np.float32)


class Absolute(Actions):
    """theta = peak + pi a, so that good phases, which cluster at the peak, are far from the box's edges.

    On an arc, with `span_arc`, the box spans the reachable phases instead.
    """

    def __init__(self, element: Element, n_elements: int, span_arc: bool = True) -> None:
        super().__init__(element, n_elements)
        self.centre = element.peak_phase
        self.reach = np.pi
        if element.arc and span_arc:
            low, high = element.arc
            self.centre = (low + high) / 2
            self.reach = (high - low) / 2
        self._centre = np.full((1, n_elements), self.centre)

    def decode(self, action: Array, current: Array) -> Array:
        return self._turn(self._centre, self.reach, action)

    def encode(self, theta: Any, current: Any) -> Any:
        return _as_fraction(theta - self.centre, self.reach)


class Increment(Actions):
    """theta <- theta + pi a."""

    relative = True

    def decode(self, action: Array, current: Array) -> Array:
        return self._turn(current, np.pi, action)

    def encode(self, theta: Any, current: Any) -> Any:
        return _as_fraction(theta - current, np.pi)


class Discrete(Actions):
    """Each entry is the index of a state, counted upward from -pi."""

    def __init__(self, element: Element, n_elements: int) -> None:
        super().__init__(element, n_elements)
        self._states = np.asarray(element.states)
        self.reach = TURN / len(self._states)

    def space(self) -> spaces.Space[Any]:
        return spaces.MultiDiscrete(np.full(self.n_elements, len(self._states)))

    def decode(self, action: Array, current: Array) -> Array:
        return self._states[_indices(action, len(self._states))]

    def encode(self, theta: Any, current: Any) -> Any:
        if not is_tensor(theta):
            return nearest_index(self._states, theta)
        index = theta.new_tensor(nearest_index(self._states, theta.detach().cpu().double().numpy()))
        return index + (theta - theta.detach()) / self.reach  # whole numbers, with a straight-through gradient


class CodebookIndex(Actions):
    """The action is the number of one of a codebook's patterns. Here it is an array (B, 1)."""

    def __init__(self, element: Element, codebook: Codebook) -> None:
        super().__init__(element, codebook.phases.shape[1])
        self._codebook = codebook

    def space(self) -> spaces.Space[Any]:
        return spaces.Discrete(len(self._codebook))

    def decode(self, action: Array, current: Array) -> Array:
        return self._codebook.phases[_indices(action[:, 0], len(self._codebook))]

    def encode(self, theta: Any, current: Any) -> Any:
        return self._codebook.likeness(theta).argmax(axis=-1)[..., None]


def _indices(action: Array, count: int) -> Array:
    index = action.clip(0, count - 1).astype(np.intp)
    if (wrong := index != action).any():
        raise ValueError(f"action must hold integers from 0 to {count - 1}, got {action[wrong][0]:g}")
    return index


ACTIONS: dict[str, Any] = {
    "absolute": Absolute,
    "increment": Increment,
    "discrete": Discrete,
    "codebook": CodebookIndex,
}
