"""Each part of the general link reaches envs, training, scoring and commands, or is refused by name."""

import itertools
import json

import gymnasium as gym
import numpy as np
import pytest
import torch

import agents
import risgym
import solvers

SMALL = {"n_users": 2, "n_antennas": 2, "n_elements": 4, "episode_steps": 2, "tx_power_dbm": 30, "noise_power_dbm": 25}


def floor(outcome):
    return outcome.rates.sum(-1) - 3 * (1 - outcome.rates).clip(min=0).sum(-1)


class Lossy(risgym.Surface):
    controls, blind = ("loss",), -1.0

    def coefficients(self, x, controls):
        return x * (1 - controls[..., 0, :]) / 2


UTILITIES = ["sum-rate", "min-rate", "fair", "energy-efficiency", "secrecy", floor]
SURFACES = ["passive", "star", "active", "coupled", "connected", Lossy()]
AXES = [{}, {"user_antennas": 2}, {"subcarriers": 3, "element": "circuit"}, {"subcarriers": 2, "user_antennas": 2}]
OTHERS = [{}, {"observation": "csi", "precoder": "agent"}, {"observation": "feedback", "bits": 2}]
OTHERS += [{"observation": "pilots", "speed_mps": 3}, {"csi_nmse_db": -5, "precoder": "rzf"}]
CASES = [
    SMALL | {"utility": utility, "ris": ris} | AXES[(k + k // 6) % 4] | OTHERS[k % 5]
    for k, (utility, ris) in enumerate(itertools.product(UTILITIES, SURFACES))
    if (ris, k % 5) != ("active", 3)
][1:]


def by_formula(utility, rates):
    """The value of the users' `rates` (B, K), or for a utility that needs more than those, a range that holds it."""
    total = rates.sum(1)
    if utility == "secrecy":
        return np.zeros(len(rates)), total
    if utility == "energy-efficiency":
        fixed_watts = 2 + 2 * 0.01 + 4 * 0.01
        return total / (fixed_watts + 1 / 0.8), total / fixed_watts
    values = {"sum-rate": total, "min-rate": rates.min(1), "fair": np.sqrt(rates.prod(1))}
    value = values.get(utility, total - 3 * (1 - rates).clip(0).sum(1))
    return value, value


@pytest.mark.parametrize("options", CASES)
def test_both_envs_pay_the_links_value_and_it_has_a_gradient(options):
    env, twin = gym.make_vec("risgym/Link-v0", 3, **options), agents.DifferentiableEnv("Link-v0", 3, **options)
    env.reset(seed=1), twin.reset(seed=1)
    link, action = env.unwrapped.link, np.random.default_rng(0).uniform(-1, 1, env.action_space.shape)
    observation, reward, *_, info = env.step(action.astype(np.float32))
    seen, paid, *_ = twin.step(given := torch.tensor(action, dtype=torch.float32, requires_grad=True))
    assert observation in env.observation_space
    lowest, highest = by_formula(options["utility"], info["rates"])
    assert reward == pytest.approx(reward.clip(lowest, highest))
    assert paid.detach().numpy() == pytest.approx(reward, rel=0.01, abs=0.01)
    assert seen.shape == observation.shape
    steepest = torch.autograd.grad(paid.sum(), given)[0].abs().amax(1).numpy()  # test_gradients.py checks its value
    assert np.isfinite(steepest).all()
    assert (steepest[reward != 0] > 1e-3 * abs(reward[reward != 0])).all()
    assert reward.any()
    if "precoder" not in options:
        assert link.value(info["phases"], controls=info.get("controls")) == pytest.approx(reward, abs=1e-6)


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        ("ppo", {"utility": "fair", "ris": "star"}),
        ("sac", {"utility": "secrecy", "user_antennas": 2}),
        ("td3", {"ris": "active", "subcarriers": 2}),
        ("ddpg", {"utility": "energy-efficiency", "precoder": "agent", "observation": "csi"}),
        ("gradient", {"utility": "fair"}),
        ("gradient", {"ris": "connected"}),
        ("episodic", {"utility": "min-rate", "ris": "star", "observation": "csi"}),
        ("ppo", {"utility": "fair", "observation": "pilots", "subcarriers": 2}),
        ("ppo", {"utility": "fair", "observation": "feedback"}),
    ],
)
@pytest.mark.slow
def test_every_algorithm_trains_and_is_scored_on_the_value(algorithm, options, tiny, tmp_path):
    settings = {key: tiny[key] for key in ("n_envs", "validation_episodes")} | {"timesteps": 64, "algorithm": algorithm}
    agents.train("Link-v0", tmp_path / "run", settings=settings, **SMALL | options)
    report = agents.evaluate([tmp_path / "run"], episodes=4, **SMALL | options)
    env = gym.make_vec("risgym/Link-v0", 4, split="test", **SMALL | options)
    observation, link = env.reset(seed=0)[0], env.unwrapped.link
    agent, state, rewards = agents.load(tmp_path / "run", env), None, []
    for _ in range(SMALL["episode_steps"]):
        action, state = agent.predict(observation, state)
        observation, reward, *_ = env.step(action)
        rewards.append(reward)
    peak, best = (solvers.solve(link, method).value.mean() for method in ("peak", "best"))
    row = report[str(tmp_path / "run")]
    assert row.score == pytest.approx((row.value - peak) / (best - peak), abs=0.02)
    assert not row.deterministic or row.value == pytest.approx(np.mean(rewards), rel=0.01)


@pytest.mark.slow
def test_commands_name_the_value_and_never_import_a_runs_function(cli, tmp_path, monkeypatch):
    (tmp_path / "objective.py").write_text("def worst(outcome):\n    return outcome.rates.amin(-1)\n")
    monkeypatch.syspath_prepend(tmp_path)
    small = [part for pair in SMALL.items() for part in ("--set", "{}={}".format(*pair))]
    own = ("--utility", "objective:worst")
    cli("record", *own, *small, "--episodes", 2, "--out", "data.npz")
    cli("train", *own, *small, "--timesteps", 0, "--setting", "validation_episodes=2", "--out", "run")
    assert "objective:worst" in cli("evaluate", "run", "--episodes", 2, code=2).stderr
    assert "worst" in cli("evaluate", "run", *own, "--episodes", 2).stdout
    assert "bit/J/Hz" in cli("evaluate", "--utility", "energy-efficiency", *small, "--episodes", 2).stdout
    rows = json.loads(cli("evaluate", "--utility", "min-rate", *small, "--episodes", 2, "--json").stdout)["rows"]
    assert all(2 * row["value"] <= row["se"] + 1e-9 for row in rows)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"utility": lambda o: o.rates}, "shape"),
        ({"utility": lambda o: (-o.rates.sum(-1)).log()}, "NaN"),
        ({"utility": lambda o: o.rates.sum(-1).detach()}, "gradient"),
        ({"utility": "energy-efficiency"}, "powers in dBm"),
        ({"utility": "secrecy", "n_users": 1}, "at least 2"),
        ({"ris": lambda x: x[..., :2]}, "shape"),
        ({"ris": "active", "observation": "pilots"}, "uplink"),
        ({"ris": {"type": "connected", "group": 5}}, "must divide"),
        ({"ris": {"type": "coupled", "scattering": np.eye(36)}}, "passive"),
        ({"ris": "active", "channels": risgym.Channels(np.ones((9, 2, 3)), np.ones((9, 2, 3, 4)))}, "G and h_r"),
        ({"subcarriers": 4096, "n_elements": 4096, "n_antennas": 64}, "limit"),
    ],
)
def test_what_cannot_work_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        gym.make("risgym/Link-v0", **{"n_users": 2} | options).reset(seed=0)


def test_a_subclass_that_the_solvers_would_ignore_is_refused():
    class Fair(risgym.MultiUserLink):
        def spectral_efficiency(self, theta):
            return self.rates(theta).min(-1)

    with pytest.raises(ValueError, match="utility"):
        solvers.solve(Fair(np.ones((2, 2)), np.ones((2, 2, 3))), "best")
