"""An observation with dynamics, arranged as one row for each user."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from agents.policies.attention import tour
from agents.policies.networks import squashed
from risgym import Flight, Queues, Task, Throughput

_NEAR = 1e-6  # added to a squared length, whose root then has a gradient at 0
_LEAST_RATE = 0.01  # bit/s/Hz
_USUAL_RATE = 4.0  # bit/s/Hz
_CHANGEOVER_STEPS = 2.0  # over which one user's turn fades into the next


class View(NamedTuple):
    """What the network is shown of a batch of B observations, with K users and U UAVs.

    Lengths are in units of the scene's half size. A part that the task does not have is None.
    """

    values: dict[str, Tensor]  # by name, each (B or 1, K or 1, any): a user's own, or shared by all users
    users: Tensor | None = None  # (B, K, 2) where the users stand
    uavs: Tensor | None = None  # (B, U, 2) the points under the UAVs
    time_to_empty: Tensor | None = None  # (B, K) the share of the coming step that would empty each queue, at most 1
    timetable: Tensor | None = None  # (B, K, 2) see `tour.timetable`


class Viewer:
    """Makes a `View` in real arithmetic, so that it can be exported.

    An entry of the dynamics whose first axis has the length K is taken to have a row for each user.

    Attributes:
        flight: The `Flight` to steer, or None if there is none or the observation hides its place or the users'.
        n_uavs: The number of its UAVs.
        fixed_end: (2,) where the base station stands, or the first surface if the base station flies.
        reach: How far a UAV can fly in a step.
        widths: The number of columns of each of a view's `values`.
    """

    def __init__(self, task: Task) -> None:
        self._task = task
        dynamics = task.dynamics
        shows_places = "users" in task.observation_layout and "position" in dynamics.observed
        self.flight = dynamics.find(Flight) if shows_places else None
        self.n_uavs = 0
        if self.flight:
            frame = task.geometry.frame
            self.n_uavs = dynamics.observed["position"][0]
            fixed_end = task.geometry.bs if self.flight.carries == "ris" else task.geometry.surfaces[0].ris
            self.fixed_end = torch.tensor(frame.scaled(fixed_end)[:2]).float()
            self.reach = self.flight.max_speed_mps * task.step_s / frame.scale
        self._has_queues = bool(dynamics.find(Queues)) and "backlog" in dynamics.observed
        self._has_throughput = bool(dynamics.find(Throughput)) and "throughput" in dynamics.observed
        self._tours = self._has_throughput and self.n_uavs == 1
        self._weights = torch.tensor(task.weights / task.weights.mean() - 1).float()
        example = self(torch.zeros(1, task.observation_size), None)
        self.widths = {name: values.shape[2] for name, values in example.values.items()}

    def __call__(self, observation: Tensor, timetable: Tensor | None) -> View:
        """The view of observations (B, D). `timetable` is that of the last view, and None at an episode's start."""
        task = self._task
        parts = task.observation_layout.split(observation)
        entries = self._entries(parts.get("dynamics"))
        steps_left = parts["steps_left"][:, None]
        view = View({"steps left": 2 * steps_left - 1, "weight": self._weights[None, :, None]})

        if task.access == "tdma":
            rates = task._decoder.decode(parts["measurement"])["rates"] + _LEAST_RATE
            view.values["log rate"] = rates.log()[..., None] / 2
            if self._has_queues:
                view = view._replace(time_to_empty=((entries["backlog"].exp() - 1) / rates).clip(max=1))
        if self.flight:
            view = self._with_places(view, parts["users"].unflatten(1, (-1, 3)), entries.pop("position"))
        if self._tours:
            view = self._with_timetable(view, timetable, task.episode_steps * (1 - steps_left))

        if self._has_throughput:  # relative to a fair share, so that its size does not depend on K
            entries["throughput"] = entries["throughput"] * (2 * task.n_users / _USUAL_RATE)
        for name, values in entries.items():
            rows = task.n_users if values.shape[1:2] == (task.n_users,) else 1
            view.values[f"dynamics {name}"] = squashed(values.reshape(-1, rows, math.prod(values.shape[1:]) // rows))
        return view

    def _with_places(self, view: View, users: Tensor, position: Tensor) -> View:
        """`view` with the `users` (B, K, 3) and the UAVs' `position` (B, U, 3). A range is from the `fixed_end`."""
        users = users[..., :2].detach()
        uavs = position[..., :2]
        view.values["distance"] = 2 * length(users[:, :, None] - uavs[:, None])[..., 0]
        view.values["user's range"] = length(users - self.fixed_end) - 1
        view.values["UAV's range"] = length(uavs - self.fixed_end).mT - 1
        if self.flight and self.flight.altitude:
            view.values["height"] = 4 * position[..., 2:].mT
        return view._replace(users=users, uavs=uavs)

    def _with_timetable(self, view: Any, timetable: Tensor | None, step: Tensor) -> View:
        """`view` with how far `step` (B, 1, 1) is past the beginning and the end of each user's turn."""
        steps = self._task.episode_steps
        if timetable is None:
            from_start = length(view.users - view.uavs)[..., 0] / self.reach
            between = length(view.users[:, :, None] - view.users[:, None])[..., 0] / self.reach
            timetable = tour.timetable(from_start, between, steps)
        past = step.detach() + 1 - timetable
        begun, ended = (past / _CHANGEOVER_STEPS).tanh().unbind(2)
        view.values["turn"] = (begun - ended)[..., None] / 2
        view.values["past turn"] = (past * (self._task.n_users / steps)).tanh()
        return view._replace(timetable=timetable)

    def _entries(self, shown: Tensor | None) -> dict[str, Tensor]:
        """What the dynamics show by name, each in its own shape and on the observation's scale."""
        shapes = self._task.dynamics.observed
        if shown is None:
            return {}
        pieces = shown.split([math.prod(shape) for shape in shapes.values()], dim=1)
        return {name: piece.reshape(-1, *shapes[name]) for name, piece in zip(shapes, pieces, strict=True)}


def length(vectors: Tensor) -> Tensor:
    """(..., 1) the lengths of `vectors` (..., 2)."""
    return (vectors.square().sum(dim=-1, keepdim=True) + _NEAR).sqrt()
