import numpy as np
import pytest

from agents.algorithms.choosing import choose_settings
from agents.algorithms.dqn import DQN
from agents.generators import borrowed_generators
from risgym.envs.scenario import Scenario

OPTIONS = {"n_antennas": 2, "n_elements": 4, "episode_steps": 3, "action": "codebook", "codebook": "dft"}


@pytest.mark.parametrize("observation", ["features", "csi", "feedback", "pilots"])
def test_a_target_drops_the_future_only_where_the_observation_shows_the_end(observation):
    scenario = Scenario.from_id("Link-v0", OPTIONS | {"observation": observation})
    given = {"algorithm": "dqn", "n_envs": 2, "width": 8, "batch_size": 4, "buffer_size": 12}
    settings = choose_settings(scenario.task, given)
    with borrowed_generators():
        learner = DQN(settings, scenario)
        learner.learn(12, np.random.SeedSequence(0), lambda steps: None)
    buffer = learner.model.replay_buffer
    is_terminal = buffer.dones * (1 - buffer.timeouts) == 1
    shown = scenario.task.decode(buffer.next_observations)
    if observation in ("feedback", "pilots"):
        assert is_terminal.sum() == 4
        assert np.array_equal(is_terminal, shown["steps_left"] == 0)
    else:
        assert "steps_left" not in shown
        assert learner.model.gamma == 0
