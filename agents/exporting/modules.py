"""What `predict` does, for each kind of policy, as one torch module with `forward(observation, state)`."""

from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy
from torch import Tensor, nn

from agents.agent import Agent
from agents.policies.attention.network import Attention
from agents.policies.centring import Centring
from agents.policies.memory.features import FeatureMemory
from agents.policies.memory.policy import MemoryPolicy
from agents.policies.recurrent.acting import Acting
from agents.policies.recurrent.descent import Descent
from agents.policies.recurrent.search import Search
from agents.policies.tensors import OBSERVATION_CLIP
from agents.policies.unrolled import UnrolledPolicy
from agents.scoring.frames import has_lost_normaliser
from risgym.checks import Array
from risgym.envs.task import Task


def agent_module(agent: Agent) -> nn.Module:
    """The module for one of risgym's own agents."""
    policy, task = agent.policy, agent._binding.task
    _refuse_unexportable(policy, task)
    if agent.samples:
        raise ValueError(
            "this agent draws its actions at random; export agent.sampling(False), or train with stochastic=false"
        )
    if not isinstance(policy, BasePolicy):
        return policy
    module: nn.Module
    if isinstance(policy, MemoryPolicy):
        module = _WithMemory(policy)
    else:
        module = _Stateless(policy, agent._scaling and _Scaling(*agent._scaling))
    counts_from_peak = agent._to_env is not np.asarray
    return _FromPeak(module, task) if counts_from_peak and Centring(task).own is not task.actions else module


def model_module(model: BaseAlgorithm, task: Task) -> nn.Module:
    """The module for a Stable-Baselines3 model, with the `VecNormalize` of its env."""
    name = type(model).__name__
    _refuse_unexportable(model.policy, task)
    if model.device.type != "cpu":
        raise ValueError(f"this {name} is on {model.device}; save it, and load it with device='cpu' to export it")
    if model.action_space != task.action_space:
        raise ValueError(
            f"this {name} acts in {model.action_space}, and the env in {task.action_space}; drop the wrapper"
        )
    if has_lost_normaliser(model, task):
        raise ValueError(
            f"this {name} was trained on normalised observations and now has no VecNormalize; "
            "load it with env=VecNormalize.load(...)"
        )
    normaliser: Any = model.get_vec_normalize_env()
    if normaliser is None or not normaliser.norm_obs:
        return _Stateless(model.policy, None)
    statistics = normaliser.obs_rms
    return _Stateless(model.policy, _Scaling(statistics.mean, statistics.var, normaliser.epsilon, normaliser.clip_obs))


def uses_table(module: nn.Module) -> bool:
    """Whether it looks its phases up in the table of a `Steering`."""
    return any(isinstance(part, Acting | _WithMemory) for part in module.modules())


def _refuse_unexportable(policy: nn.Module, task: Task) -> None:
    if isinstance(policy, Attention) and policy.surface is not None:
        policy = policy.surface
    is_descent = isinstance(policy, Descent)
    if isinstance(policy, UnrolledPolicy) or (is_descent and task.sensor_type.shows_all):
        reason = "works out the link's gradient"
    elif isinstance(policy, Search) or (isinstance(policy, MemoryPolicy) and task.observation != "features"):
        reason = "runs a Kalman filter"
    elif is_descent and task.action in ("discrete", "codebook"):
        raise ValueError(f"policy='recurrent' finds its {task.action} action in NumPy; train with action='absolute'")
    else:
        return
    raise ValueError(
        f"on observation={task.observation!r} this policy {reason} in complex numbers, which ONNX lacks; "
        "train with policy 'shared' or 'mlp', or a module of your own in real arithmetic"
    )


class _Scaling(NamedTuple):
    """The constants with which `VecNormalize` scales an observation."""

    mean: Array
    variance: Array
    epsilon: float = 1e-8
    clip: float = OBSERVATION_CLIP


class _Stateless(nn.Module):
    """The likeliest action of one of SB3's policies."""

    mean: Tensor
    deviation: Tensor

    def __init__(self, policy: BasePolicy, scaling: _Scaling | None) -> None:
        super().__init__()
        self.policy = policy
        self._scaling = scaling
        if scaling:
            self.register_buffer("mean", torch.tensor(scaling.mean).float())
            self.register_buffer("deviation", torch.tensor(np.sqrt(scaling.variance + scaling.epsilon)).float())

    def forward(self, observation: Tensor, state: None) -> tuple[Tensor, None]:
        if self._scaling:
            observation = ((observation - self.mean) / self.deviation).clip(-self._scaling.clip, self._scaling.clip)
        action = self.policy._predict(observation, deterministic=True)
        if isinstance(self.policy.action_space, spaces.Box):
            action = action.clip(-1, 1)
        return action, None


class _WithMemory(nn.Module):
    """The memory policy on features. Its state is the memory's fields."""

    def __init__(self, policy: MemoryPolicy) -> None:
        super().__init__()
        assert isinstance(policy.memory, FeatureMemory)
        self.actor = policy.actor
        self._memory = policy.memory

    def forward(self, observation: Tensor, state: dict[str, Any] | None) -> tuple[Tensor, dict[str, Any]]:
        memory = self._memory
        before = memory.first(observation) if state is None else state | {"steps": state["steps"] + 1}
        fields = memory.updated(before, observation)
        action = memory.steering.action(self.actor(fields).direction)
        return action.clip(-1, 1), {name: fields[name] for name in before}


class _FromPeak(nn.Module):
    """Translates actions that count from the peak phase to the env's, as `Centring.to_env` does."""

    def __init__(self, module: nn.Module, task: Task) -> None:
        super().__init__()
        self.module = module
        self._task = task

    def forward(self, observation: Tensor, state: Any) -> tuple[Tensor, Any]:
        task = self._task
        action, state = self.module(observation, state)
        parts = task.action_layout.split(action)
        parts["phases"] = task.actions.encode(task.surface_element.peak_phase + np.pi * parts["phases"], None)
        return task.action_layout.join(parts), state
