import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy

import solvers
from risgym import Link
from solvers import GreedyPolicy, OraclePolicy, PerturbPolicy, RegretWrapper, solve


@pytest.mark.parametrize("options", [{}, {"action": "increment"}, {"element": "circuit"}])
@pytest.mark.slow
def test_the_oracle_earns_the_solvers_se(env_id, options):
    if "dynamics" in gym.spec(env_id).kwargs:
        pytest.skip("its reference is `plan`, which test_plan.py tests")
    env = gym.make(env_id, episode_steps=2, **options)
    oracle = OraclePolicy(
        env, method := {"one user": "ao", "several users": "joint"}.get(kind := env.unwrapped.task.kind, "ascent")
    )
    for seed in (0, 1):
        observation, _ = env.reset(seed=seed)
        for _ in range(2):
            expected, (action, state) = solve(env.unwrapped.link, method).value, oracle.predict(observation)
            assert action in env.action_space
            assert state is None
            observation, reward, *_ = env.step(action)
            # On a general link the env finds its own precoder, where the solver has tuned one with the phases.
            assert reward == pytest.approx(expected, abs=1e-5, rel=0.01 * (kind == "a general link"))


def test_the_oracle_works_in_sb3s_evaluation():
    envs = make_vec_env("risgym/Link-v0", 2, seed=0)
    assert evaluate_policy(OraclePolicy(envs), envs, 20)[0] / 8 == pytest.approx(7.25, abs=0.2)


def test_fair_oracles_solve_the_estimates():
    env = gym.make("risgym/NoisyCSI-v0")
    observed, averaged = (OraclePolicy(env, "ao", knowledge=kind) for kind in ("observed", "averaged"))
    for seed in (0, 1):
        observation, estimates = env.reset(seed=seed)[0], []
        for _ in range(3):
            estimates.append(env.unwrapped.core.sensor.known)
            means = [np.mean(part, axis=0) for part in zip(*estimates, strict=True)]
            for policy, channels in ((observed, estimates[-1]), (averaged, means)):
                theta = 0.93 * np.pi + np.pi * policy.predict(observation)[0]
                assert np.exp(1j * theta) == pytest.approx(np.exp(1j * solve(Link(*channels), "ao").theta[0]), abs=1e-5)
            observation = env.step(np.zeros(36))[0]


@pytest.mark.parametrize(("name", "rule", "share"), [("Link", GreedyPolicy, 0.99), ("Feedback", PerturbPolicy, 0.55)])
def test_the_rivals_get_most_of_the_way(name, rule, share):
    envs = gym.make_vec(f"risgym/{name}-v0", 100)
    policy, (observations, _), over = rule(envs), envs.reset(seed=0), [False]
    peak, fp = (solve(envs.link, method).se.mean() for method in ("peak", "fp"))
    while not over[0]:
        observations, rewards, _, over, _ = envs.step(policy.predict(observations)[0])
    assert (rewards.mean() - peak) / (fp - peak) > share


def test_a_rule_that_cannot_know_enough_is_refused():
    env = gym.make("risgym/Feedback-v0")
    for build in (GreedyPolicy, lambda env: OraclePolicy(env, knowledge="observed")):
        with pytest.raises(ValueError, match="needs observation"):
            build(env)
    with pytest.raises(ValueError, match="must be a risgym env"):
        OraclePolicy(gym.make("Pendulum-v1"))


@pytest.mark.parametrize(("name", "solves"), [("Link", 1), ("Mobile", 4)])
def test_regret_is_found_once_per_channel(monkeypatch, name, solves):
    calls = []
    monkeypatch.setattr(
        solvers.policies.regret, "solve", lambda *args, **kwargs: calls.append(1) or solve(*args, **kwargs)
    )
    env = RegretWrapper(gym.make(f"risgym/{name}-v0"), "ao", as_reward=True)
    env.reset(seed=0)
    for _ in range(4):
        best = solve(env.unwrapped.link, "ao").se
        _, reward, _, _, info = env.step(np.zeros(36))
        assert (info["oracle_se"], info["regret"], reward) == pytest.approx(
            (best, best - info["se"], info["se"] - best)
        )
    assert len(calls) == solves
