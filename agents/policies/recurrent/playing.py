"""SB3's `predict` for a module with `forward(observation, state) -> (action, state)`."""

import inspect
from abc import ABC
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.policies import BasePolicy
from torch import Tensor, nn

from agents.policies.stateful import StatefulPredictor
from risgym import Task, plugins
from risgym.checks import Array
from risgym.tensors import host


class Episodic(ABC):  # noqa: B024  (it is only asked about)
    """Counts as the base of each torch module, other than SB3's, whose `forward` takes an observation and a state."""

    @classmethod
    def __subclasshook__(cls, other: type) -> bool:
        if not issubclass(other, nn.Module) or issubclass(other, BasePolicy):
            return False
        return len(inspect.signature(other.forward).parameters) >= 3


def decide(module: nn.Module, task: Task, observation: Tensor, state: Any) -> tuple[Tensor, Any]:
    """One call of a module, with whatever is wrong in it put in words."""
    name, shape = plugins.name_of(type(module)), (len(observation), task.action_size)
    try:
        result = module(observation, state)
    except Exception as error:
        raise ValueError(f"{name} failed on observations {tuple(observation.shape)}: {error!r}") from error
    if not (isinstance(result, tuple) and len(result) == 2 and isinstance(result[0], Tensor)):
        raise ValueError(f"{name} must return (action, state) with a tensor first, got {type(result).__name__}")
    if result[0].shape != shape or result[0].is_complex():
        got = f"{result[0].dtype} {tuple(result[0].shape)}"
        raise ValueError(f"{name} must return real actions of shape {shape}, as task.encode gives; got {got}")
    return result


class Played(NamedTuple):
    """The state that `predict` returns."""

    groups: list[tuple[Array, Any]]  # a mask of the members that began together, and the module's state for them
    theta: Array  # (B, N) the phases last asked for
    steps: Array  # (B,) decisions made


class Player(StatefulPredictor):
    """A module's state is its own affair and cannot be split, so it is run once for each group of members."""

    def __init__(self, module: nn.Module, task: Task) -> None:
        super().__init__(task)
        self.module, self.simulator_gradient = module, getattr(module, "simulator_gradient", False)
        self._like = next((p.real for p in module.parameters()), torch.zeros(()))

    def _act(self, rows: Array, before: Played | None, starting: Array, deterministic: bool) -> tuple[Array, Played]:
        task, seen, module = self._task, torch.tensor(rows).to(self._like), self.module
        groups = [(members & ~starting, state) for members, state in (before.groups if before else [])] + [
            (starting, None)
        ]
        action, after, modes = (
            np.zeros((len(rows), task.action_size), np.float32),
            [],
            [m.training for m in module.modules()],
        )
        try:
            with torch.no_grad():
                for members, state in (group for group in groups if group[0].any()):
                    chosen, state = decide(module.eval(), task, seen, state)
                    action[members] = host(chosen)[members]
                    after.append((members, state))
        finally:
            for part, mode in zip(module.modules(), modes, strict=True):
                part.training = mode
        theta = np.zeros((len(rows), 0))  # where the env sets the phases
        if "phases" in task.action_layout:
            current = np.angle(task.decode(rows)["coefficients"])
            theta = task.actions.decode(action[:, : task.n_phases].astype(float), current)
        steps = np.where(starting, 0, before.steps if before else 0) + 1
        return action.astype(task.action_space.dtype), Played(after, theta, steps)

    def _progress(self, state: Played) -> tuple[Array, Array]:
        return state.theta, state.steps

    def _checked(self, state: Any, count: int) -> Played:
        if not isinstance(state, Played) or len(state.steps) != count:
            raise ValueError(f"state must be None, or what predict returned for {count} env(s)")
        return state
