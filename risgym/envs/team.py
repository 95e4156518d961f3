"""Which entries of a task's action and observation belong to which agent of a team."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from risgym import checks
from risgym.checks import Array
from risgym.dynamics.flight import Flight
from risgym.envs.layout import Layout
from risgym.envs.sensors.base import COMMON
from risgym.envs.task import Task

BASE_STATION = "bs"


class Team:
    """The agents "ris_0", "ris_1", ... and "bs". One that would have nothing to decide is left out.

    A surface sets its own phases and controls and flies its own UAV, and "bs" has the rest of the action. A surface
    sees all but the entries about other surfaces' elements, with its own UAV's position first, and "bs" sees all. If
    there are several agents, each observation starts with a one-hot code of its agent, so that they can share a policy.

    Attributes:
        agents: Their names.
        action_entries: For each agent, the indices of its entries in the task's action.
        observation_entries: The same in the task's observation.
    """

    def __init__(self, task: Task) -> None:
        if task.codebook and task.n_surfaces > 1:
            raise ValueError(
                f"action='codebook' chooses one pattern for all {task.n_surfaces} surfaces, so it cannot be divided "
                "among agents; use action='discrete' or 'absolute'"
            )
        self._task = task
        setters = _surfaces_of_action(task)
        subjects = _surfaces_of_observation(task)
        self.action_entries: dict[str, Array] = {}
        self.observation_entries: dict[str, Array] = {}
        for surface in range(task.n_surfaces):
            if surface in setters:
                order = _with_own_position_first(task, surface)
                self.action_entries[f"ris_{surface}"] = np.flatnonzero(setters == surface)
                self.observation_entries[f"ris_{surface}"] = order[np.isin(subjects, (surface, COMMON))]
        if COMMON in setters:
            self.action_entries[BASE_STATION] = np.flatnonzero(setters == COMMON)
            self.observation_entries[BASE_STATION] = np.arange(task.observation_size)
        self.agents = list(self.action_entries)
        codes = np.eye(len(self.agents), dtype=np.float32) if len(self.agents) > 1 else np.empty((1, 0), np.float32)
        self._codes = dict(zip(self.agents, codes, strict=True))

    def observation_space(self, agent: str) -> spaces.Box:
        """A new space of the agent's observations."""
        own_limits = self._task.observation_space.high[self.observation_entries[agent]]
        high = np.concatenate([np.ones_like(self._codes[agent]), own_limits])
        return spaces.Box(-high, high)

    def action_space(self, agent: str) -> spaces.Space[Any]:
        """A new space of the agent's actions."""
        whole = self._task.action_space
        entries = self.action_entries[agent]
        if isinstance(whole, spaces.MultiDiscrete):
            return spaces.MultiDiscrete(whole.nvec[entries])
        if isinstance(whole, spaces.Box):
            return spaces.Box(whole.low[entries], whole.high[entries])
        return whole

    def observations(self, whole: Array) -> dict[str, Array]:
        """Each agent's observations, as new arrays, from the task's (..., D)."""
        observations = {}
        for agent, code in self._codes.items():
            entries = self.observation_entries[agent]
            own = np.empty((*whole.shape[:-1], len(code) + len(entries)), whole.dtype)
            own[..., : len(code)] = code
            own[..., len(code) :] = whole[..., entries]
            observations[agent] = own
        return observations

    def joint_action(self, actions: Mapping[str, Any], batch: tuple[int, ...] = ()) -> Array:
        """The task's action (*batch, A), from each agent's own."""
        self.require_all(actions, "action")
        joint = np.empty((*batch, self._task.action_size))
        for agent, entries in self.action_entries.items():
            action = checks.finite_array(f"the action of {agent}", actions[agent])
            if self._task.codebook and action.shape == batch:
                action = action[..., None]
            if action.shape != (shape := (*batch, len(entries))):
                raise ValueError(f"the action of {agent} must have shape {shape}, got {action.shape}")
            joint[..., entries] = action
        return joint

    def require_all(self, given: Any, what: str) -> None:
        """Refuse anything but a dict with one `what` for each agent."""
        if not isinstance(given, Mapping) or given.keys() != self.action_entries.keys():
            found = f"the keys {list(given)}" if isinstance(given, Mapping) else type(given).__name__
            raise ValueError(f"a team needs a dict with one {what} for each of {self.agents}, got {found:.200}")


def _surfaces_of_action(task: Task) -> Array:
    """(A,) the surface that sets each entry, or COMMON."""
    surfaces = np.full(task.action_size, COMMON)
    parts = task.action_layout.split(surfaces)  # views, which write through
    for name in parts.keys() & {"phases", "controls"}:
        parts[name][:] = _surfaces_of(np.arange(len(parts[name])) % task.n_elements, task)
    if flight := _flight_of_surfaces(task):
        velocities = np.arange(task.n_surfaces).repeat(flight._axes)
        parts["dynamics"][task.dynamics.entries_of(flight)][: len(velocities)] = velocities
    return surfaces


def _surfaces_of_observation(task: Task) -> Array:
    """(D,) the surface whose elements each entry is about, or COMMON."""
    elements = np.full(task.observation_size, COMMON)
    parts = task.observation_layout.split(elements)  # views, which write through
    sensor = task.sensor()
    parts["measurement"][:] = sensor.elements_of_entries()
    for name in parts.keys() & sensor.control_limits.keys():
        parts[name][:] = np.arange(len(parts[name])) % task.n_elements
    return _surfaces_of(elements, task)


def _surfaces_of(elements: Array, task: Task) -> Array:
    return np.where(elements == COMMON, COMMON, elements // (task.n_elements // task.n_surfaces))


def _with_own_position_first(task: Task, surface: int) -> Array:
    """(D,) the indices of an observation, with the UAVs' positions rotated so that they start at this surface's."""
    order = np.arange(task.observation_size)
    if _flight_of_surfaces(task) and task.dynamics.observed.get("position") == (task.n_surfaces, 3):
        sizes = {name: math.prod(shape) for name, shape in task.dynamics.observed.items()}
        positions = Layout(sizes).split(task.observation_layout.split(order)["dynamics"])["position"]
        positions[:] = np.roll(positions, -3 * surface)
    return order


def _flight_of_surfaces(task: Task) -> Flight | None:
    flight = task.dynamics.find(Flight) if task.dynamics else None
    return flight if flight and flight.carries == "ris" else None
