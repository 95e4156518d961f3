import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

import agents
import solvers
from agents.scoring.episodes import Episodes
from agents.scoring.report import summarise

SMALL = {"n_antennas": 2, "n_elements": 4}


def follow_gradient(observation):
    return observation.reshape(-1, 6)[:, 2]  # written for one observation only


def test_the_figures_are_those_of_a_plain_gymnasium_loop():
    report = agents.evaluate({"mine": follow_gradient}, episodes=12, seed=3, **SMALL)
    env, se, peak, fp = gym.make("risgym/Link-v0", split="test", **SMALL), [], [], []
    for episode in range(12):
        observation, _ = env.reset(seed=3 * 2**32 + episode)
        peak.append(solvers.solve(env.unwrapped.link, "peak").se)
        fp.append(solvers.solve(env.unwrapped.link, "fp").se)
        for _ in range(8):
            observation, reward, *_ = env.step(follow_gradient(observation))
            se.append(reward)
    row, peak, fp = report["mine"], np.mean(peak), np.mean(fp)
    assert row.se == pytest.approx(np.mean(se))
    assert row.score == pytest.approx((np.mean(se) - peak) / (fp - peak))
    assert row.final_score == pytest.approx((np.mean(se[7::8]) - peak) / (fp - peak))
    assert row.difference == pytest.approx(np.mean(se) - fp)
    assert row.step_se == pytest.approx(np.reshape(se, (12, 8)).mean(axis=0))
    assert next(iter(report.rows)) == "bound"


@pytest.mark.slow
def test_the_rivals_fit_the_scenario_and_none_passes_the_bound(env_id, monkeypatch):
    if "dynamics" in gym.spec(env_id).kwargs:
        pytest.skip("its reference is `plan`, which test_plan.py tests")
    monkeypatch.setattr("solvers.policies.momentum._TRIAL_EPISODES", 4)
    monkeypatch.setattr("solvers.policies.momentum._TRIAL_STEPS", 1)
    report = agents.evaluate([], env_id, episodes=5, **SMALL)
    required = {
        "OneShot": set(),
        "NoisyCSI": {"greedy", "momentum", "fp-observed", "fp-averaged"},
        "Mobile": {"greedy", "momentum", "fp-observed"},
        "Feedback": {"perturb", "gp"},
        "Pilot": {"lmmse", "angular", "fingerprint"},
        "Tracking": {"lmmse", "angular"},
        "Site": {"lmmse", "angular", "fingerprint"},
    }.get(env_id[7:-3], {"greedy", "momentum"})
    unbounded = env_id[7:-3] in ("MultiUser", "Energy", "Secrecy", "STAR", "Active", "MIMO", "Wideband")
    standard = {"best", "peak", "random"} if unbounded else {"bound", "fp", "peak", "random"}
    assert {name.removesuffix("-probe") for name in report.rows} == standard | required
    fair = report.rows.keys() - standard - {"fp-observed", "fp-averaged"} or {"fp"}
    assert report[report.rival].value == max(report[name].value for name in fair)
    assert report[report.final_rival].final_value == max(report[name].final_value for name in fair)
    assert report["peak"].rival_difference == pytest.approx(report["peak"].value - report[report.rival].value)
    assert f"strongest baseline is {report.rival}" in str(report)
    if unbounded:
        assert report["best"].score == 1
        assert "not a proven optimum" in str(report)
        return
    assert report["peak"].gap == pytest.approx(report["bound"].final_se - report["peak"].final_se)
    for (played,) in report.results.values():
        assert (played.final_se <= report.results["bound"][0].final_se).all()


def test_a_stock_sb3_model_is_scored_as_it_predicts():
    model = PPO("MlpPolicy", agents.make_vec_env("Link-v0", 2, **SMALL), n_steps=32, seed=0)
    policies = {"model": model, "function": lambda observation: model.predict(observation, deterministic=True)[0]}
    report = agents.evaluate(policies, episodes=6, bound=False, **SMALL)
    assert report["model"].se == pytest.approx(report["function"].se)


def test_the_seed_decides_the_episodes():
    first, again, other = (agents.evaluate(episodes=4, seed=s, bound=False, **SMALL)["random"].se for s in (1, 1, 2))
    assert first == again != other


def played(values):
    return Episodes(values, values, values, None)


def test_one_runs_interval_is_the_normal_one_and_pairing_removes_shared_noise():
    noise = np.random.default_rng(0).standard_normal(2000)
    peak, fp = played(noise), played(noise + 2)
    row = summarise("x", [played(noise + 1.5)], peak, fp, [fp])
    assert np.ptp(row.se_interval) == pytest.approx(2 * 1.96 / np.sqrt(2000), rel=0.1)
    assert row.score == pytest.approx(0.75)
    assert row.difference_interval == pytest.approx((-0.5, -0.5))


def test_several_runs_give_the_interquartile_mean_and_their_spread_widens_the_interval():
    ones = np.ones(50)
    row = summarise(
        "x", [played(v * ones) for v in (0, 4, 6, 100)], played(0 * ones), played(10 * ones), [played(ones)]
    )
    assert (row.se, row.score, row.runs) == pytest.approx((5, 0.5, 4))
    assert row.se_interval[0] < 4 < 6 < row.se_interval[1]


def test_a_score_is_undefined_where_phases_cannot_matter():
    options = {"n_antennas": 1, "n_elements": 1, "direct_link": False, "element": "ideal"}
    assert agents.evaluate(episodes=3, **options)["fp"].score is None


def test_names_stay_text_in_tables():
    report = agents.evaluate({"a|b_$\\x\n<i>": "peak"}, episodes=2, bound=False, **SMALL)
    assert r"a\|b\_\$\\x \<i\>" in report.to_markdown()
    assert r"a\textbar{}b\_\$\textbackslash{}x \textless{}i" in report.to_latex()


@pytest.mark.parametrize(
    ("policies", "arguments", "message"),
    [
        (["fpp"], {}, "fp"),
        ({"mine": lambda observation: np.zeros(3)}, {}, "'mine': action must have shape"),
        ({"mine": lambda observation: np.full(4, np.nan)}, {}, "'mine': action"),
        ({"mine": 3}, {}, "predict"),
        ([], {"split": "train"}, "training cannot draw"),
        ([], {"episodes": 0}, "episodes"),
        ([], {"versus": "nobody"}, "versus"),
    ],
)
def test_bad_requests_are_named(policies, arguments, message):
    with pytest.raises(ValueError, match=message):
        agents.evaluate(policies, **{"episodes": 2} | arguments, **SMALL)
