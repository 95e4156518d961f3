"""What every sensor offers to the simulator.

An observation is a flat float32 vector, bounded and free of the channels' scale. Phases count from the element's peak.
A sensor that keeps to `World.own`, `World.shown` and `risgym.tensors` also runs in torch, and is differentiable there.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from risgym.checks import Array
from risgym.envs.link_model import Channel
from risgym.envs.sensing import Sensing
from risgym.envs.world import World
from risgym.links.base import noise_power
from risgym.tensors import library

FEATURES = 6  # values per element in "features" and "feedback"
MAX_COEFFICIENT = 1.125  # room for a measured amplitude a little above 1
_SCALE_DB = 100.0


class Sensor(ABC):
    """Owns all that the agents of one batch are told, with its own state and noise.

    Attributes:
        options: The env options that this sensor uses. Setting another sensor's is refused.
        summary: What it shows, to complete "observation=... <summary>" in that refusal.
        shows_channel: Whether `known` holds an estimate. If not, the channel has to be found by probing.
        shows_all: Whether an observation holds the whole of that estimate.
        known: The channel as the agent may know it; a new tuple whenever that changes.
        of_controls: The parts (C N,) that follow its own if the surface has further controls, with their limits.
    """

    options: ClassVar[tuple[str, ...]] = ()
    summary: ClassVar[str] = "is of another kind"
    shows_channel: ClassVar[bool] = False
    shows_all: ClassVar[bool] = False
    known: Channel
    of_controls: ClassVar[dict[str, float]] = {"controls": 1.0}

    def __init__(self, sensing: Sensing) -> None:
        self.sensing, self.peak = sensing, sensing.peak_phasor

    @abstractmethod
    def high(self) -> Array:
        """The upper limit of each entry of an observation. The lower limit is its negative."""

    def start(self, world: World) -> None:  # noqa: B027  (optional)
        """Called when new channels have been drawn, before anything is set."""

    def record(self, world: World) -> None:  # noqa: B027  (optional)
        """Called when a setting has been scored, before the channel moves on. `world.steps` is 0 at a reset."""

    @abstractmethod
    def observe(self, world: World) -> Array:
        """(B, size) observations."""

    def decode(self, observation: Any) -> dict[str, Any]:
        """The named parts of observations (..., size), arrays or tensors, as `Task.decode` lists them."""
        raise ValueError(f"{type(self).__name__} does not name the parts of its observations")

    def observe_controls(self, world: World) -> list[Any]:
        """The parts `of_controls`. It is called after `observe`."""
        return [world.controls]

    def limits(self) -> Array:
        """`high` of a whole observation."""
        return np.append(self.high(), np.repeat([*self.of_controls.values()], len(self.sensing.blind_controls)))

    def show(self, world: World) -> Array:
        """Whole observations."""
        own = self.observe(world)
        return world.shown([own, *self.observe_controls(world)]) if self.sensing.ris.controls else own

    def parts(self, observation: Any) -> dict[str, Any]:
        """`decode` of whole observations."""
        if not (size := len(self.sensing.blind_controls)):
            return self.decode(observation)
        first = observation.shape[-1] - size * len(self.of_controls)
        rest = {name: observation[..., first + i * size :][..., :size] for i, name in enumerate(self.of_controls)}
        return self.decode(observation[..., :first]) | rest


def squashed(ratio: Any) -> Any:
    """A ratio of powers as a number in [-1, 1]: tanh(its decibels / 100)."""
    return library(ratio).tanh(10 * library(ratio).log10(ratio) / _SCALE_DB)


def unsquashed(level: Any) -> Any:
    """The inverse of tanh, kept finite where float32 has rounded `level` to 1."""
    return library(level).arctanh(level.clip(-1 + 1e-7, 1 - 1e-7))


def inverse_ratio(level: Any) -> Any:
    """One over the ratio that was `squashed` to `level`."""
    return noise_power(_SCALE_DB * unsquashed(level))


def element_pair(observation: Any, first: int) -> Any:
    """(..., N) the complex numbers whose parts stand at `first` and after it among each element's `FEATURES` values."""
    return observation[..., first::FEATURES] + 1j * observation[..., first + 1 :: FEATURES]
