"""Where a search starts. A path has many local optima, which differ mostly in the order in which users are visited."""

from typing import Any

import numpy as np

from risgym import Flight, Queues
from risgym.checks import Array
from risgym.dynamics.base import State
from risgym.tensors import Tensor, host, torch
from solvers.planning.links import each_tensor
from solvers.planning.model import Model, Plan, Tick, ascend, on_host, velocities
from solvers.planning.rules import chase, chasing_for
from solvers.planning.tours import short_tours, targets

_BIAS_SPREAD = 0.7  # of the logarithm of a user's pull
_NOISE = 0.5  # of the entries of a dynamics that no rule knows


def varied_starts(model: Model, count: int, rng: np.random.Generator) -> Plan:
    """`count` plans for each episode, side by side. The first does nothing, and the second is that of `chase`.

    The others fly short tours or chase with random likings for the users, and hold random values in any other entries.
    """
    task = model.task
    dynamics = task.dynamics
    model = model.first_futures()
    episodes = model.size
    repeated = model.take(np.arange(episodes).repeat(count))
    number = np.tile(np.arange(count), episodes)[:, None]
    bias = np.exp(np.where(number > 1, _BIAS_SPREAD * rng.standard_normal((len(number), task.n_users)), 0))
    constants = np.where(number > 1, rng.uniform(-_NOISE, _NOISE, (len(number), dynamics.action_size)), 0)
    tuning = chasing_for(task)
    flies = dynamics.find(Flight) is not None

    n_tours = (count - 2) // 3 if dynamics.find(Queues) else 3 * (count - 2) // 4
    touring = (number >= count - n_tours)[:, 0]
    goals = _tour_goals(model, n_tours, rng) if flies and n_tours > 0 else None

    def rule(step: int, state: State, rates: Tensor) -> tuple[Tensor, Any]:
        further = constants
        if flies:
            chased = chase(task, on_host(state), host(repeated.users), tuning, bias)
            further = np.where((number > 0) & (chased != 0), chased, constants)
        if goals is not None:
            flight = dynamics.find(Flight)
            ways = (goals[:, step] - host(state["position"])[touring, :, :2]) / flight._reach
            for uav, velocity in enumerate(velocities(task)):
                further[touring, velocity] = ways[:, uav] / np.linalg.norm(ways[:, uav], axis=1, keepdims=True).clip(1)
        if rates is None or dynamics.find(Queues):
            return model.tensor(further), None
        leaning = (rates / rates.amax(1, keepdim=True).clip(min=1e-30)) ** 20 + 0.01  # nobody may be left out
        return model.tensor(further), leaning / leaning.sum(1, keepdim=True)

    plan = repeated.following(rule)
    return plan._replace(shares=None) if dynamics.find(Queues) else plan


def _tour_goals(model: Model, count: int, rng: np.random.Generator) -> Array:
    """(rows, steps, UAVs, 2) where each UAV heads on `count` tours of each episode.

    On every other tour the UAVs divide the stops. On the rest they fly together, since their paths add in phase.
    """
    task = model.task
    origins = host(model.state["position"])[:, :, :2]
    users = host(task.dynamics.positions(model.state).get("users", model.users))[:, task.weights > 0, :2]
    orders = short_tours(origins[:, 0], users, count, rng)
    stops = users[np.arange(len(users))[:, None, None], orders].reshape(-1, users.shape[1], 2)
    n_uavs = origins.shape[1]
    shares = np.array_split(np.arange(max(users.shape[1], n_uavs)) % users.shape[1], n_uavs)
    reach = task.dynamics.find(Flight)._reach

    def goals(uav: int, own_stops: Array) -> Array:
        return targets(origins[:, uav].repeat(count, axis=0), own_stops, reach, len(model.links))

    divided = np.stack([goals(uav, stops[:, own]) for uav, own in enumerate(shares)], axis=2)
    together = np.stack([goals(uav, stops) for uav in range(n_uavs)], axis=2)
    is_odd_tour = np.tile(np.arange(count) % 2 == 1, len(origins))
    return np.where(is_odd_tour[:, None, None, None], together, divided)


def best_of(plan: Plan, values: Tensor, count: int, kept: int) -> Plan:
    """Of `count` plans side by side for each episode, the `kept` of highest value."""
    ranks = values.view(-1, count).argsort(dim=1, descending=True, stable=True)[:, :kept]
    return plan.take((ranks + count * torch.arange(len(ranks))[:, None]).flatten())


def race(model: Model, starts: Plan, stages: list[tuple[int, int]], rate: float, tick: Tick) -> Plan:
    """The best plan for each episode. Each of the `stages` keeps so many of its plans, and ascends so many times."""
    episodes = np.arange(model.size // model.samples)
    count = len(starts.further) // len(episodes)
    plan, values = ascend(model.take(episodes.repeat(count)), starts, 0, 0, tick)
    for kept, iterations in stages:
        kept = min(kept, count)
        plan = best_of(plan, values, count, kept)
        plan, values = ascend(model.take(episodes.repeat(kept)), plan, iterations, rate, tick)
        count = kept
    return best_of(plan, values, count, 1)


def side_by_side(episodes: int, *plans: Plan) -> Plan:
    """Several sets of plans for the same episodes as one."""
    grouped = [each_tensor(plan, lambda part: part.unflatten(0, (episodes, -1))) for plan in plans]
    return Plan(
        *(None if parts[0] is None else torch.cat(parts, 1).flatten(0, 1) for parts in zip(*grouped, strict=True))
    )
