"""The network that shares the time among any number of users, and flies the UAVs between them."""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from agents.policies.attention.view import View, Viewer, length
from agents.policies.networks import dense_network, squashed, zeroed
from risgym import Task

_HEADS = 4
_KEY_SIZE = 8
_GAIN = 4.0  # of the logits, which must grow large within a few hundred updates
# The untrained rule, as weights on a user's values. It serves whoever has a high rate and little data so far. It flies
# to whoever's turn it is in the timetable, or without one to whoever is near and in need.
_FIRST_PRIORITY = {"log rate": 3.0, "dynamics throughput": -0.3}
_FIRST_PULL = {"distance": -0.3, "dynamics throughput": -1.5, "dynamics backlog": 0.4, "dynamics arrivals": 0.4}
_FIRST_PULL_ON_TOUR = {"turn": 1.5}


class State(NamedTuple):
    """What is carried from step to step."""

    timetable: Tensor | None
    surface: Any  # the state of the module that sets the phases


class Attention(nn.Module):
    """One small network for each user, with attention between the users. Its weights serve any number of them.

    For each user it gives a priority, from which the time shares follow, and a pull on each UAV. A UAV flies along the
    softmax-weighted sum of the directions to the users. Any other entries of the dynamics come from a dense network.

    Args:
        task: One with dynamics.
        width: Of the hidden layers.
        surface: Where the agent sets the phases, the module that does so.
    """

    def __init__(self, task: Task, width: int, surface: nn.Module | None) -> None:
        super().__init__()
        self.task = task
        self.surface = surface
        self._viewer = viewer = Viewer(task)
        self._flight = viewer.flight
        inputs = sum(viewer.widths.values())

        self.embed = nn.Linear(inputs, width)
        self.queries = nn.Linear(width, _HEADS * _KEY_SIZE)
        self.keys = nn.Linear(width, _HEADS * _KEY_SIZE, bias=False)
        self.locality = nn.Parameter(torch.linspace(0, 1.5, _HEADS)[:, None, None])
        geometry_inputs = _HEADS * (1 + viewer.n_uavs) if self._flight else 0
        self.mix = nn.Linear(inputs * (1 + _HEADS) + geometry_inputs, width)
        self.hidden = nn.Linear(width, width)
        self.logits = zeroed(nn.Linear(width + inputs, 1 + viewer.n_uavs, bias=False))
        self._start_from_rule(width)

        other_entries = task.dynamics.action_size
        self._first_flown = 0  # where the UAVs' entries begin among those of the dynamics
        if self._flight:
            axes = 3 if self._flight.altitude else 2
            other_entries -= axes * viewer.n_uavs
            self._first_flown = task.dynamics.entries_of(self._flight).start
            self.manoeuvre = zeroed(nn.Linear(width, axes))
        dense_inputs = self._dense_inputs(torch.zeros(1, task.observation_size)).shape[1]
        self.dense = dense_network(dense_inputs, width, other_entries) if other_entries else None

    def forward(self, observation: Tensor, state: State | None) -> tuple[Tensor, State | None]:
        task = self.task
        timetable, surface_state = state or State(None, None)
        view = self._viewer(observation, timetable)
        rows = torch.cat([each.expand(observation.shape[0], task.n_users, -1) for each in view.values.values()], dim=2)
        hidden = self._attend(view, rows)
        logits = _GAIN * self.logits(torch.cat([hidden, rows], dim=2))

        if self.surface is None:
            setting = task.encode(shares=_shares(logits[..., 0], view.time_to_empty))
        else:
            setting, surface_state = self.surface(observation, surface_state)
        parts = task.action_layout.split(setting)

        entries = [self._fly(view, logits[..., 1:], hidden)] if self._flight else []
        if self.dense:
            others = self.dense(self._dense_inputs(observation)).tanh()
            entries = [others[:, : self._first_flown], *entries, others[:, self._first_flown :]]
        if entries:
            parts["dynamics"] = torch.cat(entries, dim=1)
        has_state = view.timetable is not None or surface_state is not None
        return task.action_layout.join(parts), State(view.timetable, surface_state) if has_state else None

    def _attend(self, view: View, rows: Tensor) -> Tensor:
        """(B, K, width) each user's hidden units, from its own of the `rows` (B, K, inputs) and the others'."""
        embedded = nn.functional.silu(self.embed(rows))
        queries = self.queries(embedded).unflatten(2, (_HEADS, -1)).transpose(1, 2)
        keys = self.keys(embedded).unflatten(2, (_HEADS, -1)).transpose(1, 2)
        scores = queries @ keys.mT
        if view.users is not None:
            apart = length(view.users[:, :, None] - view.users[:, None])[:, None, ..., 0]
            scores = scores - _GAIN * self.locality * apart
        attention = scores.softmax(dim=3)  # (B, heads, K, K)

        inputs = [rows, (attention @ rows[:, None]).transpose(1, 2).flatten(2)]
        if view.users is not None and view.uavs is not None:
            # From each user to those that it attends to: how far that is, and how much of it leads away from a UAV.
            onward = (attention @ view.users[:, None]).transpose(1, 2) - view.users[:, :, None]
            outward = view.users[:, :, None] - view.uavs[:, None]
            outward = outward / (length(outward) + self._viewer.reach)
            inputs += [_GAIN * length(onward)[..., 0], _GAIN * (onward @ outward.mT).flatten(2)]
        mixed = nn.functional.silu(self.mix(torch.cat(inputs, dim=2)))
        return mixed + nn.functional.silu(self.hidden(mixed))

    def _fly(self, view: Any, pulls: Tensor, hidden: Tensor) -> Tensor:
        """(B, UAVs x axes) the velocities, over the highest speed, for the users' `pulls` (B, K, UAVs)."""
        weights = pulls.mT.softmax(dim=2)
        ways = view.users[:, None] - view.uavs[:, :, None]
        directions = ways / (length(ways) + self._viewer.reach)
        heading = (weights[..., None] * directions).sum(dim=2)

        manoeuvre = self.manoeuvre(weights @ hidden)
        homeward = self._viewer.fixed_end - view.uavs
        heading = heading + manoeuvre[..., :1] * homeward / (length(homeward) + self._viewer.reach) / _GAIN
        velocity = heading * (2 + 2 * manoeuvre[..., 1:2].tanh())
        velocity = velocity / length(velocity).clip(min=1)
        return torch.cat([velocity, manoeuvre[..., 2:].tanh()], dim=2).flatten(1)

    def _dense_inputs(self, observation: Tensor) -> Tensor:
        """The observation, without the part that is about the surface's elements."""
        parts = self.task.observation_layout.split(observation)
        names = ("users", "dynamics", "steps_left", *(("measurement",) if self.surface is None else ()))
        return squashed(torch.cat([parts[name] for name in names if name in parts], dim=1))

    @torch.no_grad()
    def _start_from_rule(self, width: int) -> None:
        widths = self._viewer.widths
        first_pull = _FIRST_PULL_ON_TOUR if "turn" in widths else _FIRST_PULL
        for name, weights in zip(widths, self.logits.weight[:, width:].split([*widths.values()], dim=1), strict=True):
            weights[0] = _FIRST_PRIORITY.get(name, 0)
            weights[1:] = first_pull.get(name, 0)
            if name == "distance":  # a UAV goes by its own distance only
                weights[1:] *= torch.eye(self._viewer.n_uavs)


def _shares(priorities: Tensor, time_to_empty: Tensor | None) -> Tensor:
    """(B, K) time shares of any sum. With queues, a user gets what it can use of the time that those ahead leave."""
    if time_to_empty is None:
        return priorities.softmax(dim=1)
    is_ahead = (priorities[:, None] - priorities[:, :, None]).sigmoid()  # which is 1/2 for the user itself
    taken = (is_ahead * time_to_empty[:, None]).sum(dim=2) - time_to_empty / 2
    return torch.minimum(time_to_empty, (1 - taken).clip(min=0)) + 1e-3 * time_to_empty + 1e-5
