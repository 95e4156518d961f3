"""A few steps of one dynamics on made-up outcomes, which show what it holds, shows, moves and reads."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from risgym import checks
from risgym.dynamics.base import Dynamics, State
from risgym.dynamics.draws import Draws, from_one
from risgym.dynamics.own import OwnDynamics
from risgym.system.parts import digest_of
from risgym.tensors import Tensor, host, precise, torch, working

_STEPS = 6
_MAX_ACTIONS = 4096


class Trial(NamedTuple):
    """All that an env's spaces and a stored run need to know of a dynamics."""

    action_size: int
    state: list[str]  # the keys
    observed: dict[str, list[int]]  # the shape of each entry, without the batch's axis
    moves: list[str]  # among "bs", "ris" and "users"
    weighs: bool
    reads: list[str]  # the fields of an outcome
    digest: str = ""  # of what a user's code gave, by which a study notices a change in it
    extends: Any = None  # the built-in dynamics of which a user's class is a subclass


def tried(part: Dynamics, task: Any) -> Trial:
    """The trial of a fitted dynamics. That of a user's own also checks it, and a stored one is taken as it is."""
    if not isinstance(part, OwnDynamics):
        state = part.reset(task, Draws(1, from_one(np.random.default_rng(0), 1), np.asarray))
        return _seen(part, state, task, ["rates"])
    if part.importable:
        with working(gradient=True):
            return _tried_own(part, task)
    if not isinstance(part.trial, dict) or not part.trial.keys() >= set(Trial._fields):
        raise ValueError(f"the stored dynamics {part.name!s:.200} lacks its sizes")
    return Trial(**{name: part.trial[name] for name in Trial._fields})


def _seen(part: Dynamics, state: State, task: Any, reads: list[str]) -> Trial:
    """What shows in one state."""
    name = getattr(part, "name", "")
    n_surfaces = task.n_surfaces
    allowed = {
        "bs": [(3,)],
        "ris": [(n_surfaces, 3), (3,)] if n_surfaces == 1 else [(n_surfaces, 3)],
        "users": [(task.n_users, 3)],
    }
    positions = part.positions(state) if state else {}
    for key, value in positions.items():
        shapes = allowed[checks.choice(f"position in the dynamics {name}", key, allowed)]
        if tuple(value.shape[1:]) not in shapes:
            raise ValueError(
                f"the dynamics {name}: positions gave {key!r} the shape {tuple(value.shape)}. It must be "
                f"{(len(value), *shapes[-1])}: the batch of envs first, and x, y and z last"
            )
    return Trial(
        action_size=checks.integer(f"the action_size of the dynamics {name}", part.action_size, 0, _MAX_ACTIONS),
        state=list(state),
        observed={key: list(value.shape[1:]) for key, value in part.observe(state).items()},
        moves=list(positions),
        weighs=bool(state) and part.weights(state) is not None,
        reads=reads,
    )


def _tried_own(part: OwnDynamics, task: Any) -> Trial:
    outcome = _Watched(task.trial_outcome)
    size = len(outcome.rates)
    played = _play(part, task, outcome, slice(None))
    trial = _seen(part, played.states[0], task, sorted(outcome.fields))
    if _seen(part, played.states[-1], task, trial.reads) != trial:
        raise ValueError(f"the dynamics {part.name}: observe, positions and weights must keep their keys and shapes")

    values = played.values()
    again = _play(part, task, outcome, slice(size - 1)).values()
    if not torch.allclose(again, values[:-1]):
        raise ValueError(
            f"the dynamics {part.name} mixes the envs of a batch, has randomness of its own, or keeps a state in its "
            "attributes. Reduce over axis -1 only, draw from rng, and keep all that changes in the state"
        )
    _require_gradients(part, played, list(outcome.fields.values()))
    shown = [value.flatten().double() for value in part.observe(played.states[-1]).values()]
    if trial.weighs:
        shown.append(part.weights(played.states[-1]).flatten())  # type: ignore[union-attr]
    extends = part.object._described() if hasattr(part.object, "_NAME") else None
    return trial._replace(digest=digest_of(torch.cat([values.flatten(), *shown])), extends=extends)


class _Played(NamedTuple):
    states: list[State]
    rewards: Tensor  # (B, steps)
    positions: list[Tensor]
    actions: Tensor  # (steps, B, A)
    link_rewards: Tensor  # (steps, B)

    def values(self) -> Tensor:
        """(B, any) all that was given back."""
        parts = [*(value for state in self.states for value in state.values()), *self.positions, self.rewards]
        return torch.cat([part.reshape(len(part), -1).double() for part in parts], 1)


def _play(part: OwnDynamics, task: Any, outcome: "_Watched", rows: slice) -> _Played:
    size = len(outcome.rates)
    generator = np.random.default_rng(0)
    sampler = from_one(generator, size)
    rng = Draws(len(range(size)[rows]), lambda method, count: sampler(method, count)[rows], precise)
    actions = precise(generator.uniform(-1, 1, (_STEPS, size, part.action_size))).requires_grad_()
    link_rewards = precise(generator.uniform(0, 5, (_STEPS, size))).requires_grad_()
    states = [part.reset(task, rng)]
    rewards = []
    for action, link_reward in zip(actions, link_rewards, strict=True):
        state, reward = part.step(states[-1], action[rows], _Rows(outcome, rows), link_reward[rows], rng)
        states.append(state)
        rewards.append(reward)
    positions = list(part.positions(states[-1]).values()) if states[-1] else []
    return _Played(states, torch.stack(rewards, 1), positions, actions, link_rewards)


def _require_gradients(part: OwnDynamics, played: _Played, fields: list[Tensor]) -> None:
    """The rewards must follow something that an agent sets, and the actions must reach a reward or a position."""
    effects = sum((position.sum() for position in played.positions), played.rewards.sum())
    sources = [played.actions, played.link_rewards, *fields]
    gradients: Any = [None] * len(sources)
    if effects.requires_grad:
        gradients = torch.autograd.grad(effects, sources, allow_unused=True)
    advice = (
        "Keep to torch, with no detach(), item() or NumPy. A comparison has no gradient: use a sigmoid, or keep the "
        "hard value with the soft one's gradient as hard + (soft - soft.detach())"
    )
    if part.action_size and gradients[0] is None:
        raise ValueError(f"the dynamics {part.name} has no gradient from its action to a reward or position. {advice}")
    if all(gradient is None for gradient in gradients):
        raise ValueError(f"the reward of the dynamics {part.name} has no gradient in the outcome. {advice}")
    if not all(gradient is None or gradient.isfinite().all() for gradient in gradients):
        raise ValueError(f"the gradient of the dynamics {part.name} is NaN or infinite; look for a root or a log of 0")


class _Watched:
    """Keeps each field of an outcome that is read, as a tensor of its own that takes a gradient."""

    def __init__(self, field: Callable[[str], Tensor]) -> None:
        self._field = field
        self.fields: dict[str, Tensor] = {}

    def __getattr__(self, name: str) -> Tensor:
        if name not in self.fields:
            self.fields[name] = precise(np.array(host(self._field(name)))).requires_grad_()
        return self.fields[name]


class _Rows:
    """Some of an outcome's batch."""

    def __init__(self, outcome: _Watched, rows: slice) -> None:
        self._outcome = outcome
        self._rows = rows

    def __getattr__(self, name: str) -> Tensor:
        return getattr(self._outcome, name)[self._rows]
