"""An agent as an ONNX file, which acts without Python."""

import contextlib
import inspect
import io
import json
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import BasePolicy
from torch import Tensor, nn

from agents.agent import Agent, load
from agents.algorithms.registry import learner_of
from agents.policies.centring import Centring
from agents.policies.memory.policy import MemoryPolicy
from agents.policies.tensors import OBSERVATION_CLIP
from agents.policies.unrolled import UnrolledPolicy
from agents.runs import validation_scenario
from agents.scoring.episodes import batches
from risgym.envs.scenario import Scenario
from risgym.envs.task import Task
from risgym.files.storage.stored import header
from risgym.files.storage.writing import require_free, write_bytes

_EPISODES, _STEPS, _TOLERANCE = 16, 64, 1e-3
_INSTEAD = "train with policy 'shared' or 'mlp', or a module of your own in real arithmetic"


class _Stateless(nn.Module):
    """What `Agent.predict` does with one of SB3's policies."""

    def __init__(self, agent: Agent, task: Task) -> None:
        super().__init__()
        self.policy = agent.policy
        self._box = task.action not in ("discrete", "codebook")
        self._scaling = agent._scaling and [torch.tensor(part, dtype=torch.float32) for part in agent._scaling]
        self._task = task
        self._turns = agent._to_env is not np.asarray and Centring(task).own is not task.actions

    def forward(self, observation: Tensor) -> Tensor:
        if self._scaling:
            mean, variance = self._scaling
            observation = ((observation - mean) / (variance + 1e-8).sqrt()).clip(-OBSERVATION_CLIP, OBSERVATION_CLIP)
        action = self.policy._predict(observation, deterministic=True)
        action = action.clip(-1, 1) if self._box else action
        if not self._turns:
            return action
        task, n = self._task, self._task.n_phases
        phases = task.actions.encode(task.surface_element.peak_phase + np.pi * action[:, :n], None)
        return torch.cat([phases, action[:, n:]], 1)


class _Stateful(nn.Module):
    """A user's module. Its first call has no state, so both kinds of call are made, and `episode_start` chooses."""

    def __init__(self, module: nn.Module, first: Any) -> None:
        super().__init__()
        self.module, self._single = module, isinstance(first, Tensor)

    def forward(self, observation: Tensor, episode_start: Any = None, *state: Tensor) -> tuple[Tensor, ...]:
        action, fresh = self.module(observation, None)
        if not state:
            return (action,)
        later, kept = self.module(observation, state[0] if self._single else state)
        pairs = zip((action, *_parts(fresh)), (later, *_parts(kept)), strict=True)
        return tuple(torch.where(episode_start.reshape(-1, *[1] * (new.ndim - 1)), new, old) for new, old in pairs)


def export(agent: Agent | str | os.PathLike[str], path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write the whole policy as ONNX: "observation" (B, D) in, "action" out. It needs the extra `onnx`.

    A module with a state also takes "episode_start" (B,) and "state_0", ..., and gives "next_state_0", .... The
    metadata "risgym" is JSON that describes the observation and the action. The file is kept only if ONNX Runtime then
    gives the agent's own actions on validation episodes.

    Args:
        agent: From `train`, `load` or `pretrained`, or a run folder.
        path: The new file.
        overwrite: Whether to replace one that exists.
    """
    require_free(Path(path), overwrite, folder=False)
    if torch.__version__ < "2.9":  # which compares as a version
        raise ValueError(f"exporting needs torch 2.9 or later, and this is {torch.__version__}")
    try:
        import onnxruntime
        import onnxscript  # noqa: F401  (torch's exporter needs it)
    except ImportError:
        raise ValueError("exporting needs ONNX: pip install 'risgym[onnx]'") from None
    agent = agent if isinstance(agent, Agent) else load(agent)
    task, settings = agent._binding.task, agent.run.settings
    is_search = learner_of(settings).design(settings).family == "recurrent" and not settings.own_policy
    if is_search or isinstance(agent.policy, MemoryPolicy | UnrolledPolicy):
        raise ValueError(f"policy={settings.policy!r} works in complex numbers or NumPy, which ONNX lacks; {_INSTEAD}")
    if agent.samples:
        raise ValueError(
            "this agent draws its actions at random; export agent.sampling(False), or train with stochastic=false"
        )
    scenario = validation_scenario(Scenario.of(task))
    _, core, observation = next(batches(scenario, _EPISODES, 0))
    model, names, example = _traced(agent, task, torch.tensor(observation[:1]).repeat(3, 1))
    model.metadata_props.add(key="risgym", value=json.dumps(_described(task, agent.run.env_id)))
    session, own = onnxruntime.InferenceSession(content := model.SerializeToString()), None
    state = [np.zeros((core.size, *part.shape[1:]), part.numpy().dtype) for part in example]
    for step in range(min(task.episode_steps, _STEPS)):
        starts = np.full(core.size, step == 0)
        action, *state = session.run(None, dict(zip(names, [observation, starts, *state], strict=False)))
        expected, own = agent.predict(observation, own, starts)
        action, expected = core.check(action), core.check(expected)
        reached = (task.actions.decode(a[:, : task.n_phases].copy(), core.theta) for a in (action, expected))
        differences = np.abs(np.subtract(*(np.exp(1j * phases) for phases in reached))) / np.pi
        rest = np.abs(action - expected)[:, task.n_phases :]
        if not (worst := max(differences.max(), rest.max(initial=0))) < _TOLERANCE:
            raise ValueError(
                f"the ONNX model's actions differ from the agent's by {worst:.2g} at step {step}; {_INSTEAD}"
            )
        observation, _ = core.step(expected)
    write_bytes(Path(path), content)


def _parts(state: Any) -> list[Tensor]:
    return [] if state is None else list(state) if isinstance(state, tuple | list) else [state]


def _traced(agent: Agent, task: Task, observation: Tensor) -> tuple[Any, list[str], list[Tensor]]:
    """The ONNX model, the names of its inputs, and an example of its state."""
    module: nn.Module
    state: list[Tensor] = []
    if isinstance(agent.policy, BasePolicy):
        module = _Stateless(agent, task)
    else:
        with torch.no_grad():
            first = agent.policy.eval()(observation, None)[1]
        module, state = _Stateful(agent.policy, first), _parts(first)
        if not all(isinstance(part, Tensor) and part.shape[:1] == (len(observation),) for part in state):
            raise ValueError("to be exported, a module's state must be None, or tensors with the batch's axis first")
    names = ["observation"]
    if state:
        names += ["episode_start", *(f"state_{k}" for k in range(len(state)))]
    inputs = (observation, torch.ones(len(observation), dtype=torch.bool), *(part.clone() for part in state))
    any_batch = torch.export.ShapesCollection()
    for tensor in (inputs := inputs[: len(names)]):
        any_batch[tensor] = {0: torch.export.Dim.DYNAMIC}
    outputs = ["action", *(f"next_{name}" for name in names[2:])]
    try:
        with _tracing():
            shapes = any_batch.dynamic_shapes(module.eval(), inputs)
            program: Any = torch.onnx.export(
                module, inputs, input_names=names, output_names=outputs, dynamic_shapes=shapes, verbose=False
            )
    except Exception as error:
        cause = str(error.__cause__ or error).strip().partition("\n")[0]
        raise ValueError(f"torch cannot export this network ({cause:.300}); {_INSTEAD}") from error
    model = program.model_proto
    for node in model.graph.node:
        node.ClearField("metadata_props")  # which holds stack traces, with this computer's paths
    return model, names, state


@contextlib.contextmanager
def _tracing() -> Iterator[None]:
    """Silence torch's exporter and skip the checks of distributions, and then restore the caller's choice of both."""
    validating = torch.distributions.Distribution._validate_args
    disabled_level = logging.root.manager.disable
    torch.distributions.Distribution.set_default_validate_args(False)  # its checks branch on the data
    logging.disable(max(disabled_level, logging.ERROR))
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(io.StringIO()):
            yield
    finally:
        logging.disable(disabled_level)
        torch.distributions.Distribution.set_default_validate_args(validating)


def _described(task: Task, env_id: str) -> dict[str, Any]:
    """How to build an observation, and how an action becomes phases."""
    actions, element = task.actions, task.surface_element
    layout = inspect.getdoc(sys.modules[task.sensor_type.__module__])
    observation = {"kind": task.observation, "size": task.observation_size, "layout": layout}
    observation["note"] = "Coefficients and gradients are divided by exp(j peak_phase). Further controls come last."
    meaning = {
        "absolute": "phase = centre + reach * action, then the nearest that the element can reach",
        "increment": "phase = the present phase + reach * action, then the nearest that the element can reach",
        "discrete": "phase = states[action]",
        "codebook": "phases = options.codebook[action]",
    }[task.action]
    action = {
        "kind": task.action,
        "meaning": meaning,
        "centre": getattr(actions, "centre", None),
        "reach": actions.reach,
    }
    action["states"] = None if element.states is None else np.asarray(element.states).tolist()
    action["parts"] = {
        "phases": task.n_phases,
        "controls": len(task.blind_controls),
        "precoder": task.link_model.precoder_size,
    }
    about = {"env": env_id, "options": task._described(Task), "peak_phase": element.peak_phase}
    return header("export") | about | {"observation": observation, "action": action}
