"""Values of a channel that are listed beside the policies, though no policy reaches them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.scenario import Scenario
from solvers import upper_bound


class Reference(NamedTuple):
    """`value` gives (B,) for a core's present channels, on some number of threads.

    A `costly` one is found for the last step alone where the channel moves. One that `precodes` uses the env's
    precoder, even where an agent must give its own.
    """

    value: Callable[[Core, int | None], Array]
    costly: bool = False
    one_user: bool = False
    precodes: bool = False

    def fits(self, scenario: Scenario) -> bool:
        """Whether it exists for `scenario`."""
        return not (self.one_user and scenario.several_users)

    def require_fit(self, scenario: Scenario) -> None:
        """Refuse a scenario for which it does not exist."""
        if not self.fits(scenario):
            raise ValueError(f"it is for one user, and this env has {scenario.n_users}; `best` is the best known value")


def _cap(core: Core, threads: int | None) -> Array:
    cap = core.link().cap
    return np.full(core.size, cap if cap < np.inf else np.nan)


def _without_surface(core: Core, threads: int | None) -> Array:
    return core.serving.serve(core.truth, np.zeros_like(core.x), core.sigma2).se


REFERENCES = {
    "bound": Reference(lambda core, threads: upper_bound(core.link(), threads=threads), costly=True, one_user=True),
    "cap": Reference(_cap),
    "no-ris": Reference(_without_surface, precodes=True),
}
