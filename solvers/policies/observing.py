"""The base of the rivals that cannot peek: they hold a scenario's constants and what they have been shown."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from risgym import checks
from risgym.checks import Array
from risgym.envs.actions import ACTIONS
from risgym.envs.scenario import Scenario
from risgym.envs.sensors.base import FEATURES, peak_phasor
from solvers.policies.base import Policy
from solvers.policies.binding import Lift, bind

_SAME = 1e-5  # observations that differ by less differ by rounding
_GROUP_ENTRIES = 2**16  # episodes are played in groups whose N x N matrices fit the processor's cache


def shown_coefficients(observation: Array, first: int) -> Array:
    """(B, N) the complex numbers whose parts stand at `first` and after it among each element's `FEATURES` values."""
    return observation[:, first::FEATURES].astype(float) + 1j * observation[:, first + 1 :: FEATURES]


class Episodes(ABC):
    """What a rival remembers of a batch of episodes that began together."""

    @abstractmethod
    def choose(self, observation: Array, theta: Array) -> Array:
        """The next reachable phases (B, N), given the newest observations and the phases `theta` that they show."""


class ObservingPolicy(Policy):
    """A rival that acts on observations alone. It keeps no reference to an env.

    Call `predict` once a step. It keeps its own memory, and sees in the observation when an episode starts.

    Args:
        env: A risgym env, single or vector, or just its `Scenario`, which serves batches of any size.
        seed: For its random choices.
    """

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        """The action for one observation or a batch. `episode_start` also restarts the members that it marks."""
        shown = checks.finite_array("observation", observation)
        rows = np.atleast_2d(shown)
        sizes = [seat.size or len(rows) for seat in self._seats]
        if shown.ndim not in (1, 2) or rows.shape != (sum(sizes), self._seats[0].width):
            raise ValueError(
                f"the policy expects {sum(sizes)} observation(s) of {self._seats[0].width} values, "
                f"got shape {shown.shape}"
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
        if isinstance(env, Scenario):
            self._seats = [_Seat(env, None, ())]
        else:
            self._seats = [_Seat(core.next_scenario, core.size, lifts) for core, lifts in bind(env, True)]
        for seat in self._seats:
            self.require_fit(seat.scenario)
        self._rng = np.random.default_rng(seed)

    @abstractmethod
    def _begin(self, scenario: Scenario, size: int) -> Episodes:
        """An empty memory for `size` new episodes."""

    @abstractmethod
    def _read(self, scenario: Scenario, observation: Array) -> tuple[Array, Array, Array]:
        """From observations: x / exp(j peak phase) (B, N), and (B,) whether each may be, and must be, a reset's."""

    def _group_size(self, scenario: Scenario) -> int:
        return max(_GROUP_ENTRIES // (scenario.n_elements + 1) ** 2, 1)


@dataclass
class _Group:
    episodes: Episodes
    members: Array
    playing: Array  # those of the members that have not been reset since


class _Seat:
    """The episodes of one batch of envs. Members that are reset apart from the others get a group of their own."""

    def __init__(self, scenario: Scenario, size: int | None, lifts: tuple[Lift, ...]) -> None:
        self.scenario, self.size, self._lifts = scenario, size, lifts
        self.width = len(scenario.sensor_type(scenario).high())
        self._actions = ACTIONS[scenario.action](scenario.surface_element, scenario.n_elements)
        noisy = scenario.phase_error or scenario.feedback_noise_db or scenario.csi_nmse_db is not None
        self._repeats = not (noisy or scenario.speed_mps)  # one setting always gives the same observation
        self._groups: list[_Group] = []
        self._steps = np.zeros(0, int)

    def act(self, policy: ObservingPolicy, observation: Array, told: Array) -> Array:
        scenario, element = self.scenario, self.scenario.surface_element
        if len(observation) != len(self._steps):
            self._groups, self._steps, told = [], np.zeros(len(observation), int), np.ones(len(observation), bool)
            self._first = observation.copy()
            self._asked = np.full((len(observation), scenario.n_elements), element.peak_phase)
        x, may_start, must_start = policy._read(scenario, observation)
        starts = told | must_start
        if may_start.any():
            starts |= may_start & self._explained_by_reset(x, observation)
        if starts.any():
            self._restart(policy, starts, observation)
        # An element that reflects nothing shows no phase.
        theta = element.nearest(np.where(x != 0, np.angle(x * peak_phasor(scenario)), self._asked))
        for group in self._groups:
            chosen = group.episodes.choose(observation[group.members], theta[group.members])
            self._asked[group.members[group.playing]] = chosen[group.playing]
        self._steps += 1
        action = self._actions.encode(self._asked, theta)
        for lift in self._lifts:
            action = lift(action)
        return action

    def _explained_by_reset(self, x: Array, observation: Array) -> Array:
        """(B,) whether the peak setting is on show, and not because the rival asked for it."""
        element, peak = self.scenario.surface_element, peak_phasor(self.scenario)
        peak_x = element.coefficient(element.peak_phase)
        at_peak = np.abs(x * peak - peak_x).max(axis=1) < _SAME
        if not at_peak.any():
            return at_peak
        asked = np.abs(element.coefficient(self._asked) - peak_x).max(axis=1) < 2 * _SAME
        changed = self._repeats & (np.abs(observation - self._first).max(axis=1) > 100 * _SAME)
        return at_peak & (~asked | changed | (self._steps >= self.scenario.episode_steps))

    def _restart(self, policy: ObservingPolicy, starts: Array, observation: Array) -> None:
        for group in self._groups:
            group.playing &= ~starts[group.members]
        self._groups = [group for group in self._groups if group.playing.any()]
        members = np.flatnonzero(starts)
        for part in np.array_split(members, -(-len(members) // policy._group_size(self.scenario))):
            self._groups.append(_Group(policy._begin(self.scenario, len(part)), part, np.ones(len(part), bool)))
        self._steps[starts], self._first[starts] = 0, observation[starts]
