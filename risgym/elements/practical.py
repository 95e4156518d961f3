"""The phase-dependent amplitude model of Abeywickrama, Zhang and Yuen, which the paper adopts."""

import cmath
import math
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from risgym import checks
from risgym.angles import TURN, phasor, wrap
from risgym.checks import Array
from risgym.elements.base import Element
from risgym.jit import kernel

MAX_GAMMA = 100.0


@dataclass(frozen=True)
class PracticalElement(Element):
    """alpha(theta) = (1 - alpha_min) ((sin(theta - phi) + 1) / 2)^gamma + alpha_min, over the whole circle.

    Attributes:
        alpha_min: The lowest amplitude, 0 to 1. With 1 the element is ideal.
        phi: Radians; the amplitude peaks at phi + pi / 2.
        gamma: Steepness of the fall away from the peak, at least 0.
    """

    alpha_min: float = 0.2
    phi: float = 0.43 * math.pi
    gamma: float = 1.6

    def __post_init__(self) -> None:
        for name, low, high in (("alpha_min", 0.0, 1.0), ("phi", -TURN, TURN), ("gamma", 0.0, MAX_GAMMA)):
            object.__setattr__(self, name, checks.number(name, getattr(self, name), low, high))

    @cached_property
    def peak_phase(self) -> float:
        return float(wrap(self.phi + np.pi / 2))

    def to_dict(self) -> dict[str, Any]:
        return {"type": "practical", **asdict(self)}

    def _knots(self) -> Array:
        return wrap(self.peak_phase + np.array([0, np.pi]))

    def _amplitude(self, theta: Array) -> Array:
        return self._polar(theta)[0]

    def _coefficient(self, theta: Array) -> Array:
        amplitude, unit = self._polar(theta)
        return amplitude * unit

    def _slope(self, theta: Array) -> Array:
        amplitude, unit = self._polar(theta)
        turned = unit * np.exp(-1j * self.phi)
        level = 1 + turned.imag  # where it is zero the amplitude is at its lowest, and flat or at a cusp
        rise = self.gamma * (amplitude - self.alpha_min) * turned.real / np.where(level > 1e-15, level, np.inf)
        return (rise + 1j * amplitude) * unit

    def _polar(self, theta: Array) -> tuple[Array, Array]:
        unit, level = np.empty(theta.shape, complex), np.empty(theta.shape)
        _fill(theta.ravel(), cmath.exp(-1j * self.phi), unit.ravel(), level.ravel())
        return (1 - self.alpha_min) * level**self.gamma + self.alpha_min, unit  # NumPy's power vectorises


@kernel
def _fill(theta: Array, back: complex, unit: Array, level: Array) -> None:
    """unit <- exp(j theta) and level <- (sin(theta - phi) + 1) / 2, given back = exp(-j phi)."""
    for n in range(len(theta)):
        value = phasor(theta[n])
        unit[n] = value
        level[n] = min(max(((value * back).imag + 1) / 2, 0.0), 1.0)
