"""What is recorded while one policy plays its episodes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agents.scoring.adapters import Act
from risgym.angles import wrap
from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.link_model import LinkResult
from risgym.envs.scenario import Scenario
from risgym.links.base import GENERAL

VALUE, SE, RATES = 0, 1, slice(2, None)  # along the last axis of `step_results`
UTILITY, COST, FEASIBLE, METRICS = 0, 1, 2, slice(3, None)  # and along that of `assessments`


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
        value: (E,) the utility less any penalty, like `final_value` and `step_value`. By default they are the SE's.
        step_results: (E, T, 2 + K) on a general link: the value, the SE and each user's rate at every step.
        setting: (E, n + C N) on a general link: the phases in radians and then the further controls, at the step of
            highest `merit`. Where steps do not compare, as the channel moves or phases have errors, at the last one.
        assessments: (E, T, 3 + V) with constraints: the utility without the penalty, the cost, 1 if the step is
            feasible, and the V values of the metrics. The trait "metric_sizes" says how many each constraint has.
        actions: (E, T, A) with dynamics: every action. There the value is the reward.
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
    assessments: Array | None = None
    actions: Array | None = None

    def __post_init__(self) -> None:
        for name, default in (("value", self.se), ("final_value", self.final_se), ("step_value", self.step_se)):
            if getattr(self, name) is None:
                object.__setattr__(self, name, default)


def results_of(result: LinkResult) -> Array:
    """(B, 2 + K) one step of `Episodes.step_results`."""
    return np.column_stack([result.value, result.se, result.rates])


def assessments_of(result: LinkResult) -> Array:
    """(B, 3 + V) one step of `Episodes.assessments`, or (B, 0) without constraints."""
    found = result.assessment
    if found is None or not found.metrics:
        return np.empty((len(result.se), 0))
    return np.column_stack([found.value, found.cost, found.feasible, *found.metrics.values()])


def metric_sizes(result: LinkResult) -> dict[str, list[int]]:
    """The trait that goes with `Episodes.assessments`, if there are any."""
    metrics = {} if result.assessment is None else result.assessment.metrics
    return {"metric_sizes": [values[0].size for values in metrics.values()]} if metrics else {}


def merit(values: Array, assessments: Array) -> Array:
    """The `values` (...), with minus infinity where `assessments` (..., 3 + V or 0) show a missed constraint."""
    return np.where(assessments[..., FEASIBLE], values, -np.inf) if assessments.shape[-1] else values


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
        self._traits: dict[str, Any] = {}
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
        history = _History(core) if scenario.kind == GENERAL and not scenario.time_division else None
        actions = []
        for step in range(steps):
            theta_before = core.theta
            began = self._clock()
            action = act(observations if batched else observations[0])
            self._seconds += self._clock() - began
            if (core.episodes, core.steps) != (episode, step):
                raise ValueError("it stepped or reset the env being played; look ahead on a copy.deepcopy of it")
            action = core.check(action, batched)
            observations, rewards = core.step(action, solver_precoder=precoder_for(core))
            step_value = core.result.value
            if scenario.dynamics:
                step_value = rewards
                actions.append(action.astype(np.float32))

            value += step_value
            se += core.se
            reward += rewards
            self._step_value[step] += step_value.sum()
            self._step_se[step] += core.se.sum()
            if scenario.several_users:
                rates += core.link_model.rates(core.result, core.sigma2)
            if history:
                history.record(core)
            if step:
                self.movement += np.abs(wrap(core.theta - theta_before)).mean(axis=1).sum() / (steps - 1)
            yield step + 1

        batch = {"value": value / steps, "se": se / steps, "reward": reward / steps}
        batch |= {"final_value": step_value, "final_se": core.se}
        if actions:
            batch["actions"] = np.stack(actions, axis=1)
        if scenario.several_users:
            batch["rates"] = rates / steps
        if history:
            batch |= {"step_results": np.stack(history.results, axis=1), "setting": history.setting}
            if scenario.constraints:
                batch["assessments"] = np.stack(history.assessments, axis=1)
                self._traits = metric_sizes(core.result)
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
            traits=traits | self._traits,
            **fields,
        )


class _History:
    """`step_results`, `assessments` and `setting` of `Episodes` for one batch."""

    def __init__(self, core: Core) -> None:
        self.results: list[Array] = []
        self.assessments: list[Array] = []
        self.setting = np.hstack([core.theta, core.controls])
        self._highest = np.full(core.size, -np.inf)
        self._keeps_last = core.scenario.time_varying or bool(core.scenario.phase_error)

    def record(self, core: Core) -> None:
        self.results.append(results_of(core.result))
        self.assessments.append(assessments_of(core.result))
        worth = merit(core.result.value, self.assessments[-1])
        kept = (worth > self._highest) | np.isneginf(self._highest) | self._keeps_last
        self.setting[kept] = np.hstack([core.theta, core.controls])[kept]
        self._highest[kept] = worth[kept]
