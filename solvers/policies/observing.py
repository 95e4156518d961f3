"""The base of the baselines that cannot peek: they hold a task's constants and what they have been shown."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from risgym import checks
from risgym.checks import Array
from risgym.envs.core import MAX_ENVS
from risgym.envs.scenario import Scenario
from risgym.envs.task import Task
from solvers.policies.base import Policy
from solvers.policies.binding import Binding, bind
from solvers.policies.starts import begins_episode, shows_phases

_SAME = 1e-3  # observations that differ by less differ by rounding
_GROUP_ENTRIES = 2**16  # episodes are played in groups whose N x N matrices fit the processor's cache
Parts = dict[str, Array]


class Episodes(ABC):
    """What a baseline remembers of a batch of episodes that began together."""

    @abstractmethod
    def choose(self, shown: Parts, theta: Array) -> Array:
        """The next reachable phases (B, n), then any further controls. `shown` and `theta` are the newest ones."""


class ObservingPolicy(Policy):
    """A baseline that acts on observations alone. It keeps no reference to an env.

    Call `predict` once a step. It keeps its own memory, and sees in the observation when an episode starts.

    Args:
        env: A risgym env, single or vector, or its `task`, which serves batches of any size.
        seed: For its random choices.
    """

    prepares: ClassVar[bool] = True  # whether it looks at training or validation episodes before it plays

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        """The action for one observation or a batch. `episode_start` also restarts the members that it marks."""
        shown = checks.finite_array("observation", observation)
        rows = np.atleast_2d(shown)
        width, sizes = self._seats[0].task.observation_size, [seat.size or len(rows) for seat in self._seats]
        if shown.ndim not in (1, 2) or rows.shape != (sum(sizes), width):
            raise ValueError(
                f"the policy expects {sum(sizes)} observation(s) of {width} values, got shape {shown.shape}"
            )
        starts = np.zeros(len(rows), bool) if episode_start is None else np.asarray(episode_start, bool).ravel()
        if len(starts) not in (1, len(rows)):
            raise ValueError(f"episode_start must have one entry per observation, got {len(starts)} for {len(rows)}")
        starts, ends = np.broadcast_to(starts, len(rows)), np.cumsum(sizes)
        actions = [
            seat.act(self, rows[end - size : end], starts[end - size : end])
            for seat, size, end in zip(self._seats, sizes, ends, strict=True)
        ]
        return np.concatenate(actions).reshape(*shown.shape[:-1], -1), None

    def _bind(self, env: Any, seed: Any) -> None:
        self._seat(bind(env, reads_observations=True), seed)

    def _seat(self, bindings: list[Binding], seed: Any) -> None:
        self._seats, self._rng = [_Seat(binding, self.prepares) for binding in bindings], np.random.default_rng(seed)
        for seat in self._seats:
            self.require_fit(seat.scenario)

    @abstractmethod
    def _begin(self, scenario: Scenario, size: int) -> Episodes:
        """An empty memory for `size` new episodes. It is given the scenario's task, and what was found in training."""

    def _group_size(self, task: Task) -> int:
        return max(_GROUP_ENTRIES // (task.n_elements + 1) ** 2, 1) if self.prepares else MAX_ENVS


@dataclass
class _Group:
    episodes: Episodes
    members: Array
    playing: Array  # those of the members that have not been reset since


class _Seat:
    """The episodes of one batch of envs. Members that are reset apart from the others get a group of their own."""

    def __init__(self, binding: Binding, prepares: bool) -> None:
        self.task = task = binding.task
        self.scenario = binding.scenario() if prepares else Scenario.of(task)
        self.size, self._lift = binding.core and binding.core.size, binding._replace(core=None).lift
        noisy = task.phase_error or task.feedback_noise_db or task.csi_nmse_db is not None
        self._repeats = not (noisy or task.time_varying)  # one setting always gives the same observation
        self._groups: list[_Group] = []
        self._steps = np.zeros(0, int)

    def act(self, policy: ObservingPolicy, observation: Array, told: Array) -> Array:
        task, element, n = self.task, self.task.surface_element, self.task.n_phases
        if len(observation) != len(self._steps):
            self._groups, self._steps, told = [], np.zeros(len(observation), int), np.ones(len(observation), bool)
            self._first = observation.copy()
            self._asked = np.tile(np.append([element.peak_phase] * n, task.blind_controls), (len(observation), 1))
        shown = task.decode(observation)
        x = shown["coefficients"] if "coefficients" in shown else element.coefficient(self._asked)
        # Where a setting always gives one observation, the blind one must give the episode's first again.
        again = (not self._repeats) | (np.abs(observation - self._first).max(axis=1) < _SAME)
        starts = told | begins_episode(task, shown, again & shows_phases(task, shown, self._asked[:, :n]), self._steps)
        if starts.any():
            self._restart(policy, starts, observation)
        # An element that reflects nothing shows no phase.
        theta = element.nearest(np.where(x != 0, np.angle(x), self._asked[:, :n]))
        for group in self._groups:
            chosen = group.episodes.choose({k: part[group.members] for k, part in shown.items()}, theta[group.members])
            self._asked[group.members[group.playing]] = chosen[group.playing]
        self._steps += 1
        action = task.actions.encode(self._asked[:, :n], theta)
        return self._lift(np.hstack([action, self._asked[:, n:].astype(action.dtype)]))

    def _restart(self, policy: ObservingPolicy, starts: Array, observation: Array) -> None:
        for group in self._groups:
            group.playing &= ~starts[group.members]
        self._groups = [group for group in self._groups if group.playing.any()]
        members = np.flatnonzero(starts)
        for part in np.array_split(members, -(-len(members) // policy._group_size(self.task))):
            self._groups.append(_Group(policy._begin(self.scenario, len(part)), part, np.ones(len(part), bool)))
        self._steps[starts], self._first[starts] = 0, observation[starts]
