"""What the baselines on pilots share: estimate each user's channel, then choose a setting that probes and serves."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from risgym.angles import nearest_index
from risgym.checks import Array
from risgym.envs.scenario import Scenario
from risgym.envs.task import Task
from solvers.policies.estimators import dynamics, training
from solvers.policies.estimators.tracker import Belief, Tracker
from solvers.policies.exploring import ExploringPolicy
from solvers.policies.observing import Episodes, Parts
from solvers.policies.optimism import choices, extended, maximise_optimistic
from solvers.policies.sharing import maximise_shared

FEW_USERS = 4
MAX_USER_ELEMENTS = 1024
# Where the pilot of a blind setting is this far above the noise, a small change teaches as much as a bold one and
# costs less, so the optimism falls. Tuned on validation episodes of Pilot-v0 from -20 to 30 dB.
_CLEAR_SNR = 400.0
_MIN_OPTIMISM_SCALE = 0.2
_STARTS = 2  # of the search: the last setting, and random ones


class PilotPolicy(ExploringPolicy):
    """A baseline on pilots. A subclass brings the prior."""

    observations = ("pilots",)

    @classmethod
    def limit(cls, scenario: Scenario) -> str | None:
        users = scenario.n_users
        if (
            (reason := super().limit(scenario))
            or users <= FEW_USERS
            or users * scenario.n_elements <= MAX_USER_ELEMENTS
        ):
            return reason
        return (
            f"it keeps a filter for each user, so with more than {FEW_USERS}, "
            f"n_users x n_elements must be at most {MAX_USER_ELEMENTS:,}"
        )

    @classmethod
    def trackers(cls, scenario: Scenario, size: int) -> list[Tracker]:
        """This baseline's estimator, without its decisions: one for each user, for `size` new episodes."""
        return [
            Tracker(scenario.task, prior, cls._belief, size) for prior in training.priors(scenario, cls._fit(scenario))
        ]

    @staticmethod
    @abstractmethod
    def _fit(task: Task) -> training.Fit[Any]:
        """What finds the prior's shape in training channels."""

    @staticmethod
    @abstractmethod
    def _belief(shape: Any, task: Task, size: int) -> Belief:
        """The posterior before any pilot."""

    def _begin(self, scenario: Scenario, size: int) -> Episodes:
        return _Probing(type(self), scenario.task, self.trackers(scenario, size), self._rng)


class _Probing(Episodes):
    def __init__(
        self, baseline: type[PilotPolicy], task: Task, trackers: list[Tracker], rng: np.random.Generator
    ) -> None:
        self._baseline, self._task, self._rng, self._step = baseline, task, rng, 0
        self._trackers = trackers
        self._to_data = dynamics.data_over_pilots(task)
        self._steps, self._rho = 0, task.rho
        prior, entries = self._trackers[0].prior, task.n_antennas * (task.n_elements + 1)
        relative_snr = math.exp(prior.log_power) * entries / task.n_users**2 / _CLEAR_SNR
        self._optimism_scale = (
            1.0 if baseline.aims_at_last_step else max((1 + relative_snr) ** -0.5, _MIN_OPTIMISM_SCALE)
        )

    def choose(self, shown: Parts, theta: Array) -> Array:
        task, element = self._task, self._task.planning_element
        y, left = shown["pilot"].reshape(len(theta), task.n_users, -1), shown["steps_left"]
        self._steps = self._steps or int(left.max())  # fewer than an episode's if the baseline joins late
        x = element.coefficient(theta)
        for user, tracker in enumerate(self._trackers):  # the channel has moved on since every pilot but reset's
            tracker.update(max(self._step - 1, 0), extended(x), y[:, user])
        means, spreads = zip(*(tracker.posterior(self._step) for tracker in self._trackers), strict=True)
        mean = np.stack(means, axis=1) * math.sqrt(self._to_data)
        spread = np.stack(spreads, axis=1) if task.several_users else spreads[0][:, None]
        if self._to_data != 1:
            spread *= self._to_data
        self._step += 1
        optimism = self._optimism_scale * self._baseline.optimism_with(task, self._steps - self._step)
        if task.several_users:
            nudge = self._rng.standard_normal((*x.shape, 2)) @ [0.3, 0.3j]  # the gradient alone never leaves a saddle
            return maximise_shared(mean, spread, optimism, self._trackers[0].prior.in_beam, task, x + nudge)
        phases, points = choices(element)
        starts = self._rng.integers(len(points), size=(len(x), _STARTS, x.shape[1]))
        starts[:, 0] = nearest_index(phases, theta)
        chosen = maximise_optimistic(mean[:, 0], spread[:, 0], optimism, self._rho, points, starts)
        return element.nearest(phases[chosen])
