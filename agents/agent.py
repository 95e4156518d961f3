"""A trained agent, rebuilt from a run's JSON and tensors."""

import copy
import logging
import os
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch

from agents import replacement
from agents.algorithms.choosing import check_fit
from agents.algorithms.registry import learner_of
from agents.policies.centring import Centring
from agents.policies.tensors import OBSERVATION_CLIP, section
from agents.runs import Run, read_weights, require_fit, shipped_folder
from agents.verdict import doubts_of
from risgym import checks
from risgym.checks import Array
from risgym.envs.registry import DEFAULT_ID
from risgym.envs.scenario import Scenario
from risgym.files.storage.stored import reading
from risgym.tensors import one_thread
from solvers.policies.base import Rebindable
from solvers.policies.binding import Binding, bind


class Agent(Rebindable):
    """Acts through SB3's `predict` interface. Get one from `train`, `load` or `pretrained`.

    Attributes:
        policy: The network, a torch module. Act through `predict`, which scales its input and output.
        run: What it was trained on, and how.
        samples: Whether it draws its actions at random even when asked to be deterministic, as a search must.
        step: The training step of its checkpoint.
    """

    step: int | None = None
    _doubts: str | None = None  # what its learning curve says against it

    def __init__(self, run: Run, tensors: dict[str, Array], binding: Binding, seed: Any = 0) -> None:
        require_fit(run, task := binding.task)
        learner = learner_of(run.settings)
        design = learner.design(run.settings)
        self.run, self.samples = run, run.settings.stochastic
        self._tensors, self._binding, self._rng = tensors, binding, np.random.default_rng(seed)
        with torch.random.fork_rng(devices=[]):  # so that loading leaves the caller's random stream as it was
            self.policy = learner.build_policy(run.settings, task)
        weights = section(tensors, "policy")
        if {k: v.shape for k, v in self.policy.state_dict().items()} != {k: v.shape for k, v in weights.items()}:
            raise ValueError("the stored weights do not fit the network that run.json describes, at these sizes")
        self.policy.load_state_dict(weights)
        self._predict = design.predictor(self.policy, task, self._rng)
        self._shape = (task.observation_size,)
        self._to_env = Centring(task).to_env if design.centred else np.asarray
        self._scaling = (tensors["observation/mean"], tensors["observation/var"]) if design.normalised else None

    def on(self, env: Any, episode_seed: int = 0) -> Self:
        """The same agent for another env. Only `mlp` agents are tied to their sizes."""
        other = type(self)(self.run, self._tensors, bind(env, reads_observations=True)[0], episode_seed)
        other.samples, other.step, other._doubts = self.samples, self.step, self._doubts
        return other

    def _untrained(self, scenario: Scenario) -> Self:
        """The same network as its run began with it, to act in `scenario`."""
        run = self.run

        def training() -> Scenario:
            draw = scenario.draw and scenario.draw.resized(run.scenario.to_dict())
            own = draw or scenario.finite
            if not own or own.digest != run.channel_digest:
                return run.training_scenario()
            data: dict[str, Any] = {"channels": scenario.channels, "draw": draw, "site": scenario.site}
            return replace(run.scenario, **data, split=run.options.get("split") or "train")

        with one_thread():
            first = learner_of(run.settings).first_weights(run.settings, run.scenario.task, self._tensors, training)
        other = type(self)(run, first, Binding(scenario))
        other.samples = self.samples
        return other

    def sampling(self, on: bool) -> Self:
        """The same agent, with `samples` set to `on`."""
        other = copy.copy(self)
        other.samples = checks.flag("on", on)
        return other

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        """The action for one observation or a batch, and the state to pass in at the next step.

        Args:
            observation: (D,) or (B, D), as the env gives it.
            state: What the last call returned. Only an agent with a memory has one. With None it keeps its own,
                which serves one env at a time.
            episode_start: (B,) true where an episode has just begun, which clears that member's memory.
            deterministic: Whether to take the likeliest action. An agent that `samples` never does.
        """
        observation, shape = checks.finite_array("observation", observation), self._shape
        if observation.shape[-1:] != shape or observation.ndim > 2:
            raise ValueError(
                f"observation must have shape {shape} or a batch of them, got {observation.shape}; load with env="
            )
        if self._scaling is not None:  # as VecNormalize does in training
            mean, variance = self._scaling
            observation = ((observation - mean) / np.sqrt(variance + 1e-8)).clip(-OBSERVATION_CLIP, OBSERVATION_CLIP)
        with one_thread():
            if deterministic and not self.samples:
                action, state = self._predict(observation, state, episode_start, deterministic=True)
            else:
                with torch.random.fork_rng(devices=[]):
                    torch.default_generator.manual_seed(int(self._rng.integers(2**63)))
                    action, state = self._predict(observation, state, episode_start, deterministic=False)
        return self._binding.lift(self._to_env(action)), state


def load(
    path: str | os.PathLike[str], env: Any = None, *, checkpoint: str = "best", seed: int = 0, policy: Any = None
) -> Agent:
    """The agent in a run folder. No code from the folder is run, and none that it names is imported.

    Args:
        path: The run folder.
        env: The risgym env that it is to act in, or its `task`; by default one like its training env.
        checkpoint: "best" on validation episodes, or "latest".
        seed: For sampled actions.
        policy: If the run trained your own policy class, that class or its "module:name".
    """
    folder = Path(path)
    if (unfinished := replacement.current(folder)) != folder:
        message = "Warning: this is the old run in %s. The run that is to replace it, in %s, has not finished."
        logging.getLogger("risgym").warning(message, folder, unfinished)
    run, (details, tensors) = Run.read(folder).with_policy(policy), read_weights(folder, checkpoint)
    binding = bind(run.scenario if env is None else env, reads_observations=True)[0]
    check_fit(run.settings, run.scenario.task)
    require_fit(run, binding.task)
    with reading(path):
        agent = Agent(run, tensors, binding, checks.integer("seed", seed))
        agent.step = checks.integer("step", details["step"], 0, 2**63)
    agent._doubts = doubts_of(folder, run)
    return agent


def pretrained(env_id: str = DEFAULT_ID, env: Any = None, *, seed: int = 0) -> Agent:
    """The agent that ships for `env_id`, made by `risgym train` with its preset and seed 0."""
    return load(shipped_folder(env_id), env, seed=seed)
