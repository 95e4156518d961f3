"""Behaviour cloning: fit a policy to the oracle's actions before RL."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces

from agents.scoring.episodes import Progress
from agents.training.settings import Settings
from risgym.checks import Array

_BATCH = 128
_LEARNING_RATE = 1e-2


def clone(model: Any, observations: Array, actions: Array, settings: Settings, progress: Progress) -> None:
    """Minimise the absolute error of the deterministic action, or the cross-entropy of a discrete one.

    The oracle sometimes picks the far side of the amplitude dip. A squared error would average the two sides into
    the dip itself; the absolute error keeps to the likelier side.
    """
    policy, rng = model.policy, np.random.default_rng(settings.seed)
    if model.env.norm_obs:
        model.env.obs_rms.update(observations)
    optimiser = torch.optim.Adam(
        policy.parameters(), _LEARNING_RATE if settings.policy != "mlp" else _LEARNING_RATE / 5
    )
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.0, settings.cloning_steps)
    for step in range(settings.cloning_steps):
        rows = rng.integers(len(observations), size=_BATCH)
        seen, target = torch.from_numpy(model.env.normalize_obs(observations[rows])), torch.from_numpy(actions[rows])
        if isinstance(model.action_space, spaces.MultiDiscrete):
            loss = -policy.get_distribution(seen).log_prob(target).mean()
        elif settings.algorithm == "ppo":
            loss = (policy.get_distribution(seen).mode() - target).abs().mean()
        else:
            loss = (policy._predict(seen, deterministic=True) - target).abs().mean()
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(policy.parameters(), 1.0)
        optimiser.step()
        schedule.step()
        progress("cloning", step + 1, settings.cloning_steps)
    if settings.algorithm == "td3":
        policy.actor_target.load_state_dict(policy.actor.state_dict())
