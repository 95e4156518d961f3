import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env as sb3_check_env

import agents
import risgym
import solvers
from solvers.policies.registry import BASELINES


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("action", ["absolute", "increment", "discrete"])
def test_it_passes_both_checkers_with_a_noisy_meter(action):
    for check in (check_env, sb3_check_env):
        check(risgym.LabEnv(risgym.SimulatedRoom((2, 3), 4), (2, 3), 4, action=action))


def test_it_shows_what_the_simulated_env_shows_on_the_same_channel():
    states = np.array([0.9, -0.7, 0.8j, -1j])  # not in the order of their phases
    element = risgym.DiscreteElement(np.angle(states), abs(states))
    twin = gym.make("risgym/Feedback-v0", surface=(2, 3), n_antennas=1, rho_b=0, rho_u=0, element=element, snr_db=5)
    expected, link = twin.reset(seed=0)[0], twin.unwrapped.link

    def measure(pattern):
        return 20 * np.log10(abs(link.h_d[0] + link.H[0] @ states[pattern.ravel()])) - 85

    env = risgym.LabEnv(measure, (2, 3), element=states, noise_dbm=-90)
    assert (env.observation_space, env.action_space) == (twin.observation_space, twin.action_space)
    assert env.reset()[0] == pytest.approx(expected, abs=1e-6)
    for action in np.random.default_rng(0).uniform(-1, 1, (64, 6)):
        ours, theirs = env.step(action), twin.step(action)
        assert ours[0] == pytest.approx(theirs[0], abs=1e-6)
        assert ours[1:4] == pytest.approx(theirs[1:4])
    with pytest.raises(gym.error.ResetNeeded):
        env.step(action)


def test_its_own_level_makes_the_meters_offset_irrelevant():
    def first(offset):
        room = risgym.SimulatedRoom((2, 3))
        return risgym.LabEnv(lambda pattern: room(pattern) + offset, (2, 3)).reset(seed=0)[0]

    assert first(0) == pytest.approx(first(-73), abs=1e-6)


def test_a_noise_power_that_cannot_be_right_is_not_taken_in_silence(caplog):
    risgym.LabEnv(lambda pattern: -50, (2, 3), noise_dbm=0).reset()
    assert "-50 dB from noise_dbm" in caplog.text


@pytest.mark.parametrize("name", ["pretrained", "gp", "perturb", "by-element", "rows-columns"])
def test_agents_and_rivals_tune_a_room_through_it(name):
    room = risgym.SimulatedRoom((4, 4), seed=0)
    env = risgym.LabEnv(room, (4, 4), episode_steps=40)
    policy = agents.pretrained("Feedback-v0", env) if name == "pretrained" else BASELINES[name](env)
    (observation, info), state, powers = env.reset(seed=0), None, []
    assert info["dbm"] < room.optimum_dbm - 15
    for _ in range(40):
        action, state = policy.predict(observation, state)
        observation, *_, info = env.step(action)
        powers.append(room.true_dbm(info["pattern"]))
    assert max(powers[-5:]) > room.optimum_dbm - (5 if name == "perturb" else 2.5)


def test_an_sb3_model_learns_on_it_and_the_oracle_is_refused():
    seen, room = [], risgym.SimulatedRoom((2, 2))
    env = risgym.LabEnv(lambda pattern: seen.append(pattern) or room(pattern), (2, 2), episode_steps=8)
    PPO("MlpPolicy", env, n_steps=16, batch_size=16, n_epochs=1, seed=0).learn(16)
    assert len(seen) == 8 + 3 + 16  # the level, the resets and the steps
    with pytest.raises(ValueError, match="simulated env"):
        solvers.OraclePolicy(env, "fp")
