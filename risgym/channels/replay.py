"""Sources that play channels which exist already: a dataset's, or those of a link given to `reset`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from risgym.channels.source import Source
from risgym.channels.streams import Streams
from risgym.checks import Array

if TYPE_CHECKING:
    from risgym.envs.scenario import Scenario


class Replay(Source):
    """Plays the scenario's split of its stored channels."""

    def __init__(self, scenario: "Scenario") -> None:
        super().__init__(scenario)
        assert scenario.channels is not None
        self._channels = scenario.channels
        self._indices = scenario.channels.indices(scenario.split, scenario.split_seed)

    @classmethod
    def suits(cls, scenario: "Scenario") -> bool:
        return scenario.channels is not None

    def draw(self, streams: Streams, picks: Array | None = None) -> None:
        if picks is None:
            picks = np.array([rng.integers(len(self._indices)) for rng in streams.main])
        trials = self._indices[picks]
        self._hold(self._channels.h_d[trials], self._channels.H[trials])


class Given(Source):
    """Plays one link for one episode. The link's SNR holds for that episode, and its hardware must be the env's."""

    def __init__(self, scenario: "Scenario", link: Any, size: int) -> None:
        super().__init__(scenario)
        if not isinstance(link, kind := scenario.serving.link_type):
            raise ValueError(f"the reset option link must be a risgym.{kind.__name__}, got {type(link).__name__}")
        if link.shape not in ((), (size,)):
            raise ValueError(f"the link must be one channel or a batch of {size}, got the batch shape {link.shape}")
        for name in ("n_users", "n_antennas", "n_elements", "rho_b", "rho_u"):
            if (own := getattr(link, name, 1)) != (wanted := getattr(scenario, name)):
                raise ValueError(f"the link has {name}={own} and the env {wanted}; make them with the same options")
        if link.element not in (scenario.element, scenario.surface_element):
            raise ValueError(f"the link's element is {link.element} and the env's {scenario.surface_element}")
        if not np.array_equal(getattr(link, "weights", [1.0]), scenario.weights):
            raise ValueError(f"the link's weights are not the env's user_weights, {scenario.weights.tolist()}")
        if (own := getattr(link, "precoding", None)) != scenario.serving.link_options.get("precoding"):
            raise ValueError(f"the link has precoding={own!r}, and the env precoder={scenario.precoder!r}")
        if scenario.speed_mps:
            raise ValueError("a given link cannot move; make the env with speed_mps=0")
        if link.h_d.any() and not scenario.direct_link:
            raise ValueError("the link has a direct path, and the env has direct_link=False")
        self.snr_db = np.full(size, link.snr_db)
        self._arrays = [part if link.shape else np.repeat(part[None], size, axis=0) for part in (link.h_d, link.H)]

    @classmethod
    def suits(cls, scenario: "Scenario") -> bool:
        return False

    def draw(self, streams: Streams, picks: Array | None = None) -> None:
        self._hold(*self._arrays)
