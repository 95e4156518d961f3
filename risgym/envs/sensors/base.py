"""What every sensor offers to the simulator.

An observation is a flat float32 vector, bounded and free of the channels' scale. Phases count from the element's peak.
"""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from risgym.checks import Array
from risgym.envs.serving import Paths
from risgym.links.base import noise_power

if TYPE_CHECKING:
    from risgym.envs.core import Core
    from risgym.envs.scenario import Scenario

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
        known: (h_d, H) as the agent may know them; a new tuple whenever they change.
    """

    options: ClassVar[tuple[str, ...]] = ()
    summary: ClassVar[str] = "is of another kind"
    shows_channel: ClassVar[bool] = False
    shows_all: ClassVar[bool] = False
    known: Paths

    def __init__(self, scenario: "Scenario") -> None:
        self.scenario, self.peak = scenario, peak_phasor(scenario)

    @abstractmethod
    def high(self) -> Array:
        """The upper limit of each entry of an observation. The lower limit is its negative."""

    def start(self, core: "Core") -> None:  # noqa: B027  (optional)
        """Called when new channels have been drawn, before anything is set."""

    def record(self, core: "Core") -> None:  # noqa: B027  (optional)
        """Called when a setting has been scored, before the channel moves on. `core.steps` is 0 at a reset."""

    @abstractmethod
    def observe(self, core: "Core") -> Array:
        """(B, size) observations."""


def peak_phasor(scenario: "Scenario") -> complex:
    """exp(j peak phase), by which observations divide the reflection coefficients."""
    return complex(np.exp(1j * scenario.surface_element.peak_phase))


def squashed(ratio: Array) -> Array:
    """A ratio of powers as a number in [-1, 1]: tanh(its decibels / 100)."""
    return np.tanh(10 * np.log10(ratio) / _SCALE_DB)


def inverse_ratio(level: Array) -> Array:
    """One over the ratio that was `squashed` to `level`."""
    return noise_power(_SCALE_DB * np.arctanh(level.astype(float).clip(-1 + 1e-7, 1 - 1e-7)))
