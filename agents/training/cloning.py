"""Behaviour cloning: fit a policy to the oracle's actions before RL."""

import numpy as np
import torch

from agents.algorithms.base import Algorithm
from agents.scoring.episodes import Progress
from risgym.checks import Array

_BATCH = 128


def clone(learner: Algorithm, observations: Array, actions: Array, progress: Progress) -> None:
    """Minimise the absolute error of the deterministic action, or the cross-entropy of a discrete one.

    The oracle sometimes picks the far side of the amplitude dip. A squared error would average the two sides into
    the dip itself; the absolute error keeps to the likelier side.
    """
    policy, settings = learner.policy, learner.settings
    rng, as_input = np.random.default_rng(settings.seed), learner.start_cloning(observations)
    optimiser = torch.optim.Adam(policy.parameters(), learner.design(settings).cloning_rate or 0.0)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.0, settings.cloning_steps)
    for step in range(settings.cloning_steps):
        rows = rng.integers(len(observations), size=_BATCH)
        loss = learner.cloning_loss(torch.from_numpy(as_input(observations[rows])), torch.from_numpy(actions[rows]))
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(policy.parameters(), 1.0)
        optimiser.step()
        schedule.step()
        progress("cloning", step + 1, settings.cloning_steps)
    learner.end_cloning()
