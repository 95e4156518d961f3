"""A user's own solver and policy, in every form that `evaluate` takes."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

import agents
import risgym
import solvers

SMALL = {"n_antennas": 2, "n_elements": 4, "episodes": 5, "bound": False}


def own_ao(link):
    return solvers.solve(link, "ao").theta


class Peeking:
    def __init__(self, env):
        self.env = env

    def predict(self, observation):
        link = self.env.unwrapped.link
        return np.angle(np.exp(1j * (own_ao(link) - link.element.peak_phase))) / np.pi


def test_a_solver_is_scored_on_the_knowledge_that_the_table_names():
    policies = {kind: solvers.SolverPolicy(own_ao, knowledge=kind) for kind in ("observed", "averaged")}
    policies |= {"true": own_ao} | {name: name for name in ("ao", "ao-observed", "ao-averaged")}
    report = agents.evaluate(policies, "NoisyCSI-v0", **SMALL)
    for kind, built_in in (("true", "ao"), ("observed", "ao-observed"), ("averaged", "ao-averaged")):
        assert (report[kind].se, report[kind].knowledge) == (pytest.approx(report[built_in].se), kind)
    for label in ("true (perfect CSI)", "observed (given CSI estimates)", "averaged (given averaged CSI estimates)"):
        assert label in str(report)
    assert report["true"].se > report["averaged"].se > report["observed"].se


def test_a_solver_serves_several_users_and_an_env_that_wants_the_precoder():
    def joint(link):
        return solvers.solve(link, "joint").theta

    usual, given = (agents.evaluate([joint], "MultiUser-v0", precoder=p, **SMALL) for p in ("wmmse", "agent"))
    for name in (joint.__qualname__, "best", "peak"):
        assert given[name].se == pytest.approx(usual[name].se, abs=1e-4)
    assert "does not support this scenario" in str(given)


@pytest.mark.parametrize(
    ("solver", "options", "message"),
    [
        (lambda link: np.full((5, 4), 0.3)[: link.shape[0]], {"bits": 1}, "0.3000 rad, which the element cannot reach"),
        (lambda link: np.full((*link.shape, 4), np.pi), {"element": "circuit"}, "cannot reach"),
        (lambda link: np.zeros(4), {}, "must return phases of shape"),
        (lambda link: link.H[:, 0], {}, "must hold real numbers"),
        (lambda link: link.G, {}, "failed on a link .* AttributeError"),
    ],
)
def test_a_faulty_solver_is_named(solver, options, message):
    with pytest.raises(ValueError, match=f"'mine'.*the solver .*lambda.*{message}"):
        agents.evaluate({"mine": solver}, **SMALL, **options)


@pytest.mark.parametrize("make", [Peeking, lambda env: Peeking(env).predict])
@pytest.mark.parametrize("options", [{}, {"speed_mps": 20}, {"channels": True}])
def test_a_policy_that_takes_env_gets_the_one_being_played(make, options):
    if "channels" in options:
        links = risgym.draw_links(40, seed=0, n_antennas=2, n_elements=4)
        options = {"channels": risgym.Channels(links.h_d, links.H)}
    report = agents.evaluate({"mine": make, "ao": "ao"}, **SMALL, **options)
    assert report.results["mine"][0].se == pytest.approx(report.results["ao"][0].se, abs=1e-5)
    assert "mine (holds the env)" in str(report)


def test_a_policy_that_keeps_another_env_is_warned_of(caplog):
    env = gym.make("risgym/Link-v0", n_antennas=2, n_elements=4)
    env.reset(seed=0)
    agents.evaluate({"mine": Peeking(env)}, **SMALL)
    assert "not the one being played" in caplog.text


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (PPO, r"cannot make the policy by calling .*PPO\(env\): TypeError"),
        (lambda env: lambda observation: env.step(np.zeros(4))[0][:4], "stepped or reset the env"),
        ("math:sqrt@guessed", "unknown knowledge"),
        ("perturb", "needs observation"),
    ],
)
def test_a_policy_that_cannot_play_is_refused(policy, message):
    with pytest.raises(ValueError, match=message):
        agents.evaluate({"mine": policy}, **SMALL)


@pytest.mark.parametrize("name", ["fp", "bound"])
def test_what_is_for_one_user_refuses_several(name):
    with pytest.raises(ValueError, match=f"'{name}'.* user"):
        agents.evaluate([name], "MultiUser-v0", **SMALL)


def test_the_caller_chooses_whether_models_sample_and_a_still_one_is_warned_of(tmp_path, tiny, caplog):
    sizes = {"n_antennas": 2, "n_elements": 4, "episode_steps": 6}
    ours = agents.train("Feedback-v0", tmp_path, settings=tiny | {"policy": "shared", "timesteps": 0}, **sizes)
    model = PPO(agents.SharedPolicy, agents.make_vec_env("Feedback-v0", 2, **sizes), seed=0)

    def played(deterministic):
        policies = {"ours": ours, "model": model}
        return agents.evaluate(policies, "Feedback-v0", deterministic=deterministic, **SMALL | sizes)

    usual, fixed, sampled = played(None), played(True), played(False)
    for report, expected in ((usual, (False, True)), (fixed, (True, True)), (sampled, (False, False))):
        assert (report["ours"].deterministic, report["model"].deterministic) == expected
        assert (not report["ours"].probes, not report["model"].probes) == expected
    assert [report.to_dict()["deterministic"] for report in (usual, fixed, sampled)] == [None, True, False]
    assert sampled["model"].se == played(False)["model"].se != fixed["model"].se
    assert "model hardly ever changes its action" in caplog.text
    assert "hardly ever" not in str(sampled)
