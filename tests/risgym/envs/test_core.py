"""The batched simulator behind every env."""

import numpy as np
import pytest

from risgym.envs.core import Core
from risgym.envs.layout import Layout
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


def test_an_action_and_an_observation_are_layouts_of_named_parts():
    core = started(ris="star", precoder="agent")
    action, observation = core.scenario.action_layout, core.scenario.observation_layout
    assert action.slices == {"phases": slice(0, 8), "controls": slice(8, 12), "precoder": slice(12, 20)}
    assert list(observation.slices) == ["measurement", "controls", "control_gradient"]
    parts = {"precoder": np.ones((3, 8)), "controls": np.full((3, 4), 0.5), "phases": np.zeros((3, 8))}
    assert (observation.split(core.step(action.join(parts))[0])["controls"] == 0.5).all()


def test_entries_appended_to_the_layout_are_not_taken_for_the_precoder():
    plain, longer = (started(precoder="agent") for _ in range(2))
    vars(longer.scenario)["action_layout"] = Layout({"phases": 4, "precoder": 8, "velocity": 2})
    action = np.random.default_rng(0).uniform(-1, 1, (3, 14))
    np.testing.assert_array_equal(longer.step(action)[1], plain.step(action[:, :12])[1])


@pytest.mark.parametrize("options", [{}, {"switch_cost": 0.1}, {"action": "increment"}, {"speed_mps": 5}])
def test_the_task_says_whether_the_channel_changes_and_whether_actions_last(options):
    def last_rewards(*actions):
        core = started(**options)
        return [core.step(np.full((3, 4), action))[1] for action in actions][-1]

    task = started(**options).scenario.task
    assert task.has_memory == (not np.allclose(last_rewards(0.5, 0.5), last_rewards(-0.3, 0.5)))
    core = started(**options)
    before = core.truth[1].copy()
    core.step(np.zeros((3, 4)))
    assert task.time_varying == (not np.array_equal(core.truth[1], before))
