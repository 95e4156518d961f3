"""The batched simulator behind every env."""

import numpy as np
import pytest

from risgym.envs.core import Core
from risgym.envs.scenario import Scenario

SMALL = {"n_users": 2, "n_antennas": 2, "n_elements": 4, "episode_steps": 3}


def started(**options):
    core = Core(Scenario.from_options(SMALL | options), 3)
    core.seed(0)
    core.reset()
    return core


@pytest.mark.parametrize("precoder", ["rzf", "agent"])
def test_a_solvers_precoder_is_used_at_its_true_power_and_for_one_step(precoder):
    core, rng = started(utility="min-rate", precoder=precoder), np.random.default_rng(0)
    action = rng.uniform(-1, 1, (3, core.scenario.action_size))
    W = 0.2 * np.exp(2j * np.pi * rng.random((3, 1, 2, 2)))
    usual = core.step(action)[1]
    np.testing.assert_allclose(core.step(action, solver_precoder=W)[1], core.link().value(core.theta, W))
    np.testing.assert_array_equal(core.step(action)[1], usual)
