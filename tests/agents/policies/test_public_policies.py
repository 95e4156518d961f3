"""The policy classes in a user's own Stable-Baselines3 script."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, DDPG, PPO, SAC, TD3
from stable_baselines3.common.vec_env import VecNormalize

import agents

SMALL = {"n_antennas": 2, "n_elements": 4}
ON_POLICY, OFF_POLICY = {"n_steps": 8, "batch_size": 16}, {"learning_starts": 8, "batch_size": 8, "buffer_size": 64}


@pytest.mark.parametrize(
    ("algorithm", "policy", "env_id", "arguments"),
    [
        (PPO, agents.SharedPolicy, "Link-v0", ON_POLICY),
        (PPO, agents.SharedPolicy, "Discrete-v0", ON_POLICY | {"policy_kwargs": {"width": 6}}),
        (A2C, agents.SharedPolicy, "Feedback-v0", {}),
        (PPO, agents.UnrolledPolicy, "OneShot-v0", ON_POLICY | {"policy_kwargs": {"rounds": 3}}),
        (SAC, agents.SharedSACPolicy, "Link-v0", OFF_POLICY | {"policy_kwargs": {"log_std_init": -1.0}}),
        (TD3, agents.SharedTD3Policy, "Link-v0", OFF_POLICY),
        (DDPG, agents.SharedTD3Policy, "MultiUser-v0", OFF_POLICY),
    ],
)
def test_it_trains_and_survives_both_kinds_of_saving(algorithm, policy, env_id, arguments, tmp_path):
    def actions(actor):
        torch.manual_seed(0)
        return [actor.predict(observations, deterministic=choice)[0] for choice in (True, False)]

    model = algorithm(policy, agents.make_vec_env(env_id, 2, **SMALL), seed=0, **arguments)
    observations, first = model.env.reset(), model.policy.parameters_to_vector()
    model.learn(32).save(tmp_path / "model")
    model.policy.save(tmp_path / "policy")
    assert not np.array_equal(first, model.policy.parameters_to_vector())
    for loaded in (algorithm.load(tmp_path / "model"), policy.load(tmp_path / "policy")):
        np.testing.assert_array_equal(actions(loaded), actions(model))


@pytest.mark.parametrize(("options", "users"), [({"element": "circuit"}, 1), ({"rho_b": 0.1}, 3)])
def test_unrolled_rounds_are_the_steps_of_the_shared_policy(options, users):
    options = options | SMALL | {"n_users": users, "episode_steps": 3}
    raw, stepped = gym.make("risgym/OneShot-v0", **options), gym.make("risgym/Link-v0", **options)
    unrolled = PPO(agents.UnrolledPolicy, raw, policy_kwargs={"rounds": 3}, seed=0).policy
    shared = PPO(agents.SharedPolicy, stepped).policy
    unrolled.actor.last.weight.data *= 100
    shared.load_state_dict(unrolled.state_dict())
    observation, _ = stepped.reset(seed=0)
    for _ in range(3):
        action, _ = shared.predict(observation, deterministic=True)
        observation = stepped.step(action)[0]
    assert np.ptp(action) > 0.02
    np.testing.assert_allclose(unrolled.predict(raw.reset(seed=0)[0], deterministic=True)[0], action, atol=1e-3)


@pytest.mark.parametrize(
    ("policy", "env_id", "wrap", "arguments", "message"),
    [
        (agents.SharedPolicy, "OneShot-v0", None, {}, "UnrolledPolicy"),
        (agents.SharedPolicy, "Link-v0", None, {"net_arch": [8]}, "net_arch"),
        (agents.SharedPolicy, "Link-v0", None, {"paired": True}, "same_state"),
        (agents.UnrolledPolicy, "Link-v0", None, {}, "csi"),
        (agents.UnrolledPolicy, "OneShot-v0", VecNormalize, {}, "norm_obs"),
    ],
)
def test_a_use_that_would_go_wrong_is_refused(policy, env_id, wrap, arguments, message):
    env = agents.make_vec_env(env_id, 4, **SMALL)
    with pytest.raises(ValueError, match=message):
        PPO(policy, wrap(env) if wrap else env, policy_kwargs=arguments, seed=0, **ON_POLICY).learn(32)
