"""Go back to some of an evaluation's episodes, by their numbers."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.scoring.episodes import batch_size, first_seed
from agents.scoring.tally import assessments_of, results_of
from risgym import System
from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.scenario import Scenario
from solvers.policies.answers import paired


@dataclass(frozen=True)
class Replay:
    """The episodes of one `seed` on a general link."""

    scenario: Scenario
    seed: int

    def last_channels(self, episodes: Array) -> Iterator[tuple[Array, System]]:
        """Batches of these episodes' numbers, each with the link on which a solver plans their last step."""
        size = batch_size(self.scenario)
        for first in range(0, len(episodes), size):
            numbers = episodes[first : first + size]
            core = self._seeded(numbers)
            if self.scenario.time_varying:  # a sensor's noise may share the channel's stream, so take real steps
                core.reset(self._picks(numbers))
                action = core.check(core.action_for(core.theta))
                # Any precoder will do, and saves the env its search.
                any_precoder: Any = paired(core.result.W, np.zeros((core.size, self.scenario.utility.variables)))
                for _ in range(self.scenario.episode_steps - 1):
                    core.step(action, solver_precoder=any_precoder)
            else:
                core.draw(self._picks(numbers))
            yield numbers, core.planning_link()

    def holding(self, numbers: Array, setting: Array) -> Array:
        """`step_results` and `assessments`, side by side, of holding a `setting` (B, n + C N) in these episodes."""
        core = self._seeded(numbers)
        core.reset(self._picks(numbers))
        results = []
        for _ in range(self.scenario.episode_steps):
            core.step(core.check(core.action_for(setting)))
            results.append(np.hstack([results_of(core.result), assessments_of(core.result)]))
        return np.stack(results, axis=1)

    def _seeded(self, numbers: Array) -> Core:
        core = Core(self.scenario, len(numbers))
        core.seed(first_seed(self.seed) + numbers)
        return core

    def _picks(self, numbers: Array) -> Array | None:
        return numbers if self.scenario.channels else None
