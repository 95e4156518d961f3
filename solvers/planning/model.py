"""A differentiable model of the rest of a batch of episodes, and gradient ascent on all their actions together."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from risgym import Flight
from risgym.checks import Array
from risgym.dynamics.base import State
from risgym.dynamics.draws import Draws
from risgym.envs.task import Task
from risgym.tensors import Tensor, gradients_of, host, torch
from solvers.planning.links import FrozenSlots, Trend, WholeLink, each_tensor, path_amplitudes
from solvers.planning.rules import fastest_first

Tick = Callable[[], None]  # called once for each pass through the episodes, to show progress
_MOMENTUM = 0.8
_SQUARE_MEMORY = 0.95


class Plan(NamedTuple):
    """Open-loop actions, as tensors (B, steps, ...). What is None is left to the model."""

    further: Tensor  # the dynamics' entries
    shares: Tensor = None  # with `FrozenSlots`. Without them, queues are served fastest first.
    setting: Tensor = None  # with `WholeLink`s

    def take(self, rows: Any) -> "Plan":
        """Some of the batch."""
        return each_tensor(self, lambda part: part[rows])


# From a step's number, the state and each user's rate with all the time, to the step's `further` entries and `shares`.
Rule = Callable[[int, State, Tensor], tuple[Tensor, Tensor]]


@dataclass(frozen=True)
class Model:
    """The episodes from some step on.

    Attributes:
        state: The dynamics' state at that step.
        users: (B, K, 3) the users' places, or None if nothing moves.
        links: One for each step.
        draws: (B, count) each random draw that the dynamics make in those steps, in order.
        link_model: The `GeneralLinkModel`, unless the links are `FrozenSlots`.
        trends: A `Trend` for each step, or None.
        samples: So many neighbouring members are futures of one episode, and share one plan.
    """

    task: Task
    state: State
    users: Tensor
    links: list[Any]
    draws: list[Array]
    link_model: Any = None
    samples: int = 1
    trends: list[Trend] | None = None

    @property
    def dtype(self) -> Any:
        """The precision of its tensors."""
        return torch.float64 if self.link_model else torch.float32

    @property
    def size(self) -> int:
        """The members of its batch."""
        return len(self.links[0][-1])

    def tensor(self, values: Any) -> Tensor:
        """An array as one of its tensors."""
        tensor = torch.from_numpy(np.array(values))
        return tensor.to(self.dtype) if tensor.is_floating_point() else tensor

    def take(self, episodes: Array) -> "Model":
        """The model of these episodes, which may repeat."""
        return self._rows((episodes[:, None] * self.samples + np.arange(self.samples)).ravel())

    def first_futures(self) -> "Model":
        """The model with one future for each episode."""
        return replace(self._rows(slice(None, None, self.samples)), samples=1)

    def _rows(self, rows: Array | slice) -> "Model":
        def take(nested: Any) -> Any:
            return each_tensor(nested, lambda part: part[rows])

        distinct = take({id(link): link for link in self.links})  # `mpc` repeats one link for many steps
        return replace(
            self,
            state=take(self.state),
            users=take(self.users),
            links=[distinct[id(link)] for link in self.links],
            draws=take(self.draws),
            trends=take(self.trends),
        )

    def values(self, plan: Plan) -> Tensor:
        """(episodes,) the mean reward of a step under `plan`."""
        plan = each_tensor(plan, lambda part: part.repeat_interleave(self.samples, 0)) if self.samples > 1 else plan
        further, shares, settings = ([None] * len(self.links) if part is None else part.unbind(1) for part in plan)
        steps = self._steps(lambda step, state, rates: (further[step], shares[step]), settings)
        rewards = torch.stack([reward for reward, _, _ in steps])
        return rewards.mean(0).view(-1, self.samples).mean(1)

    def following(self, rule: Rule) -> Plan:
        """The actions that `rule` takes, where each episode has one future."""
        with torch.no_grad():
            _, further, shares = zip(*self._steps(rule, [None] * len(self.links)), strict=True)
        return Plan(torch.stack(further, 1), None if shares[0] is None else torch.stack(shares, 1))

    def _amplitudes(self, step: int, state: State) -> list[Tensor]:
        """The `path_amplitudes` in a `state`. A built-in flight takes the same path in all futures of an episode."""
        task = self.task
        alike = 1 if task.dynamics.has_own else self.samples
        positions, users = each_tensor([task.dynamics.positions(state), self.users], lambda part: part[::alike])
        amplitudes = path_amplitudes(task, positions, users)
        if alike > 1:
            amplitudes = [each.repeat_interleave(alike, 0) for each in amplitudes]
        return self.trends[step].applied(task, amplitudes, state["position"]) if self.trends else amplitudes

    def _steps(self, rule: Rule, settings: Any) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
        """Each step's rewards, with the `further` entries and the `shares` that were used."""
        task = self.task
        dynamics = task.dynamics
        draws = iter(self.draws)
        rng = Draws(self.size, lambda method, count: _next_draw(draws, count), self.tensor)
        nothing = torch.zeros(self.size, dtype=self.dtype)
        state = self.state
        for step, link in enumerate(self.links):
            amplitudes = self._amplitudes(step, state) if task.moves and not isinstance(link, WholeLink) else None
            if isinstance(link, FrozenSlots):
                outcome = link.outcome(task, amplitudes)
                further, shares = rule(step, state, outcome.rates)
                if shares is None:
                    shares = fastest_first(task, outcome.rates, state["backlog"])
                outcome.rates = shares * outcome.rates
                value = nothing if dynamics.replaces_value else task.utility_of_rates("access='tdma'")(outcome.rates)
            else:
                further, shares = rule(step, state, None)
                if isinstance(link, WholeLink):
                    priorities = task.priorities(state)
                    outcome, value = link.outcome(task, self.link_model, settings[step], priorities)
                else:
                    outcome, value = link.outcome(task, self.link_model, amplitudes)
            state, reward = dynamics.step(state, further, outcome, value, rng)
            yield reward, further, shares


def _next_draw(draws: Iterator[Array], count: int) -> Array:
    draw = next(draws, None)
    if draw is None or draw.shape[1] != count:
        raise ValueError("a plan needs dynamics that make the same draws from rng whatever the state and the actions")
    return draw


def ascend(
    model: Model, start: Plan, iterations: int, rate: float, tick: Tick, free: tuple[str, ...] = Plan._fields
) -> tuple[Plan, Tensor]:
    """Projected Adam on the `free` parts of a plan, with a step that falls from `rate` to 0.

    Entries that are projected together share one scale, since a scale for each would turn the gradient.

    Returns:
        The best plan that each episode had on the way, and its value (episodes,).
    """
    free = tuple(name for name in free if (part := getattr(start, name)) is not None and part.numel())
    plan = best = start
    highest = torch.full((len(start.further),), -math.inf, dtype=model.dtype)
    means = dict.fromkeys(free, 0.0)
    squares: dict[str, Tensor] = dict.fromkeys(free, 0.0)
    for done in range(iterations + 1 if free else 1):
        variables = {name: getattr(plan, name).detach().requires_grad_() for name in free}
        last = done == iterations or not free
        with torch.set_grad_enabled(not last):
            values = model.values(plan._replace(**variables))
        better = values.detach() > highest
        highest = torch.where(better, values.detach(), highest)
        best = chosen(better, plan, best)
        tick()
        if last:
            break
        step = rate * (1 + math.cos(math.pi * done / iterations)) / 2
        for name, gradient in zip(free, gradients_of(values, list(variables.values())), strict=True):
            point = variables[name].detach()
            gradient = _GRADIENTS[name](model.task, point, gradient.nan_to_num(0, 0, 0))
            means[name] = _MOMENTUM * means[name] + (1 - _MOMENTUM) * gradient
            squares[name] = _SQUARE_MEMORY * squares[name] + (1 - _SQUARE_MEMORY) * _shared(
                model.task, name, gradient**2
            )
            scale = (squares[name] / (1 - _SQUARE_MEMORY ** (done + 1))).sqrt() + 1e-15
            moved = point + step * _RATES[name] / (1 - _MOMENTUM ** (done + 1)) * means[name] / scale
            plan = plan._replace(**{name: _PROJECTIONS[name](model.task, moved)})
    return best, highest


def chosen(where: Tensor, first: Plan, second: Plan) -> Plan:
    """`first` for the episodes `where` (B,) holds, and else `second`."""
    pairs = zip(first, second, strict=True)
    return Plan(*(None if one is None else torch.where(where[:, None, None], one, other) for one, other in pairs))


def velocities(task: Task) -> list[slice]:
    """Where each UAV's level velocity lies among the dynamics' entries."""
    flight = task.dynamics.find(Flight)
    if flight is None:
        return []
    starts = task.dynamics.entries_of(flight).start + flight._axes * np.arange(len(flight._start))
    return [slice(start, start + 2) for start in starts]


def _shared(task: Task, name: str, squares: Tensor) -> Tensor:
    if name != "further":
        return squares.mean(-1, keepdim=True)
    for velocity in velocities(task):
        squares[..., velocity] = squares[..., velocity].mean(-1, keepdim=True)
    return squares


def _along_simplex(task: Task, shares: Tensor, gradient: Tensor) -> Tensor:
    """The gradient relative to the time's present use, without what would push a share below 0."""
    relative = gradient - (shares * gradient).sum(-1, keepdim=True)
    return torch.where(shares > 0, relative, relative.clip(min=0))


def _onto_simplex(task: Task, shares: Tensor) -> Tensor:
    shares = shares.clip(min=0)
    total = shares.sum(-1, keepdim=True)
    return torch.where(total > 0, shares / total, 1 / task.n_users)


def _into_box(task: Task, further: Tensor) -> Tensor:
    """Just inside the limits, where the gradient still says whether to leave them."""
    for velocity in velocities(task):
        further[..., velocity] /= (further[..., velocity].norm(dim=-1, keepdim=True) * 1.00001).clip(min=1)
    return further.clip(-0.99999, 0.99999)


def _within_controls(task: Task, setting: Tensor) -> Tensor:
    setting[..., task.n_phases :].clamp_(-1, 1)
    return setting


_RATES = {"further": 1.0, "shares": 1.3, "setting": 1.0}
_GRADIENTS = {"further": lambda _, point, gradient: gradient, "shares": _along_simplex}
_GRADIENTS["setting"] = _GRADIENTS["further"]
_PROJECTIONS = {"further": _into_box, "shares": _onto_simplex, "setting": _within_controls}


def on_host(state: State) -> State:
    """A state as arrays."""
    return {name: host(value) for name, value in state.items()}
