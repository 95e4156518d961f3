"""Rules that need no model of the future: whom to serve, and where to fly. Their constants were tuned on validation
episodes of Flight-v0 and Traffic-v0.
"""

from typing import NamedTuple

import numpy as np

from risgym import Flight, Queues, Throughput
from risgym.channels.frame import beside
from risgym.checks import Array
from risgym.dynamics.base import State
from risgym.envs.task import Task
from risgym.tensors import Tensor, is_tensor, library

_PIECES_PER_USER = 4  # into which a step is cut, for a utility that is no sum


class Chasing(NamedTuple):
    """A user's pull on a UAV is need^`need_power` / (distance + `offset`). The UAV flies along a mean of the ways to
    the users, weighted by their pulls to the power `sharpness`. Distances count in steps at full speed.

    Attributes:
        least_need: The need of a user with an empty queue; or, without queues, the data that a user starts with.
        credit: The data for each step that is left, which the scheduler expects every user to get later.
    """

    need_power: float
    offset: float
    sharpness: float
    least_need: float
    credit: float = 0.0


ON_QUEUES = Chasing(need_power=0.5, offset=10.0, sharpness=4.0, least_need=0.25)
ON_THROUGHPUT = Chasing(need_power=0.7, offset=7.5, sharpness=30.0, least_need=10.0, credit=7.0)


def fastest_first(task: Task, rates: Tensor, backlog: Tensor) -> Tensor:
    """(B, K) time shares that empty the queues in the order of their weighted `rates`, which gains most at once.

    Arrays or tensors. They may sum to less than 1, and the env then stretches them.
    """
    xp = library(rates)
    needed = backlog / rates.clip(min=1e-9)
    order = xp.argsort(rates * beside(-task.weights, rates), -1)
    in_turn = _permuted(needed.clip(max=2), order)
    ends = xp.cumsum(in_turn, -1)
    granted = ends.clip(max=1) - (ends - in_turn).clip(max=1)
    return _permuted(granted, xp.argsort(order, -1)).clip(min=0)


def _permuted(values: Tensor, order: Tensor) -> Tensor:
    """Each row of `values` in its `order`. In torch, `gather` is faster than `take_along_dim`."""
    return values.gather(-1, order) if is_tensor(values) else np.take_along_axis(values, order, -1)


def schedule(task: Task, state: State, rates: Array, credit: float = 0.0) -> Array:
    """(B, K) time shares for one step on its own, where each user would get `rates` (B, K) with all the time.

    `credit` is data that each user is taken to have, besides what a `Throughput` has counted.
    """
    dynamics = task.dynamics
    if dynamics.find(Queues):
        return fastest_first(task, rates, state["backlog"])
    if task.sums_rates:
        weights = task.weights * (dynamics.weights(state) if dynamics.weighs else 1)
        return np.eye(task.n_users)[(weights * rates).argmax(axis=1)]
    if dynamics.find(Throughput):
        return _greedy_pieces(task, state["throughput"] + credit / task.episode_steps, rates / task.episode_steps)
    return _greedy_pieces(task, np.zeros_like(rates), rates)


def _greedy_pieces(task: Task, had: Array, rates: Array) -> Array:
    """Give each piece of the step to the user with whom the utility of `had` + shares x `rates` rises most."""
    size, n_users = rates.shape
    utility = task.utility_of_rates("access='tdma'")
    count = _PIECES_PER_USER * n_users
    pieces = np.zeros_like(rates)
    one_more = np.eye(n_users)
    for _ in range(count):
        options = had[:, None] + (pieces[:, None] + one_more) * (rates / count)[:, None] + 1e-12
        values = utility(options.reshape(-1, n_users)).reshape(size, n_users)
        tie_break = 1e-9 * np.abs(values).max(axis=1, keepdims=True) * np.log(options).sum(axis=2)
        pieces += one_more[(values + tie_break).argmax(axis=1)]
    return pieces / count


def chasing_for(task: Task) -> Chasing:
    """The constants for this task."""
    return ON_QUEUES if task.dynamics.find(Queues) else ON_THROUGHPUT


def chase(task: Task, state: State, users: Array, tuning: Chasing, bias: Array | float = 1.0) -> Array:
    """(B, action_size) the dynamics' entries that fly each UAV towards the users most in need.

    `bias` (B, K) multiplies the pulls. Each UAV leaves the user that pulls it most out of the later UAVs' choice.
    """
    dynamics = task.dynamics
    flight = dynamics.find(Flight)
    users = dynamics.positions(state).get("users", users)
    wanted = bias * task.weights * _need(task, state, tuning) ** tuning.need_power
    entries = np.zeros((len(users), dynamics.action_size))
    first = dynamics.entries_of(flight).start
    for uav, position in enumerate(state["position"].swapaxes(0, 1)):
        ways = (users - position[:, None])[..., :2] / flight._reach
        distances = np.linalg.norm(ways, axis=-1)
        pulls = wanted / (distances + tuning.offset)
        weights = (pulls / pulls.max(axis=1, keepdims=True).clip(1e-300)) ** tuning.sharpness + 1e-300
        way = (weights[..., None] * ways).sum(axis=1) / weights.sum(axis=1, keepdims=True)
        start = first + uav * flight._axes
        entries[:, start : start + 2] = way / np.linalg.norm(way, axis=1, keepdims=True).clip(1)
        wanted = np.where(weights < 1, wanted, 1e-3 * wanted)
    return entries


def _need(task: Task, state: State, tuning: Chasing) -> Array | float:
    dynamics = task.dynamics
    if dynamics.find(Queues):
        return state["backlog"] + state["arrivals"] + tuning.least_need
    if dynamics.find(Throughput) and not task.sums_rates:
        return 1 / (state["throughput"] * task.episode_steps + tuning.least_need)
    return dynamics.weights(state) if dynamics.weighs else 1.0
