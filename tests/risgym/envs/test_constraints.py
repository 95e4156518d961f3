import json

import gymnasium as gym
import numpy as np
import pytest
import torch

import agents
from risgym import plugins
from risgym.envs.scenario import Scenario

ID = "risgym/MultiUser-v0"
SMALL = {"n_users": 2, "n_antennas": 2, "n_elements": 4, "episode_steps": 2}


def total(outcome):
    return outcome.rates.sum(-1)


BOUNDS = [{"of": "rates", "at_least": 9, "penalty": 3}, {"of": total, "name": "self"}]
OPTIONS = SMALL | {"precoder": "agent", "constraints": BOUNDS}


def test_every_kind_of_env_pays_the_value_less_the_penalty_and_reports_the_cost():
    single, vector = gym.make(ID, **OPTIONS), gym.make_vec(ID, 2, **OPTIONS)
    sb3, differentiable = agents.make_vec_env(ID, 2, seed=5, **OPTIONS), agents.DifferentiableEnv(ID, 2, **OPTIONS)
    actions = np.random.default_rng(0).uniform(-1, 1, vector.action_space.shape).astype(np.float32)
    for env in (single, vector, differentiable):
        env.reset(seed=5)
    sb3.reset()

    _, reward, _, _, info = single.step(actions[0])
    cost = np.sum(9 - info["rates"])
    assert (info["cost"], info["feasible"]) == (pytest.approx(cost), False)
    assert info["value"] == pytest.approx(info["se"]) == info["metrics"]["self"]
    assert reward == pytest.approx(info["se"] - 3 * cost)

    batch = vector.step(actions)[-1]
    assert batch["metrics"]["_rates"].all()
    np.testing.assert_allclose(batch["metrics"]["rates"][0], info["rates"])
    assert sb3.step(actions)[-1][0]["metrics"]["self"] == pytest.approx(info["se"])
    tensor = torch.tensor(actions, requires_grad=True)
    assert differentiable.step(tensor)[1][0].item() == pytest.approx(reward, rel=1e-4)
    assert differentiable.info["cost"][0].item() == pytest.approx(cost, rel=1e-4)
    assert torch.autograd.grad(differentiable.info["cost"].sum(), tensor)[0].any()


def test_the_penalty_stays_in_a_reward_that_dynamics_replace():
    rewards = []
    for options in (OPTIONS | {"constraints": None}, OPTIONS):
        env = gym.make(ID, dynamics="queues", **options)
        env.reset(seed=0)
        _, reward, _, _, info = env.step(np.full(env.action_space.shape, 0.5))
        rewards.append(reward)
    assert rewards[0] - rewards[1] == pytest.approx(3 * info["cost"])
    with pytest.raises(ValueError, match="cannot use constraints"):
        gym.make(ID, dynamics="queues", access="tdma", constraints=BOUNDS)


def test_a_stored_description_names_a_function_and_never_imports_it():
    assert "constraints" not in Scenario.from_id(ID, {"constraints": []}).to_dict()
    stored = json.loads(json.dumps(Scenario.from_id(ID, OPTIONS).to_dict()))
    assert Scenario.from_options(plugins.inert(stored)).to_dict() == stored
    edited = plugins.inert(stored | {"constraints": [{"of": "not_there:f", "at_least": 1}]})
    Scenario.from_options(edited)
    with pytest.raises(ValueError, match="name it again"):
        gym.make(ID, **edited).reset(seed=0)
