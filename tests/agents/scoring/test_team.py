import numpy as np
import pytest
import supersuit as ss
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import agents
import risgym

TWO = {"n_elements": 8, "n_antennas": 2, "episode_steps": 3, "snr_db": 110}
TWO["geometry"] = {"ris": [[50, 5], [50, -5]], "user": [52, 0]}


def aligning(observation):
    """The angle of each own element's gradient, after the code of two agents."""
    return observation[..., 2:][..., 2::6]


class Counting:
    """A recurrent policy, whose action is the number of steps that it has taken."""

    def predict(self, observation, state=None):
        steps = (state or 0) + 1
        return np.full((*observation.shape[:-1], 4), steps / 4), steps


def scored(team, **options):
    return agents.evaluate({"team": team}, episodes=2, bound=False, **TWO | options).results["team"][0].value


def by_hand(env, act):
    values = np.zeros(2)
    for episode in range(2):
        observations, _ = env.reset(seed=episode)
        for step in range(3):
            observations, rewards, *_ = env.step({agent: act(agent, observations[agent], step) for agent in env.agents})
            values[episode] += rewards["ris_0"] / 3
    return pytest.approx(values, rel=1e-5)


def test_a_team_is_scored_as_it_plays_in_the_parallel_env():
    env = risgym.parallel_env(split="test", **TWO)
    team = {"ris_1": lambda observation: [float(observation[4])] * 4, "ris_0": aligning}  # the first takes no batch
    expected = by_hand(env, lambda agent, observation, step: team[agent](observation))
    assert scored(team) == expected
    assert scored(lambda task: team) == expected
    assert scored(lambda env: team) == expected
    counted = by_hand(env, lambda agent, observation, step: np.full(4, (step + 1) / 4))
    assert scored(dict.fromkeys(env.possible_agents, Counting())) == counted


@pytest.mark.slow
def test_a_shared_model_is_played_through_the_padding_and_the_normaliser_of_its_training(caplog):
    options = {"precoder": "agent", "n_users": 2}
    env = ss.pad_observations_v0(ss.pad_action_space_v0(risgym.parallel_env(split="test", **TWO | options)))
    vector = ss.concat_vec_envs_v1(ss.pettingzoo_env_to_vec_env_v1(env), 1, base_class="stable_baselines3")
    vector = VecNormalize(vector, norm_reward=False)
    model = PPO("MlpPolicy", vector, n_steps=8, batch_size=24, n_epochs=1, learning_rate=0.1).learn(24)
    expected = by_hand(
        env, lambda _, observation, __: model.predict(vector.normalize_obs(observation), None, None, True)[0]
    )
    assert scored(dict.fromkeys(env.possible_agents, model), **options) == expected
    assert "VecNormalize" not in caplog.text
    with pytest.raises(ValueError, match="policy of ris_0 takes observations of shape"):
        scored(dict.fromkeys(["ris_0", "ris_1"], model))


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ({}, "one policy for each of"),
        ({"ris_1": aligning, "bs": aligning}, "one policy for each of"),
        ({"ris_1": "fp"}, "ris_1 cannot be played by a name"),
        ({"ris_1": lambda task: aligning}, "policy of ris_1 must be a function of its observation"),
        ({"ris_1": lambda observation: np.zeros(8)}, r"action of ris_1 must have shape \(4,\)"),
    ],
)
def test_a_wrong_team_is_refused_by_name(second, message):
    with pytest.raises(ValueError, match=message):
        scored({"ris_0": aligning} | second)
