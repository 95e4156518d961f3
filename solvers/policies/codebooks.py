"""What can be done with a codebook without training a network."""

from typing import Any, NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.envs.codebook import most_useful, training_sample, values_of
from risgym.envs.scenario import Scenario
from risgym.envs.task import Task
from risgym.links.base import KINDS
from solvers.policies.estimators.training import remembered
from solvers.policies.observing import Episodes, ObservingPolicy, Parts
from solvers.policies.oracle import Solving

_CHANNELS, _TRIALS = 4096, 512
_WIDTHS, _OPTIMISMS = (0.05, 0.1, 0.2, 0.4), (0.0, 0.3, 1.0)  # the first in deviations of the training values


class CodebookPolicy(Solving):
    """The best pattern in the book for the true channel. What it lacks of the optimiser is the book's loss."""

    knowledge = "true"

    def __init__(self, env: Any, seed: int = 0) -> None:
        super().__init__(env, "true", seed)

    @classmethod
    def suits(cls, scenario: Scenario) -> bool:
        return bool(scenario.codebook)

    @classmethod
    def require_fit(cls, scenario: Scenario) -> None:
        if not scenario.codebook:
            raise ValueError("book needs action='codebook'")

    def _solve(self, link: Any) -> Array:
        patterns = self._bindings[0][0].scenario.codebook.phases
        return patterns[np.argmax([link.value(pattern) for pattern in patterns], axis=0)]


class _Order(NamedTuple):
    """The patterns in the order to try them; and for each step, the best reading that ends the search."""

    patterns: list[int]
    enough: Array

    @classmethod
    def fit(cls, values: Array, steps: int) -> "_Order":
        """Optimal stopping for the episode's mean, worked backwards over the training `values` (T, C)."""
        order = most_useful(values, min(steps, values.shape[1]))
        best = np.maximum.accumulate(values[:, order], axis=1)
        enough, later = np.full(steps, -np.inf), (steps - len(order)) * best[:, -1]
        for step in range(len(order) - 1, 0, -1):
            going, held = values[:, order[step]] + later, best[:, step - 1]
            ranks = held.argsort()
            gains = np.append(0, np.cumsum((going - (steps - step) * held)[ranks]))
            enough[step] = np.append(-np.inf, held[ranks])[gains.argmax()]
            later = np.where(held <= enough[step], going, (steps - step) * held)
        enough[0] = np.inf
        return cls(order, enough)

    def pick(self, readings: Array, tried: Array, step: int) -> Array:
        known = np.where(tried, readings, -np.inf)
        swept = known[:, self.patterns[:step]]
        going = (swept.max(axis=1, initial=-np.inf) <= self.enough[step]) & (swept > -np.inf).all(axis=1)
        return np.where(going, self.patterns[min(step, len(self.patterns) - 1)], known.argmax(axis=1))


class _Lookup(NamedTuple):
    """Weighs each training channel by how well it fits the readings, and picks by the mean and the spread of those."""

    values: Array
    width: float
    optimism: float
    steps: int

    @classmethod
    def fit(cls, values: Array, steps: int) -> "_Lookup":
        """With the width and the optimism that do best on some training channels, looked up among the others."""
        count = min(_TRIALS, len(values) // 4)
        trials, rest, rows = values[:count], values[count:], np.arange(count)

        def mean(rule: _Lookup) -> float:
            tried, total = np.zeros(trials.shape, bool), 0.0
            for step in range(steps):
                tried[rows, chosen := rule.pick(trials, tried, step)] = True
                total += trials[rows, chosen].sum()
            return total

        rules = (cls(rest, w * (values.std() or 1), optimism, steps) for w in _WIDTHS for optimism in _OPTIMISMS)
        return max(rules, key=mean)._replace(values=values)

    def pick(self, readings: Array, tried: Array, step: int) -> Array:
        misfit = tried @ (self.values**2).T - 2 * (tried * readings) @ self.values.T
        odds = np.exp((misfit.min(axis=1, keepdims=True) - misfit) / (2 * self.width**2 * max(step, 1)))
        odds /= odds.sum(axis=1, keepdims=True)
        mean = odds @ self.values
        spread = np.sqrt((odds @ self.values**2 - mean**2).clip(0) + self.width**2)
        hope = mean + self.optimism * np.sqrt(self.steps - step - 1) * spread
        return np.where(tried, readings, hope).argmax(axis=1)


class _Picking(Episodes):
    def __init__(self, task: Task, rule: Any) -> None:
        self._task, self._rule = task, rule

    def choose(self, shown: Parts, theta: Array) -> Array:
        step = self._task.episode_steps - int(max(shown["steps_left"].max(), 1))
        return self._task.codebook.phases[self._rule.pick(shown["readings"], shown["tried"], step)]


class SweepPolicy(ObservingPolicy):
    """Tries patterns in a fixed order, the most useful on training channels first, until the best so far is enough.

    Args:
        env: A risgym env with a codebook and observation="feedback", single or vector, or its `task`.
        seed: Accepted like every baseline's; this one draws nothing.
    """

    observations = ("readings",)
    kinds = KINDS
    _rule: Any = _Order

    def _begin(self, scenario: Scenario, size: int) -> Episodes:
        def fitted() -> Any:
            free = scenario.for_learning()
            values = values_of(scenario.codebook.phases, free, *training_sample(free, _CHANNELS))
            return self._rule.fit(values, scenario.episode_steps)

        return _Picking(scenario.task, remembered(self._rule, scenario.to_dict() | {"split": None}, fitted))

    def _group_size(self, task: Task) -> int:
        return _TRIALS


class LookupPolicy(SweepPolicy):
    """`SweepPolicy` with no fixed order: each reading says which training channels the present one is like."""

    _rule = _Lookup
