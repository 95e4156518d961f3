"""The baseline that models measured SE, instead of only comparing one measurement with another."""

from typing import ClassVar

import numpy as np

from risgym.angles import nearest_index
from risgym.checks import Array
from risgym.envs.scenario import Scenario
from risgym.envs.task import Task
from solvers.numerics.table import furthest, table_of
from solvers.policies.estimators import training
from solvers.policies.estimators.power import PowerModel
from solvers.policies.estimators.sight import LineOfSightPrior
from solvers.policies.estimators.training import Prior
from solvers.policies.exploring import ExploringPolicy
from solvers.policies.observing import Episodes, Parts
from solvers.policies.optimism import choices, extended, maximise_optimistic

_NUDGES = np.geomspace(0.05, 0.16, 8)  # a candidate each: the size of the noise on the gradient, over its mean size
_WIDER_FOR_NOISE = 3.0  # times the root of a reading's relative error
_WIDER_FOR_STATES = 2.5  # times the square of the gap between states, in half turns


class GPPolicy(ExploringPolicy):
    """Gaussian-process regression of the received power, then the most promising of a few settings near its summit.

    Its constants were tuned for `score` on validation episodes of Feedback-v0: as it is, with 1 dB of noise on the
    readings, and with 1 and 2 bits.

    Args:
        env: A risgym env with observation="feedback", single or vector, or its `task`.
        seed: For the settings that it considers.
    """

    observations = ("feedback",)
    optimism = 2.0
    reach: ClassVar[float] = 1.0  # how far from the summit it looks

    def _begin(self, scenario: Scenario, size: int) -> Episodes:
        prior = training.priors(scenario, LineOfSightPrior.fit)[scenario.weights.argmax()]
        return _Surrogate(type(self), scenario.task, prior, size, self._rng)


class GPProbePolicy(GPPolicy):
    """`GPPolicy` aimed at the last step alone. Tuned for `final_score` on the same episodes."""

    optimism = 8.0
    reach = 1.8
    aims_at_last_step = True


class _Surrogate(Episodes):
    def __init__(
        self, baseline: type[GPPolicy], task: Task, prior: Prior[LineOfSightPrior], size: int, rng: np.random.Generator
    ) -> None:
        self._baseline, self._task, self._rng, self._step = baseline, task, rng, 0
        self._model = PowerModel(task, prior, size)
        self._starts = np.zeros((size, 2, task.n_elements), np.int64)  # the last summit, and the last setting
        gap = np.median(np.diff(choices(task.planning_element)[0])) / np.pi
        self._reach, self._for_states = baseline.reach * _NUDGES[:, None], _WIDER_FOR_STATES * min(gap, 1) ** 2

    def choose(self, shown: Parts, theta: Array) -> Array:
        task, element, model = self._task, self._task.planning_element, self._model
        model.update(max(self._step - 1, 0), extended(element.coefficient(theta)), shown["se"])
        form, (phases, points) = model.posterior(self._step), choices(element)
        self._starts[:, min(self._step, 1) :] = nearest_index(phases, theta)[:, None]
        self._starts[:, 0] = summit = maximise_optimistic(0 * form[:, :1], form, 0.0, 0.0, points, self._starts)
        gradient = model.focus(form, extended(points[summit]))[:, None, :-1]
        self._step += 1
        if not (optimism := self._baseline.optimism_with(task, task.episode_steps - self._step)):
            return element.nearest(phases[summit])
        wider = 1 + self._for_states + _WIDER_FOR_NOISE * np.sqrt(model.relative_error())[:, None, None]
        noise = self._rng.standard_normal((len(gradient), len(_NUDGES), 2 * task.n_elements)).view(complex)
        directions = gradient + self._reach * wider * np.abs(gradient).mean(axis=2, keepdims=True) * noise
        table = table_of(element)
        k = furthest(table, directions.ravel()).reshape(directions.shape)
        if element.states is not None:  # noise on the gradient may be too weak to change any state
            unchanged = (k[:, 1:] == summit[:, None]).all(axis=2, keepdims=True)
            k[:, 1:] = np.where(unchanged, self._neighbours(k[:, 1:], len(points)), k[:, 1:])
        v = extended(table.points[k])
        hope = ((v.conj() @ form) * v).real.sum(axis=2) + optimism * np.sqrt(model.variance(v))
        return element.nearest(table.phases[k[np.arange(len(k)), hope.argmax(axis=1)]])

    def _neighbours(self, k: Array, n_states: int) -> Array:
        """The states k (..., N), with one element of each setting moved to another state at random."""
        shape = (*k.shape[:-1], 1)
        moved = self._rng.integers(k.shape[-1], size=shape) == np.arange(k.shape[-1])
        return (k + moved * self._rng.integers(1, n_states, size=shape)) % n_states
