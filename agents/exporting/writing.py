"""`agents.export`: trace a policy, check the result against it, and write the file."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import DummyVecEnv

from agents.agent import Agent, load
from agents.exporting.metadata import described
from agents.exporting.modules import agent_module, model_module, uses_table
from agents.exporting.tracing import traced
from agents.runs import validation_scenario
from agents.scoring.adapters import actor
from agents.scoring.episodes import batches
from agents.vec_env import RISVecEnv
from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.scenario import Scenario
from risgym.envs.single import RISEnv
from risgym.files.storage.writing import require_free, write_bytes
from risgym.plugins import inert

_EPISODES = 16
_STEPS = 64
_TOLERANCE = 1e-3  # of an action's entry, so pi / 1000 radians of a phase
# Rounding picks the next row of a table of phases for about one entry in 10,000, and that row can lie across a jump.
_TABLE_SHARE = 1e-3


def export(
    agent: Agent | BaseAlgorithm | str | os.PathLike[str], path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write the whole policy as ONNX: "observation" (B, D) in, "action" out. It needs the extra `onnx`.

    A policy with a state also takes "episode_start" (B,) and "state_0", ..., and gives "next_state_0", .... The
    metadata "risgym" is JSON that describes the observation and the action. The file is kept only if ONNX Runtime then
    gives the agent's own actions on validation episodes.

    Args:
        agent: From `train`, `load` or `pretrained`, a run folder, or a Stable-Baselines3 model such as a `PPO`. A
            model's `VecNormalize` becomes part of the file.
        path: The new file.
        overwrite: Whether to replace one that exists.
    """
    require_free(Path(path), overwrite, folder=False)
    _require_packages()
    if isinstance(agent, str | os.PathLike):
        agent = load(agent)
    if isinstance(agent, Agent):
        scenario, env_id = Scenario.of(agent._binding.task), agent.run.env_id
        module = agent_module(agent)
    elif isinstance(agent, BaseAlgorithm):
        scenario, env_id = _scenario_of(agent), None
        module = model_module(agent, scenario.task)
    else:
        raise ValueError(
            f"export takes an Agent, a run folder or a Stable-Baselines3 model, got {type(agent).__name__}"
        )
    _, core, observation = next(batches(validation_scenario(scenario), _EPISODES, 0))
    model, state = traced(module.eval(), torch.tensor(observation[:1]).repeat(3, 1))
    model.metadata_props.add(key="risgym", value=json.dumps(described(scenario.task, env_id)))
    content = model.SerializeToString()
    zeros = [np.zeros((core.size, *part.shape[1:]), part.numpy().dtype) for part in state]
    differences = _played(content, zeros, agent, core, observation)
    share = np.mean(differences >= _TOLERANCE)
    if share > (_TABLE_SHARE if uses_table(module) else 0):
        raise ValueError(
            f"the ONNX model's actions differ from the agent's in {share:.2%} of their entries, by up to "
            f"{differences.max():.2g}; the network may draw at random, or keep a state outside its arguments"
        )
    write_bytes(Path(path), content)


def _require_packages() -> None:
    if torch.__version__ < "2.9":  # which compares as a version
        raise ValueError(f"exporting needs torch 2.9 or later, and this is {torch.__version__}")
    try:
        import onnxruntime  # noqa: F401
        import onnxscript  # noqa: F401  (torch's exporter needs it)
    except ImportError:
        raise ValueError("exporting needs ONNX: pip install 'risgym[onnx]'") from None


def _scenario_of(model: BaseAlgorithm) -> Scenario:
    """The env that `model` was built for. Without that env at hand, its observation space carries the options."""
    options = getattr(model.observation_space, "risgym_options", None)
    if options is None:
        raise ValueError(
            f"this {type(model).__name__} does not take a risgym env's own observations; of the wrappers that change "
            "them, only VecNormalize can be exported, and not VecFrameStack or Gymnasium's"
        )
    env = model.get_env()
    if isinstance(base := env and env.unwrapped, RISVecEnv):
        return base.core.scenario
    if isinstance(base, DummyVecEnv) and isinstance(single := base.envs[0].unwrapped, RISEnv):
        return single.core.scenario
    return Scenario.from_options(inert(options))


def _played(content: bytes, state: list[Array], agent: Any, core: Core, observation: Array) -> Array:
    """(steps, B, entries) how far the ONNX model's actions are from the agent's, in the episodes that `core` began."""
    import onnxruntime

    session = onnxruntime.InferenceSession(content)
    names = [entry.name for entry in session.get_inputs()]
    act = actor(agent)
    differences = []
    for step in range(min(core.scenario.episode_steps, _STEPS)):
        inputs = [observation, np.full(core.size, step == 0), *state]
        action, *state = session.run(None, dict(zip(names, inputs, strict=False)))
        if not np.isfinite(action).all():
            raise ValueError(f"the ONNX model's actions are not finite at step {step}")
        expected = core.check(act(observation))
        differences.append(_difference(core, core.check(action), expected))
        observation, _ = core.step(expected)
    return np.array(differences)


def _difference(core: Core, action: Array, other: Array) -> Array:
    """(B, entries) how far apart two actions are. Phases are compared round the circle, in units of pi."""
    task = core.scenario
    if "phases" not in task.action_layout:
        return np.abs(action - other)
    width = task.action_layout.slices["phases"].stop
    phases, other_phases = (task.actions.decode(a[:, :width].copy(), core.theta) for a in (action, other))
    of_phases = np.abs(np.exp(1j * phases) - np.exp(1j * other_phases)) / np.pi
    return np.concatenate([of_phases, np.abs(action - other)[:, width:]], axis=1)
