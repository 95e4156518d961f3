"""Values of a channel that are listed beside the policies, though no policy reaches them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.link_model import LinkResult
from risgym.envs.scenario import Scenario
from risgym.links.base import KINDS, ONE_USER, SEVERAL_USERS
from solvers import upper_bound


class Reference(NamedTuple):
    """`value` gives the SE (B,), or a whole `LinkResult`, for a core's channels, on so many threads.

    A `costly` one is found for the last step alone where the channel moves. One that `precodes` uses the env's
    precoder, even where an agent must give its own.
    """

    value: Callable[[Core, int | None], Array | LinkResult]
    costly: bool = False
    kinds: tuple[str, ...] = KINDS
    precodes: bool = False

    def fits(self, scenario: Scenario) -> bool:
        """Whether it exists for `scenario`."""
        return scenario.kind in self.kinds and not scenario.dynamics

    def require_fit(self, scenario: Scenario) -> None:
        """Refuse a scenario for which it does not exist."""
        if scenario.dynamics:
            raise ValueError("it is a value of one step's channel, and this env has dynamics; `plan` is the best known")
        if not self.fits(scenario):
            raise ValueError(
                f"it is for {' or '.join(self.kinds)}, and this env has {scenario.kind}; `best` is the best known value"
            )


def _cap(core: Core, threads: int | None) -> Array:
    cap = core.link().cap
    return np.full(core.size, cap if cap < np.inf else np.nan)


def _without_surface(core: Core, threads: int | None) -> LinkResult:
    return core.link_model.without_surface(core.truth, core.x, core.sigma2)


REFERENCES = {
    "bound": Reference(lambda core, threads: upper_bound(core.link(), threads=threads), costly=True, kinds=(ONE_USER,)),
    "cap": Reference(_cap, kinds=(ONE_USER, SEVERAL_USERS)),
    "no-ris": Reference(_without_surface, precodes=True),
}
