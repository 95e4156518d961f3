"""The baseline on pilots that knows the place: it matches them to training channels."""

import numpy as np

from risgym.checks import Array
from risgym.envs.scenario import Scenario
from risgym.envs.task import Task
from risgym.links.base import noise_power
from solvers.policies.estimators import dynamics, training
from solvers.policies.estimators.fingerprints import Fingerprints
from solvers.policies.estimators.matching import Matcher
from solvers.policies.exploring import ExploringPolicy
from solvers.policies.observing import Episodes, Parts
from solvers.policies.optimism import extended
from solvers.policies.sampled import maximise_sampled

_DRAWS = 64
_DRAWS_OF_SEVERAL = 24
_GROUP = 8  # episodes that share one pass over the fingerprints


class FingerprintPolicy(ExploringPolicy):
    """Weighs neighbourhoods of training channels by the pilots, and plays the best setting for that posterior.

    Its constants were tuned for `score` at the square of Site-v0, outside the test blocks, and on validation episodes
    of the `site` study.

    Args:
        env: A risgym env with observation="pilots", single or vector, or its `task` if risgym draws the channels.
        seed: For its draws from the posterior.
    """

    observations = ("pilots",)
    optimism = 1.2

    @classmethod
    def suits(cls, scenario: Scenario) -> bool:
        """Channels with random angles have no places to learn. It plays them, but is too slow for every report."""
        placeless = scenario.generated and not (scenario.geometry and scenario.geometry.angles)
        return super().suits(scenario) and not (placeless and (scenario.time_varying or cls.aims_at_last_step))

    def _begin(self, scenario: Scenario, size: int) -> Episodes:
        options = training.drawn_by(scenario) | {"snr_db": dynamics.pilot_snr_db(scenario)}
        prints = training.remembered(Fingerprints, options, lambda: _fit(scenario))
        return _Matching(type(self), scenario.task, [Matcher(scenario.task, own, size) for own in prints], self._rng)

    def _group_size(self, task: Task) -> int:
        return _GROUP


class FingerprintProbePolicy(FingerprintPolicy):
    """`FingerprintPolicy` aimed at the last step alone. Tuned for `final_score` on the same episodes."""

    optimism = 8.0
    aims_at_last_step = True


def _fit(scenario: Scenario) -> list[Fingerprints]:
    """Each user's fingerprints. Users that risgym draws alike share one set."""
    channels = training.training_channels(scenario, augment_angles=True)
    low, high = np.broadcast_to(dynamics.pilot_snr_db(scenario), 2)
    channels /= np.sqrt(noise_power(np.random.default_rng(training.SEED).uniform(low, high, (len(channels), 1, 1, 1))))
    if scenario.site or (scenario.generated and not (scenario.geometry and scenario.geometry.users)):
        return [Fingerprints.fit(channels.swapaxes(0, 1).reshape(-1, *channels.shape[2:]))] * scenario.n_users
    return [Fingerprints.fit(user) for user in channels.swapaxes(0, 1)]


class _Matching(Episodes):
    def __init__(
        self, baseline: type[ExploringPolicy], task: Task, users: list[Matcher], rng: np.random.Generator
    ) -> None:
        self._baseline, self._task, self._users, self._rng = baseline, task, users, rng

    def choose(self, shown: Parts, theta: Array) -> Array:
        task, element = self._task, self._task.planning_element
        v, y = extended(element.coefficient(theta)), shown["pilot"].reshape(len(theta), task.n_users, -1)
        for k, user in enumerate(self._users):
            user.update(v, y[:, k])
        count = _DRAWS_OF_SEVERAL if task.several_users else _DRAWS
        P = np.stack([user.sample(count, self._rng) for user in self._users], axis=2)
        P *= dynamics.data_over_pilots(task) ** 0.5
        exploration = self._baseline.optimism_with(task, int(shown["steps_left"].max()) - 1)
        return element.nearest(maximise_sampled(P, exploration, not self._baseline.aims_at_last_step, task, self._rng))
