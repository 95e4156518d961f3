"""An agent with a memory, as its callers meet it."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.evaluation import evaluate_policy

import agents
from solvers import GreedyPolicy

SIZES = {"n_antennas": 2, "n_elements": 4, "episode_steps": 4}
UNTRAINED = {"policy": "memory", "timesteps": 0, "validation_episodes": 2}


@pytest.fixture(scope="module", params=["NoisyCSI-v0", "Feedback-v0", "Pilot-v0"])
def run(request, tmp_path_factory, tiny):
    folder = tmp_path_factory.mktemp("memory")
    agents.train(request.param, folder, settings=tiny | {"algorithm": "gradient", "timesteps": 128}, **SIZES)
    return f"risgym/{request.param}", folder


def actions_of(run, pass_state, pass_start, lengths=(4, 2, 4), **options):
    env = gym.make(run[0], **SIZES | options)
    agent, state, actions = agents.load(run[1], env, checkpoint="latest"), None, []
    for episode, length in enumerate(lengths):
        observation, _ = env.reset(seed=episode)
        for step in range(length):
            start = np.array([step == 0]) if pass_start else None
            action, state = agent.predict(observation, state if pass_state else None, start)
            observation = env.step(action)[0]
            actions.append(action)
    return np.array(actions)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("pass_state", "pass_start"), [(False, False), (False, True), (True, False)])
def test_a_caller_who_leaves_out_the_state_or_the_starts_gets_the_same_actions(run, pass_state, pass_start):
    np.testing.assert_array_equal(actions_of(run, pass_state, pass_start), actions_of(run, True, True))


def test_an_observation_from_an_episode_that_it_has_not_followed_gets_a_warning(run):
    env = gym.make(run[0], **SIZES)
    agent = agents.load(run[1], env)
    agent.predict(env.reset(seed=0)[0])
    with pytest.warns(UserWarning, match="pass back the state"):
        agent.predict(env.step(np.full(4, 0.77))[0])


def test_the_state_is_the_whole_memory_and_a_start_clears_one_member(run):
    env = agents.make_vec_env(run[0], 2, seed=0, **SIZES)
    first = env.reset()
    _, state = agents.load(run[1], env).predict(first)
    kept, second = [part.copy() for part in state], env.step(np.full((2, 4), 0.3))[0]
    followed, cleared, mixed = (
        agents.load(run[1], env).predict(second, state, np.array(starts))[0] for starts in ([0, 0], [1, 1], [0, 1])
    )
    np.testing.assert_allclose(mixed, [followed[0], cleared[1]], atol=1e-3)
    assert np.abs(followed - cleared).max(axis=1).min() > 1e-3
    np.testing.assert_array_equal(state[0], kept[0])


def test_a_wrong_state_or_start_is_refused(run):
    env = agents.make_vec_env(run[0], 2, seed=0, **SIZES)
    agent, observations = agents.load(run[1], env), env.reset()
    with pytest.raises(ValueError, match="state must be"):
        agent.predict(observations, agent.predict(observations[0])[1])
    with pytest.raises(ValueError, match="episode_start must be"):
        agent.predict(observations, None, np.ones(3))


@pytest.mark.filterwarnings("error", "ignore::risgym.OptionWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"n_antennas": 5, "n_elements": 15},
        {"n_antennas": 1, "n_elements": 1, "episode_steps": 1},
        {"n_elements": 1500, "snr_db": -300},
        {"bits": 1, "snr_db": 300, "direct_link": False},
        {"element": "circuit", "speed_mps": 30, "phase_error": {"uniform": 0.3}},
    ],
)
def test_it_acts_at_other_sizes_and_on_other_hardware(run, options):
    actions = actions_of(run, False, False, lengths=(options.get("episode_steps", 4),) * 2, **options)
    assert actions.shape[1] == (SIZES | options)["n_elements"]
    assert np.abs(actions).max() <= 1


@pytest.mark.parametrize("steps", [1, 3])
def test_it_probes_at_random_in_every_step_but_the_last(run, steps):
    env = agents.make_vec_env(run[0], 8, seed=0, **SIZES | {"episode_steps": steps})
    one, other = (agents.load(run[1], env, seed=seed) for seed in (0, 1))
    observations, state, differs = env.reset(), None, []
    for _ in range(steps):
        second_opinion = other.predict(observations, state)[0]
        action, state = one.predict(observations, state)
        observations = env.step(action)[0]
        differs.append(bool((action != second_opinion).any()))
    assert differs == ["Noisy" not in run[0]] * (steps - 1) + [False]


def test_sb3s_own_evaluation_carries_the_state(run):
    env = agents.make_vec_env(run[0], 1, seed=0, **SIZES)
    rewards, _ = evaluate_policy(agents.load(run[1], env), env, 2, return_episode_rewards=True, warn=False)
    env, agent = agents.make_vec_env(run[0], 1, seed=0, **SIZES), agents.load(run[1], env)
    observations, total = env.reset(), 0
    for _ in range(8):
        observations, reward, _, _ = env.step(agent.predict(observations)[0])
        total += reward[0]
    assert sum(rewards) == pytest.approx(total, abs=1e-4)


def test_untrained_it_is_its_plain_rule_whatever_the_seed(tmp_path, element_file):
    for name, options in (("bits", {"bits": 2}), ("arc", {"element": element_file})):
        env = agents.make_vec_env("Link-v0", 8, seed=0, **SIZES, **options)
        agent = agents.train("Link-v0", tmp_path / name, settings=UNTRAINED, **SIZES, **options).on(env)
        observations = env.reset()
        np.testing.assert_allclose(
            agent.predict(observations)[0], GreedyPolicy(env).predict(observations)[0], atol=5e-3
        )
    for seed in (0, 1):
        agents.train("Pilot-v0", tmp_path / str(seed), seed=seed, settings=UNTRAINED, **SIZES)
    np.testing.assert_array_equal(*(actions_of(("risgym/Pilot-v0", tmp_path / seed), True, True) for seed in "01"))
