"""The scale on which an agent is shown positions."""

from typing import Any, NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.tensors import is_tensor


class Frame(NamedTuple):
    """The smallest cube that holds a scene: its `centre` (3,), and half its side as the `scale`. In metres."""

    centre: Array
    scale: float

    @classmethod
    def around(cls, points: Array) -> "Frame":
        """For `points` (any, 3)."""
        low, high = points.min(axis=0), points.max(axis=0)
        return cls((low + high) / 2, float((high - low).max() / 2))

    def scaled(self, metres: Any) -> Any:
        """Positions (..., 3), arrays or tensors, as numbers that are in [-1, 1] inside the cube."""
        return (metres - beside(self.centre, metres)) / self.scale

    def metres(self, scaled: Any) -> Any:
        """The inverse of `scaled`."""
        return scaled * self.scale + beside(self.centre, scaled)


def beside(values: Any, other: Any) -> Any:
    """Real constants as an array, or as a tensor of the precision and device of `other` if that is one."""
    return other.new_tensor(values) if is_tensor(other) else np.asarray(values)
