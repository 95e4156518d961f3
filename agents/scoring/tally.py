"""What is recorded while one policy plays its episodes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agents.scoring.adapters import Act
from risgym.angles import wrap
from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.scenario import Scenario
from risgym.links.base import GENERAL

VALUE, SE, RATES = 0, 1, slice(2, None)  # along the last axis of `step_results`


@dataclass(frozen=True, eq=False)
class Episodes:
    """One policy's results on E episodes of T steps. NaN marks what was not computed.

    Attributes:
        se: (E,) the mean over the steps, in bit/s/Hz.
        final_se: (E,) that of the last step.
        reward: (E,) the mean over the steps. It differs from `value` by the switching cost.
        seconds_per_decision: For one channel. None for what is no policy, such as the bound.
        step_se: (T,) the mean over the episodes.
        traits: JSON values that describe the policy as it was played; `Row` explains each.
        rates: (E, K) each user's mean over the steps, where there are several users.
        value: (E,) the utility, like `final_value` and `step_value`. By default they are those of the SE.
        step_results: (E, T, 2 + K) on a general link: the value, the SE and each user's rate at every step.
        setting: (E, n + C N) on a general link: the phases in radians and then the further controls, at the step of
            highest value. Where steps do not compare, as the channel moves or phases have errors, at the last one.
    """

    se: Array
    final_se: Array
    reward: Array
    seconds_per_decision: float | None
    step_se: Array | None = None
    traits: dict[str, Any] = field(default_factory=dict)
    rates: Array | None = None
    value: Any = None
    final_value: Any = None
    step_value: Any = None
    step_results: Array | None = None
    setting: Array | None = None

    def __post_init__(self) -> None:
        for name, default in (("value", self.se), ("final_value", self.final_se), ("step_value", self.step_se)):
            if getattr(self, name) is None:
                object.__setattr__(self, name, default)


def results_of(core: Core) -> Array:
    """(B, 2 + K) the value, the SE and the users' rates of the step that `core` has just taken."""
    return np.column_stack([core.result.value, core.se, core.link_model.rates(core.result, core.sigma2)])


class Tally:
    """Sums over the batches of one policy.

    Attributes:
        decisions: How many single channels the policy has decided for. The caller counts them.
        movement: The mean change of a phase from step to step in radians, summed over the episodes.
    """

    def __init__(self, scenario: Scenario, clock: Callable[[], float]) -> None:
        self._scenario = scenario
        self._clock = clock
        self._batches: list[dict[str, Array]] = []  # of the fields of `Episodes` that have a row for each episode
        self._step_se = np.zeros(scenario.episode_steps)
        self._step_value = np.zeros(scenario.episode_steps)
        self._seconds = 0.0
        self.decisions = 0
        self.movement = 0.0

    def play(
        self, act: Act, core: Core, observations: Array, batched: bool, precoder_for: Callable[[Core], Array | None]
    ) -> Iterator[int]:
        """Play a batch to its end, yielding the number of steps taken.

        `precoder_for` gives the precoder that goes with the last action, or None for the env's.
        """
        scenario = self._scenario
        steps = scenario.episode_steps
        episode = core.episodes
        value, se, reward = np.zeros((3, core.size))
        rates = np.zeros((core.size, scenario.n_users))
        history = _History(core) if scenario.kind == GENERAL else None
        for step in range(steps):
            theta_before = core.theta
            began = self._clock()
            action = act(observations if batched else observations[0])
            self._seconds += self._clock() - began
            if (core.episodes, core.steps) != (episode, step):
                raise ValueError("it stepped or reset the env being played; look ahead on a copy.deepcopy of it")
            observations, rewards = core.step(core.check(action, batched), solver_precoder=precoder_for(core))

            value += core.result.value
            se += core.se
            reward += rewards
            self._step_value[step] += core.result.value.sum()
            self._step_se[step] += core.se.sum()
            if scenario.several_users:
                rates += core.link_model.rates(core.result, core.sigma2)
            if history:
                history.record(core)
            if step:
                self.movement += np.abs(wrap(core.theta - theta_before)).mean(axis=1).sum() / (steps - 1)
            yield step + 1

        batch = {"value": value / steps, "se": se / steps, "reward": reward / steps}
        batch |= {"final_value": core.result.value, "final_se": core.se}
        if scenario.several_users:
            batch["rates"] = rates / steps
        if history:
            batch |= {"step_results": np.stack(history.results, axis=1), "setting": history.setting}
        self._batches.append(batch)

    def episodes(self, traits: dict[str, Any]) -> Episodes:
        """All that has been played."""
        fields: dict[str, Any] = {
            name: np.concatenate([batch[name] for batch in self._batches]) for name in self._batches[0]
        }
        count = len(fields["se"])
        return Episodes(
            seconds_per_decision=self._seconds / self.decisions,
            step_se=self._step_se / count,
            step_value=self._step_value / count,
            traits=traits,
            **fields,
        )


class _History:
    """`Episodes.step_results` and `Episodes.setting` for one batch."""

    def __init__(self, core: Core) -> None:
        self.results: list[Array] = []
        self.setting = np.hstack([core.theta, core.controls])
        self._highest = np.full(core.size, -np.inf)
        self._keeps_last = core.scenario.time_varying or bool(core.scenario.phase_error)

    def record(self, core: Core) -> None:
        self.results.append(results_of(core))
        kept = (core.result.value > self._highest) | self._keeps_last
        self.setting[kept] = np.hstack([core.theta, core.controls])[kept]
        self._highest[kept] = core.result.value[kept]
