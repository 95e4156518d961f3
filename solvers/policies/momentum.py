"""The baseline that remembers its gradients: `greedy` on their running mean."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.scenario import Scenario
from risgym.envs.task import Task
from risgym.links.base import GENERAL, KINDS
from solvers.policies.estimators.training import SEED, remembered
from solvers.policies.greedy import Following
from solvers.policies.observing import Episodes, ObservingPolicy, Parts

_TRIAL_EPISODES = 256
_TRIAL_STEPS = 32
_TRIAL_ENTRIES = 2**22  # channel entries times steps that one rule's trial may play


class Constants(NamedTuple):
    """The constants of one rule. With g the gradient, x the present setting and t the steps taken, it plays along

        m + lead (g - m) + anchor x,        m <- m + (1 - memory t / (t + warm_up)) (g - m)

    where g's sizes are raised to `power`, and `first_anchor` stands for `anchor` in the first step. From the
    second step on, a further control moves by `stride` t^-`decay` times a like mean of its gradients.
    """

    memory: float
    warm_up: float
    lead: float
    anchor: float
    first_anchor: float
    power: float
    stride: float = 0.3
    decay: float = 0.0


# All but the last were found by Nelder and Mead's search for `score`, on validation episodes of the kind named.
RULES = {
    "one user": Constants(0.0, 2.06, -0.42, -0.04, -0.17, 0.6),
    "one user, noisy": Constants(1.0, 2.69, -0.13, -0.17, -0.29, 0.62),
    "one user, noisy and stale": Constants(0.58, 1.72, -0.02, -0.05, -0.2, 1.16),
    "one user, 2 bits": Constants(0.0, 1.47, -0.19, -0.1, -0.16, 0.64),
    "several users": Constants(0.33, 0.69, -0.64, -0.03, 0.17, 1.39),
    "several users, 0 dB": Constants(0.43, 1.07, -0.55, -0.01, 0.41, 1.22),
    "several users, 20 dB": Constants(1.0, 0.65, 0.03, 0.38, 1.14, 0.83),
    "several users, noisy": Constants(0.9, 0.93, 0.14, 0.21, 0.82, 0.93),
    "several users, stale": Constants(0.2, 1.16, -0.27, 0.17, 0.38, 1.43),
    "several users, 2 bits": Constants(0.44, 0.93, -0.42, -0.1, 0.12, 0.89),
    "greedy": Constants(0.0, 1.0, 0.0, 0.0, 0.0, 1.0),
}
GENERAL_RULES = {  # found likewise on the id of that name, and tried only on a general link
    "Energy": Constants(0.28, 0.14, -0.6, -0.02, 0.08, 1.03),
    "Secrecy": Constants(1.0, 1.37, -0.02, 0.27, 1.23, 0.64),
    "STAR": Constants(0.35, 0.34, -0.6, 0.01, 0.51, 1.05, 0.63, -0.1),
    "Active": Constants(0.98, 1.18, 0.02, 0.52, 0.42, 0.47, 0.17, -1.18),
    "MIMO": Constants(0.0, 2.02, 0.14, -0.11, 0.0, 0.96),
    "Wideband": Constants(0.0, 2.0, -0.28, -0.09, -0.08, 0.42),
}


class MomentumPolicy(ObservingPolicy):
    """Moves each element to its furthest point along a running mean of the gradients in the observations.

    The best amount of momentum runs from none, for one user and an exact channel, to nearly all. So on its first
    decision in a task it tries each of `RULES` on up to 256 validation episodes that it simulates itself, and keeps
    the one with the highest mean value.

    Args:
        env: A risgym env with observation="features", single or vector, or its `task`.
        seed: Accepted like every baseline's; this one draws nothing.
    """

    observations = ("features",)
    kinds = KINDS

    def _begin(self, scenario: Scenario, size: int) -> Episodes:
        rule = remembered(Constants, scenario.to_dict() | {"split": None}, lambda: best_rule(scenario))
        return _Descent(scenario.task, rule)

    def _group_size(self, task: Task) -> int:
        return 4096


class _Descent(Following):
    def __init__(self, task: Task, rule: Constants) -> None:
        super().__init__(task)
        self._rule, self._mean, self._steps = rule, np.zeros(1, complex), 0
        self._control_mean = np.zeros(1)

    def _direction(self, shown: Parts) -> Array:
        rule, t, size = self._rule, self._steps, np.abs(shown["gradient"])
        g = shown["gradient"] * np.where(size > 0, size, 1) ** (rule.power - 1)
        self._mean = self._mean + (1 - rule.memory * t / (t + rule.warm_up)) * (g - self._mean)
        self._steps += 1
        anchor = (rule.anchor if t else rule.first_anchor) * shown["coefficients"]
        return self._mean + rule.lead * (g - self._mean) + anchor

    def _controls(self, shown: Parts) -> Array:
        rule, t = self._rule, self._steps - 1
        if not t:  # at blind phases the gradients say little
            return shown["controls"]
        self._control_mean = self._control_mean + (1 - rule.memory * (t - 1) / (t - 1 + rule.warm_up)) * (
            shown["control_gradient"] - self._control_mean
        )
        step = rule.stride * t**-rule.decay * self._control_mean
        return step + shown["controls"] * self._surface.control_retention


def best_rule(scenario: Scenario) -> Constants:
    """The one of `RULES` that does best on `scenario`'s validation episodes, or a guess if none can be played."""
    steps = min(scenario.episode_steps, _TRIAL_STEPS)
    episodes = min(_TRIAL_ENTRIES // (scenario.entries * steps), _TRIAL_EPISODES)
    if not episodes or (scenario.channels is not None and len(scenario.channels) < 3):
        kind = "several users" if scenario.several_users else "one user"
        return RULES[kind if scenario.csi_nmse_db is None else f"{kind}, noisy"]
    core = Core(replace(scenario, split="validation"), episodes)
    return max(
        (RULES | (GENERAL_RULES if scenario.kind == GENERAL else {})).values(),
        key=lambda rule: trial(rule, core, steps),
    )


def trial(rule: Constants, core: Core, steps: int) -> float:
    """The mean value of `rule` over the first `steps` of a fixed set of `core`'s episodes."""
    core.seed(SEED)
    observation, descent, total = core.reset(), _Descent(core.scenario.task, rule), 0.0
    for _ in range(steps):
        theta = descent.choose(core.scenario.decode(observation), core.theta)
        observation, _ = core.step(core.check(core.action_for(theta)))
        total += core.result.value.mean()
    return total / steps
