import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import agents

SMALL = {"n_antennas": 2, "n_elements": 3, "episode_steps": 3}


def links(count=4, seed=None, **options):
    return agents.make_vec_env("Link-v0", count, seed=seed, **SMALL | options)


def running(env):
    env.reset()
    return env


@pytest.mark.parametrize(
    "inner",
    [links, lambda: links(seed=3), lambda: running(links(seed=3)), lambda: VecNormalize(links(), False, False, False)],
)
@pytest.mark.parametrize("seed", [None, 0])
def test_a_pair_shares_its_channels_and_is_rewarded_by_its_difference(inner, seed):
    env, rng = agents.GroupBaseline(inner(), 2), np.random.default_rng(0)
    if seed is not None:
        env.seed(seed)
    for _ in range(2):
        env.reset()
        for _ in range(5):
            H = env.link.H
            np.testing.assert_array_equal(H[::2], H[1::2])
            assert not np.allclose(H[0], H[2])
            _, rewards, _, infos = env.step(rng.uniform(-1, 1, (4, 3)))
            se = np.array([info["se"] for info in infos])
            np.testing.assert_allclose(rewards, se - se[[1, 0, 3, 2]], atol=1e-6)


def test_the_inner_envs_seed_decides_the_groups_episodes():
    np.testing.assert_array_equal(agents.GroupBaseline(links(seed=3), 2).reset()[::2], links(2, seed=3).reset())


def test_sb3_logs_the_true_episode_rewards():
    se = []

    def watch(local, _):
        se.append([info["se"] for info in local["infos"]])
        return True

    model = PPO(agents.SharedPolicy, agents.GroupBaseline(links()), n_steps=3, batch_size=12, seed=0).learn(12, watch)
    assert [episode["r"] for episode in model.ep_info_buffer] == pytest.approx(np.sum(se, axis=0), abs=1e-5)


def test_what_cannot_be_grouped_is_refused():
    with pytest.raises(ValueError, match="multiple"):
        agents.GroupBaseline(links(6), 4)
    with pytest.raises(ValueError, match="make_vec_env"):
        agents.GroupBaseline(make_vec_env("risgym/Link-v0", 4))
    with pytest.raises(ValueError, match="switch_cost"):
        agents.GroupBaseline(links(switch_cost=0.1), 2, same_state=True)
    env = agents.GroupBaseline(inner := links(seed=0))
    inner.reset()
    with pytest.raises(ValueError, match="different channels"):
        env.step(np.zeros((4, 3)))
