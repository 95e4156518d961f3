import pytest
from stable_baselines3 import A2C, DDPG, PPO, SAC, TD3

import agents
from risgym import OptionWarning

pytestmark = pytest.mark.filterwarnings("error::risgym.OptionWarning")


def env(**options):
    return agents.make_vec_env("Link-v0", n_antennas=2, n_elements=4, **options)


@pytest.mark.parametrize(
    ("algorithm", "policy", "observation"),
    [
        (PPO, "SharedPolicy", "features"),
        (A2C, "SharedPolicy", "feedback"),
        (PPO, "UnrolledPolicy", "csi"),
        (SAC, "SharedSACPolicy", "features"),
        (TD3, "SharedTD3Policy", "features"),
        (DDPG, "SharedTD3Policy", "features"),
    ],
)
def test_sb3s_default_discount_gets_a_warning_that_names_the_setting(algorithm, policy, observation):
    with pytest.warns(OptionWarning, match=f"Pass gamma=0 to {algorithm.__name__}") as caught:
        algorithm(getattr(agents, policy), env(observation=observation))
    assert [warning.filename for warning in caught] == [__file__]
    algorithm(getattr(agents, policy), env(observation=observation), gamma=0)


def test_a_discount_that_has_a_use_or_no_effect_or_is_only_loaded_gets_none(tmp_path):
    PPO(agents.SharedPolicy, env(episode_steps=1))
    PPO(agents.SharedPolicy, env(switch_cost=0.1))
    with pytest.warns(OptionWarning):
        model = PPO(agents.SharedPolicy, env(), n_steps=8, batch_size=8, n_epochs=1)
    model.learn(8).save(tmp_path / "model.zip")
    PPO.load(tmp_path / "model.zip")
