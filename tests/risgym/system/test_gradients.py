"""Each gradient that the general link gives out, against finite differences of what the env pays."""

import gymnasium as gym
import numpy as np
import pytest
import torch

import agents

SMALL = {"n_users": 2, "n_antennas": 3, "n_elements": 4, "tx_power_dbm": 30, "noise_power_dbm": 25}
SEED = 3


def floor(outcome):
    return outcome.rates.sum(-1) - 3 * (4 - outcome.rates).clip(min=0).sum(-1)


# A precoder that is not searched for gives exact gradients. A search stops a little short, and smooths any kink.
EXACT, SEARCHED = (1e-6, 1e-4), (5e-3, 0.1)  # the step, and the error allowed relative to the gradient's length
CASES = [
    ({"utility": "fair", "ris": "star", "precoder": "rzf"}, EXACT),
    ({"ris": "connected", "user_antennas": 2, "precoder": "rzf"}, EXACT),
    ({"utility": floor, "ris": "active", "subcarriers": 2, "element": "circuit", "precoder": "rzf"}, EXACT),
    ({"ris": "star"}, SEARCHED),
    ({"ris": "active"}, SEARCHED),
    ({"subcarriers": 2, "element": "circuit"}, SEARCHED),
    ({"utility": "fair", "ris": "coupled"}, SEARCHED),
    ({"utility": "min-rate"}, SEARCHED),
    ({"utility": "energy-efficiency"}, SEARCHED),
    ({"utility": "secrecy"}, SEARCHED),
    ({"utility": floor}, SEARCHED),
]


def some_action(options):
    size = gym.make("risgym/Link-v0", **options).action_space.shape[0]
    return np.random.default_rng(0).uniform(-0.6, 0.6, size)


def differences(options, action, step):
    """The reward's central differences in each entry of `action`, in the NumPy env."""
    env = gym.make_vec("risgym/Link-v0", 2 * len(action), **options)
    env.reset(seed=[SEED] * env.num_envs)
    up, down = env.step(action + step * np.vstack([np.eye(len(action)), -np.eye(len(action))]))[1].reshape(2, -1)
    return (up - down) / (2 * step)


def error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def rewards_gradient(options, action):
    env = agents.DifferentiableEnv("Link-v0", dtype=torch.float64, **options)
    env.reset(seed=SEED)
    given = torch.tensor(action[None], requires_grad=True)
    return torch.autograd.grad(env.step(given)[1].sum(), given)[0][0].numpy()


@pytest.mark.parametrize(("options", "accuracy"), CASES)
def test_the_reward_the_link_and_the_features_all_give_the_gradient(options, accuracy):
    options, (step, allowed) = SMALL | options, accuracy
    action = some_action(options)
    expected = differences(options, action, step)
    assert error(rewards_gradient(options, action), expected) < allowed

    env = gym.make("risgym/Link-v0", **options).unwrapped
    env.reset(seed=SEED)
    observation, *_, info = env.step(action)
    theta, link = info["phases"], env.link
    radians = np.ptp(link.element.arc or (-np.pi, np.pi)) / 2  # that a unit of the action turns a phase
    per_action = np.where(np.arange(len(action)) < len(theta), radians, 1)
    assert error(per_action * link.gradient(theta, controls=info.get("controls")), expected) < allowed

    shown = env.task.decode(observation)
    by_phase = (shown["gradient"].conj() * link.element.slope(theta)).real
    direction = per_action * np.append(by_phase, shown.get("control_gradient", []))
    assert error(direction / np.linalg.norm(direction), expected / np.linalg.norm(expected)) < allowed


@pytest.mark.parametrize("options", [{"utility": "energy-efficiency"}, {"utility": "secrecy", "ris": "active"}])
def test_the_reward_has_a_gradient_in_the_agents_own_precoder(options):
    options = SMALL | options | {"precoder": "agent", "observation": "csi"}
    action = some_action(options)
    assert error(rewards_gradient(options, action), differences(options, action, EXACT[0])) < EXACT[1]
