"""Elements that miss the phase they are set to, by a fresh random error at each step."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from risgym import checks
from risgym.angles import TURN
from risgym.channels.streams import Generators, uniform
from risgym.checks import Array
from risgym.elements.base import Element

_LIMITS = {"uniform": math.pi, "von_mises": 1e12}
_NODES = 256
_SAMPLES = 4096


@dataclass(frozen=True)
class PhaseError:
    """Uniform within +-`size` radians, or von Mises with concentration `size`."""

    kind: str
    size: float

    @classmethod
    def from_table(cls, value: Any) -> "PhaseError":
        """Check the option's table."""
        if not isinstance(value, dict) or len(value) != 1:
            raise ValueError(f'phase_error must be {{"uniform": radians}} or {{"von_mises": kappa}}, got {value!r:.80}')
        ((kind, size),) = checks.table("phase_error", value, _LIMITS).items()
        return cls(kind, checks.number(f"phase_error {kind}", size, 0, _LIMITS[kind]))

    def to_dict(self) -> dict[str, float]:
        """The option's table."""
        return {self.kind: self.size}

    def draw(self, rngs: Generators, count: int) -> Array:
        """(B, count) errors in radians."""
        if self.kind == "uniform":
            return self.size * (2 * uniform(rngs, count) - 1)
        return np.array([rng.vonmises(0, self.size, count) for rng in rngs])

    def quadrature(self) -> tuple[Array, Array]:
        """Errors, and weights that sum to 1, for taking a mean over the distribution."""
        even = (2 * np.arange(_NODES) + 1) / _NODES - 1
        if self.kind == "uniform":
            return self.size * even, np.full(_NODES, 1 / _NODES)
        errors = even * min(math.pi, 8 / math.sqrt(self.size or 1))
        weights = np.exp(-2 * self.size * np.sin(errors / 2) ** 2)
        return errors, weights / weights.sum()


@dataclass(frozen=True)
class MeanElement(Element):
    """An element as one who cannot know the errors must plan with it: each setting reflects its mean coefficient.

    `settable` has the phases that can be asked for, and `curve` the coefficient at the phase that takes effect.
    """

    settable: Element
    curve: Element
    error: PhaseError

    @property
    def peak_phase(self) -> float:
        return self.settable.peak_phase

    @property
    def arc(self) -> tuple[float, float] | None:
        return self.settable.arc

    @property
    def states(self) -> Array | None:
        return self.settable.states

    def to_dict(self) -> dict[str, Any]:
        raise ValueError("an element's mean under phase error has no table of its own; give the env phase_error")

    @cached_property
    def _samples(self) -> tuple[Array, Array]:
        phases = self.settable.grid(_SAMPLES)
        errors, weights = self.error.quadrature()
        return phases, self.curve.coefficient(phases[:, None] + errors) @ weights

    def _coefficient(self, theta: Array) -> Array:
        return np.interp(theta, *self._samples, period=TURN)

    def _amplitude(self, theta: Array) -> Array:
        return np.abs(self._coefficient(theta))

    def _control(self, theta: Array) -> Array | None:
        return self.settable._control(theta)

    def _knots(self) -> Array:
        return self.settable._knots()
