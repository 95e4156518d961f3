"""From a direction in the complex plane to the element's setting that lies furthest that way, and back."""

from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from agents.policies.pairs import Pair
from risgym import Element
from risgym.angles import TURN, wrap
from risgym.checks import Array
from risgym.tensors import is_tensor
from solvers.numerics.table import furthest, table_of

_ANGLES = 4096
_SMOOTHING = 64  # table entries on each side over which a slope is taken
_JUMP = 0.3  # radians; a larger step between neighbours crosses a gap in the curve, and has no slope
_SOFT = 0.03  # of a direction's mean power; a shorter direction turns too easily for its gradient to be of use


class Steering:
    """Tables over the angle of a direction. Angles, phases and coefficients are measured from the peak phase.

    Attributes:
        centre: The mean of the settings over all directions: 0 on an ideal element, and near 0.4 on the practical.
    """

    def __init__(self, element: Element) -> None:
        table, angles = table_of(element), np.arange(_ANGLES) * (TURN / _ANGLES)
        chosen = furthest(table, np.exp(1j * (angles + element.peak_phase)))
        phases = wrap(table.phases[chosen] - element.peak_phase)
        rises = wrap(np.roll(phases, -1) - phases)
        rises = np.where(np.abs(rises) < _JUMP, rises, 0)
        window = np.arange(_ANGLES)[:, None] + np.arange(-_SMOOTHING, _SMOOTHING)
        self._actions = (phases / np.pi).astype(np.float32)
        self._slopes = (rises[window % _ANGLES].mean(axis=1) * (_ANGLES / TURN / np.pi)).astype(np.float32)
        self._settings = (table.points[chosen] * np.exp(-1j * element.peak_phase)).astype(np.complex64)
        self.centre = complex(self._settings.mean())

        sums = np.zeros(len(table.points), complex)
        np.add.at(sums, chosen, np.exp(1j * angles))
        used = np.unique(chosen)
        by_phase = np.interp(angles, table.phases[used] - element.peak_phase, sums[used] / abs(sums[used]), period=TURN)
        normals = np.exp(1j * np.angle(by_phase))
        self._normals = Pair.of(normals).map(np.float32)

    def action(self, direction: Pair | Tensor) -> Tensor:
        """(B, N) absolute actions for complex directions of unit mean power. Their gradient is smoothed."""
        direction = Pair.of(direction)
        fixed = direction.detach()
        entry = _entry(fixed)
        action = _look_up(self._actions, entry)
        if not direction.real.requires_grad:
            return action
        gain = _look_up(self._slopes, entry) / (fixed.dot(fixed) + _SOFT)
        change = direction.cross(fixed * gain)  # which is 0, and has the gradient of the action
        return action + (change - change.detach())

    def setting(self, direction: Array) -> Array:
        """The reflection coefficient that each direction leads to."""
        return self._settings[_entry(Pair.of(direction))]

    def normal(self, x: Pair) -> Pair:
        """The unit direction that leads to each reflection coefficient of `x`."""
        entry = _entry(x)
        return self._normals.map(lambda table: _look_up(table, entry))


def _entry(z: Pair) -> Any:
    """The place of each angle in the tables. A negative one counts from the end."""
    place = (z.angle() * (_ANGLES / TURN)).round()
    return place.long() if is_tensor(place) else place.astype(np.intp)


def _look_up(table: Array, entry: Any) -> Any:
    return torch.from_numpy(table)[entry] if is_tensor(entry) else table[entry]


steering_of = lru_cache(maxsize=32)(Steering)
