"""What every sensor offers to the simulator.

An observation is a flat float32 vector, bounded and free of the channels' scale. Phases count from the element's peak.
A sensor that keeps to `World.to_backend`, `World.concatenate` and `risgym.tensors` also runs in torch, and is
differentiable there.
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
COMMON = -1  # in place of an element's number, for an entry that is about no single element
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
    control_limits: ClassVar[dict[str, float]] = {"controls": 1.0}

    def __init__(self, sensing: Sensing) -> None:
        self.sensing = sensing
        self.peak = sensing.peak_phasor

    @abstractmethod
    def high(self) -> Array:
        """The upper limit of each entry of an observation. The lower limit is its negative."""

    def elements_of_entries(self) -> Array:
        """The element that each entry of an observation is about, or COMMON. A team divides the observation by this."""
        return np.full(len(self.high()), COMMON)

    def _elements_of_phases(self, entries_each: int) -> Array:
        """`elements_of_entries` for a part that has so many entries in a row for each phase."""
        return (np.arange(self.sensing.n_phases) % self.sensing.n_elements).repeat(entries_each)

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
        """(B, C N) each of the parts that `control_limits` names. It is called after `observe`."""
        return [world.controls]

    def limits(self) -> dict[str, Array]:
        """The upper limits of each part of an observation, in order: its own, "measurement", and then the controls'."""
        n_controls = len(self.sensing.blind_controls)
        of_controls = {name: np.full(n_controls, limit) for name, limit in self.control_limits.items()}
        return {"measurement": self.high()} | of_controls

    def observe_parts(self, world: World) -> dict[str, Any]:
        """(B, size) each part that `limits` names, unless it is empty."""
        parts = {"measurement": self.observe(world)}
        if self.sensing.ris.controls:
            parts.update(zip(self.control_limits, self.observe_controls(world), strict=True))
        return parts


def to_level(ratio: Any) -> Any:
    """A ratio of powers as a number in [-1, 1]: tanh(its decibels / 100)."""
    return library(ratio).tanh(10 * library(ratio).log10(ratio) / _SCALE_DB)


def bounded_arctanh(level: Any) -> Any:
    """The inverse of tanh, kept finite where float32 has rounded `level` to 1."""
    return library(level).arctanh(level.clip(-1 + 1e-7, 1 - 1e-7))


def inverse_of_level(level: Any) -> Any:
    """One over the ratio that `to_level` turned into `level`."""
    return noise_power(_SCALE_DB * bounded_arctanh(level))


def element_pair(observation: Any, first: int) -> Any:
    """(..., N) the complex numbers whose parts stand at `first` and after it among each element's `FEATURES` values."""
    return observation[..., first::FEATURES] + 1j * observation[..., first + 1 :: FEATURES]
