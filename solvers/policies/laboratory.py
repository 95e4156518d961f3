"""The laboratories' own searches as baselines, where the elements have a few states and only the SE is reported."""

from typing import ClassVar

import numpy as np

from risgym.angles import nearest_index
from risgym.checks import Array
from risgym.envs.scenario import Scenario
from risgym.envs.task import Task
from risgym.lab.panel import MAX_STATES, Panel
from solvers.policies.observing import Episodes, ObservingPolicy, Parts
from solvers.tuning.base import Strategy
from solvers.tuning.conditional_mean import ConditionalMean
from solvers.tuning.local_search import ByElement, ByLine


class _LaboratoryPolicy(ObservingPolicy):
    """Searches, and then plays its best guess, at the last step if not before.

    Attributes:
        searching: The share of the episode that it searches. Tuned for `score` on validation episodes of Feedback-v0
            with 1 and 2 bits.
    """

    observations = ("feedback",)
    prepares = False
    search: ClassVar[type[Strategy]]
    searching: ClassVar[float] = 1.0

    @classmethod
    def suits(cls, scenario: Scenario) -> bool:
        return super().suits(scenario) and scenario.surface_element.states is not None

    @classmethod
    def limit(cls, scenario: Scenario) -> str | None:
        if (states := scenario.surface_element.states) is None or len(states) > MAX_STATES:
            return f"it needs elements of at most {MAX_STATES} states; set bits from 1 to 4"
        return super().limit(scenario)

    def _begin(self, scenario: Scenario, size: int) -> Episodes:
        return _Searches(type(self), scenario.task, self._rng.integers(2**62, size=size))


class ByElementPolicy(_LaboratoryPolicy):
    """Changes one element at a time, and keeps what is better."""

    search = ByElement


class RowsColumnsPolicy(_LaboratoryPolicy):
    """Changes whole columns and then whole rows, and keeps what is better."""

    search = ByLine
    searching = 0.5


class ConditionalMeanPolicy(_LaboratoryPolicy):
    """Plays random settings, and then each element's state with the highest mean power."""

    search = ConditionalMean
    searching = 0.25


class _Searches(Episodes):
    def __init__(self, baseline: type[_LaboratoryPolicy], task: Task, seeds: Array) -> None:
        element, self._step = task.surface_element, 0
        self._last = min(round(baseline.searching * task.episode_steps), task.episode_steps - 1)
        self._phases = np.asarray(element.states)
        groups = np.arange(task.n_elements).reshape(task.surface)
        panel = Panel(groups, np.exp(1j * self._phases), measured=True)
        self._searches, self._weight = [baseline.search(panel, seed) for seed in seeds], max(task.weights.sum(), 1e-300)
        if not (task.feedback_noise_db or task.time_varying or task.phase_error):
            for search in self._searches:
                search.recheck = task.episode_steps + 1  # a reading would only repeat

    def choose(self, shown: Parts, theta: Array) -> Array:
        sinr_db = 10 * np.log10(np.expm1(np.log(2) * shown["se"] / self._weight) + 1e-30)
        for search, setting, db in zip(self._searches, nearest_index(self._phases, theta), sinr_db, strict=True):
            if self._step <= self._last:
                search.tell(setting, db)
        self._step += 1
        return self._phases[[search.ask() if self._step <= self._last else search.guess() for search in self._searches]]
