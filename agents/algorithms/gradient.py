"""`--algorithm gradient`: backpropagate the true value into each decision of the agent's own episodes.

A reward depends on its own step's phases alone, so the gradient goes into that step's decision and no further.
What a step does for later ones is left to the policy's probing, whose few values follow an evolution strategy on
whole episodes.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from agents.algorithms.base import Algorithm
from agents.algorithms.evolution import Evolution
from agents.groups import GroupBaseline
from agents.policies.centring import Centring
from agents.policies.memory.policy import MemoryPolicy
from agents.policies.ppo import SharedPolicy
from agents.settings import Settings
from agents.vec_env import RISVecEnv
from risgym.angles import wrap
from risgym.checks import Array
from risgym.envs.scenario import Scenario
from risgym.envs.task import Task


class Gradient(Algorithm):
    """Plays a rollout, then makes `gradient_steps` updates, each on `batch_size` of its steps picked at random.

    It needs the true channels and the link's formula while it trains, which PPO does not. The trained agent needs
    neither. With `bits` it plays the states, and differentiates on the curve that they lie on.
    """

    policy_base = SharedPolicy
    uses = ("batch_size", "gradient_steps")
    uses_simulator_gradient = True

    def __init__(self, settings: Settings, scenario: Scenario) -> None:
        super().__init__(settings, scenario)
        task = self.task
        torch.default_generator.manual_seed(settings.seed)
        self.policy = self.build_policy(settings, task)
        self._envs = RISVecEnv(scenario, settings.n_envs)
        self._envs.core.actions = Centring(task).own
        observed = self.design(settings).wrap(self._envs, task, settings.group_size)
        self._env = GroupBaseline(observed, settings.group_size)
        self._curve = replace(task, bits=None).planning_element
        self._optimiser = torch.optim.Adam(self.policy.actor.parameters(), betas=(0.9, 0.99), fused=True)
        self._uses_memory = _uses_memory(settings)
        probing = self.policy.probing if self._uses_memory else None
        self._evolution = Evolution(probing.values, settings) if probing else None

    @classmethod
    def preset(cls, task: Task, given: dict[str, Any], pairs: bool) -> dict[str, Any]:
        values: dict[str, Any] = {"n_envs": 128, "n_steps": 8, "group_size": 1, "batch_size": 128, "gradient_steps": 8}
        values |= {"timesteps": 65_536, "checkpoint_steps": 16_384, "learning_rate": 1e-2, "log_std_init": -3.0}
        if task.observation == "csi" and task.several_users:  # their rates need more, and shorter, moves
            values |= {"rounds": 12, "width": 32}
        return values

    @classmethod
    def check_task(cls, task: Task) -> None:
        if task.dynamics:
            raise ValueError(
                "gradient raises each step's link value on its own, and with dynamics an action also changes later "
                "rewards; use episodic, whose gradient passes through the whole episode"
            )

    @classmethod
    def check(cls, settings: Settings, task: Task) -> None:
        super().check(settings, task)
        lacks = {
            "an element with only discrete states": task.element.states is not None,
            "action='discrete'": task.action == "discrete",
            "a switch_cost": bool(task.switch_cost),
            "precoder='agent'": task.precoder == "agent",
        }
        if found := [what for what, present in lacks.items() if present]:
            raise ValueError(f"gradient follows the SE's gradient in the phases, and cannot serve {found[0]}; use ppo")
        cls.check_buffer(settings, 2 * task.entries)  # it keeps the channels of the steps that it picks

    @classmethod
    def used(cls, settings: Settings, task: Task) -> set[str]:
        if not _uses_memory(settings):
            return {*cls.uses, "log_std_init", "stochastic"}
        return {*cls.uses} | (set() if task.sensor_type.shows_channel else {"group_size"})

    @classmethod
    def buffer(cls, settings: Settings) -> tuple[int, str]:
        return settings.n_envs + settings.batch_size * settings.gradient_steps, "n_envs, batch_size or gradient_steps"

    @classmethod
    def policy_arguments(cls, settings: Settings) -> dict[str, Any]:
        return {"log_std_init": settings.log_std_init}

    def optimisers(self) -> dict[str, torch.optim.Optimizer]:
        return {"actor": self._optimiser} | ({"probing": self._evolution.optimiser} if self._evolution else {})

    def learn(self, steps: int, seeds: np.random.SeedSequence, report: Callable[[int], None]) -> None:
        settings = self.settings
        end = self.steps + steps
        for_torch, for_envs, for_picks = (int(seed) for seed in seeds.generate_state(3, np.uint64))
        torch.default_generator.manual_seed(for_torch)
        self._rng = np.random.default_rng(for_picks)
        self._env.seed(for_envs)
        self._observations = np.asarray(self._env.reset())
        if self._evolution:
            self._evolution.begin(self._rng)
        while self.steps < end:
            self._optimiser.param_groups[0]["lr"] = self.learning_rate(self.steps)
            kept = self._roll_out()
            for first in range(0, len(kept[0]), settings.batch_size):
                self._update(*(values[first : first + settings.batch_size] for values in kept))
            report(self.steps)

    @torch.no_grad()
    def _roll_out(self) -> list[Array]:
        """For the steps picked, in random order: the observation, the phases before it, the SNR and the channel."""
        settings = self.settings
        core = self._envs.core
        picks = self._rng.integers(settings.n_steps * core.size, size=settings.gradient_steps * settings.batch_size)
        picked_steps, picked_members = np.divmod(picks, core.size)
        kept: list[Array] = []
        for step in range(settings.n_steps):
            snr_db = -10 * np.log10(core.sigma2)
            channel = [hop for hop in core.truth if hop is not None]
            now = [self._observations, core.theta, snr_db, *channel]
            if step == 0:
                kept = [np.empty((len(picks), *values.shape[1:]), values.dtype) for values in now]
            rows = np.flatnonzero(picked_steps == step)
            for store, values in zip(kept, now, strict=True):
                store[rows] = values[picked_members[rows]]
            inputs = torch.from_numpy(self._observations)
            offsets = self._evolution.offsets if self._evolution else 0.0
            action = self.policy.play(inputs, offsets) if self._uses_memory else self.policy(inputs)[0]
            observations, rewards, dones, _ = self._env.step(action.numpy())
            self._observations = np.asarray(observations)
            self.steps += core.size
            if self._evolution:
                self._evolution.record(rewards, dones[0], self.learning_rate(self.steps) / settings.learning_rate)
        return kept

    def _update(self, observations: Array, previous_theta: Array, snr_db: Array, *channel: Array) -> None:
        """One step of Adam up the mean value of the policy's deterministic actions on a minibatch."""
        inputs = torch.from_numpy(observations)
        action = self.policy.best_guess(inputs) if self._uses_memory else self.policy.get_distribution(inputs).mode()
        loss_gradient = self._loss_gradient(action.detach().numpy().astype(float), previous_theta, snr_db, channel)
        self._optimiser.zero_grad()
        action.backward(torch.from_numpy(loss_gradient).float())
        torch.nn.utils.clip_grad_norm_(self.policy.actor.parameters(), 1.0, foreach=True)
        self._optimiser.step()
        self.updates += 1

    def _loss_gradient(self, action: Array, previous_theta: Array, snr_db: Array, channel: tuple[Array, ...]) -> Array:
        """(B, A) the gradient of minus the mean value in the actions, from the link's own formula."""
        task = self.task
        parts = task.action_layout.split(action)
        turn = parts["phases"]  # in units of pi
        start = previous_theta if task.actions.relative else task.surface_element.peak_phase
        theta = self._curve.nearest(start + np.pi * turn.clip(-1, 1))
        link = task.link_model.link(channel, snr_db, self._curve)

        # The overshoot is how far an entry lies outside its box, or a phase past the end of an arc.
        overshoot = np.where(np.abs(turn) > 1, turn, wrap(start + np.pi * turn - theta).round(6))
        if "controls" in parts:
            controls = parts["controls"].clip(-1, 1)
            overshoot = np.hstack([overshoot, parts["controls"] - controls])
            gradient = link.gradient(theta, controls=controls)
        else:
            gradient = link.gradient(theta)
        gradient[gradient * overshoot > 0] = 0  # only the way back counts
        gradient[:, task.n_phases :] /= np.pi  # a control is the action itself, and a phase pi times it
        return gradient * (-np.pi / len(gradient))


def _uses_memory(settings: Settings) -> bool:
    """Whether it is the memory policy, which explores by itself. Any other adds Gaussian noise to its actions."""
    return issubclass(Gradient.design(settings).class_for(SharedPolicy), MemoryPolicy)
