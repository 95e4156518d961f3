"""A report on a general link scores solvers with their own precoders, and does not trust its optimiser."""

import json
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import agents
import solvers
from agents.scoring.challenge import _Optimiser, challenged
from agents.scoring.episodes import play
from agents.scoring.evaluation import held_out
from solvers import dispatch
from solvers.methods.blind import PEAK

IDEAL = {"n_elements": 4, "element": "ideal", "rho_b": 0, "rho_u": 0, "snr_db": 0, "episode_steps": 2}
ONE_PATH = IDEAL | {"n_antennas": 1, "utility": lambda o: o.rates.sum(-1)}  # so that the optimum has a closed form
USERS = IDEAL | {"n_antennas": 2, "n_users": 2, "utility": "fair"}


@pytest.fixture
def weak_best(monkeypatch):
    """`best` leaves every element at its peak."""
    monkeypatch.setitem(dispatch._REGISTRY, "best", [PEAK])


def links(options, count):
    """The test episodes' channels at each step."""
    env, found = gym.make_vec("risgym/Link-v0", count, split="test", **options), []
    env.reset(seed=0)
    for _ in range(options["episode_steps"]):
        found.append(env.unwrapped.link)
        env.step(np.zeros(env.action_space.shape))
    return found


def at_peak(link):
    return np.full((*link.shape, 4), link.element.peak_phase)


def cascade(link):
    return link.G[:, 0, 0] * link.h_r[:, 0, 0, 0]


def align(link):
    return np.angle(link.h_d.reshape(-1, 1) / cascade(link))


def optimum(link):
    return np.log2(1 + (np.abs(link.h_d).ravel() + np.abs(cascade(link)).sum(1)) ** 2)


def half_aligned(link):
    return align(link) * [1, 1, 1, 0]


def challenge(options, count, **rows):
    scenario = held_out("Link-v0", options)
    policies = {"best": "best"} | {name: solvers.SolverPolicy(function) for name, function in rows.items()}
    results = {name: [play(policy, scenario, count, 0)] for name, policy in policies.items()}
    raised, found = challenged(results, "best", scenario, 0)
    return results, raised["best"][0], found


def test_the_search_raises_the_first_episodes_and_leaves_the_others(weak_best):
    before, best, found = challenge(ONE_PATH, 5)
    assert best.value[:2] == pytest.approx(optimum(links(ONE_PATH, 2)[0]), rel=1e-4)
    assert best.se == pytest.approx(best.value)
    assert best.value[2:] == pytest.approx(before["best"][0].value[2:])
    assert (found.searched_episodes, found.search_wins, found.raised_episodes) == (2, 2, 2)
    assert found.shortfall == pytest.approx(1 - before["best"][0].value[:2].mean() / best.value[:2].mean())


def test_a_row_that_wins_is_polished_and_the_report_says_so(weak_best, caplog):
    report = agents.evaluate({"mine": half_aligned}, episodes=6, observation="csi", **ONE_PATH)
    ideal = optimum(links(ONE_PATH, 6)[0])
    assert report.results["best"][0].value == pytest.approx(ideal, rel=1e-4)
    assert report["best"].step_value == pytest.approx([ideal.mean()] * 2, rel=1e-4)
    assert report["mine"].score < 0.99
    stored = json.loads(json.dumps(report.to_dict()))["challenge"]
    assert (stored["beaten_by"]["mine"], stored["raised_episodes"]) == (6, 6)
    assert stored["rise"] == pytest.approx(ideal.mean() - report["peak"].value, rel=1e-3)
    assert "mine on 6 episodes" in str(report)
    assert "short where it was checked" in caplog.text


def test_a_sound_optimiser_is_left_as_it_is(caplog):
    report = agents.evaluate({"mine": align}, episodes=3, observation="csi", **ONE_PATH)
    assert (report.challenge.raised_episodes, report.challenge.beaten_by) == (0, {})
    assert "found nothing better" in str(report)
    assert "Warning" not in str(report) + caplog.text


def test_where_the_channel_moves_each_step_is_raised_on_its_own_channel(weak_best):
    options = ONE_PATH | {"speed_mps": 30, "episode_steps": 3, "csi_nmse_db": 0, "observation": "csi"}
    before, best, _ = challenge(options, 3, mine=half_aligned)
    steps = links(options, 3)
    kept = [np.maximum(link.value(half_aligned(link)), link.value(at_peak(link))) for link in steps[:2]]
    assert best.step_value[:2] == pytest.approx(np.mean(kept, axis=1), rel=1e-5)
    assert (before["mine"][0].final_value > before["best"][0].final_value).all()
    assert best.final_value == pytest.approx(optimum(steps[2]), rel=1e-4)


def test_luck_with_phase_errors_raises_nothing():
    options = ONE_PATH | {"phase_error": {"uniform": 1.0}}
    before, best, found = challenge(options, 8, mine=lambda link: align(link) + 0.2)
    assert (before["mine"][0].value > best.value).any()
    assert np.array_equal(best.value, before["best"][0].value)
    assert (found.raised_episodes, found.beaten_by) == (0, {})


def test_a_better_plan_suffers_the_episodes_own_phase_errors(weak_best):
    before, best, _ = challenge(ONE_PATH | {"phase_error": {"uniform": 1.0}}, 2, mine=align)
    assert best.step_value == pytest.approx(before["mine"][0].step_value, rel=2e-3)


def test_under_rzf_the_search_may_not_bring_its_own_precoder(weak_best):
    options = USERS | {"precoder": "rzf", "n_users": 3}
    _, best, found = challenge(options, 2)
    assert found.raised_episodes == 2
    assert best.value == pytest.approx(links(options, 2)[0].value(best.setting, "rzf"), rel=1e-4)


def test_a_utility_that_fails_in_the_search_does_not_end_the_report(monkeypatch):
    def fails(*_, **__):
        raise ValueError("the utility returned NaN")

    monkeypatch.setattr("agents.scoring.challenge.plain_search", fails)
    report = agents.evaluate(episodes=2, observation="csi", **ONE_PATH)
    assert "could not challenge best: the utility returned NaN" in str(report)
    assert "found nothing better" not in str(report)


def test_the_report_says_what_the_envs_precoder_loses(monkeypatch):
    options, evaluated = USERS | {"n_users": 3, "snr_db": 10, "observation": "csi"}, _Optimiser._evaluated

    def with_weak_precoder(self, link, setting, precoder=None):
        return evaluated(self, link, setting, link.precoder(setting, "rzf") if precoder is None else precoder)

    monkeypatch.setattr(_Optimiser, "_evaluated", with_weak_precoder)
    monkeypatch.setitem(dispatch._REGISTRY, "best", dispatch._REGISTRY["ascent"])
    report = agents.evaluate(episodes=2, **options)
    best = report.results["best"][0]
    loss = 1 - links(options, 2)[0].value(best.setting, "rzf").mean() / best.value.mean()
    assert report.challenge.env_precoder_loss == pytest.approx(loss)
    assert f"precoder loses {loss:.0%} of the value" in str(report)


def one_beam(link):
    """A poor precoder: both streams leave by the first antenna."""
    W = np.broadcast_to(np.array([[0.8, 0.6], [0, 0]], complex), (*link.shape, 1, 2, 2))
    return solvers.Solution(at_peak(link), None, None, None, precoder=W)


@pytest.mark.parametrize(
    ("options", "knowledge", "own"),
    [
        ({}, "true", True),
        ({"precoder": "agent"}, "true", True),
        ({"speed_mps": 30}, "true", True),
        ({"csi_nmse_db": -10}, "true", True),
        ({"csi_nmse_db": -10}, "observed", False),
        ({"phase_error": {"uniform": 1e-6}}, "true", False),
        ({"precoder": "rzf"}, "true", False),
    ],
)
def test_a_solver_is_scored_with_its_own_precoder_where_that_fits_what_takes_effect(options, knowledge, own):
    options = USERS | {"observation": "csi"} | options
    played = play(solvers.SolverPolicy(one_beam, knowledge=knowledge), held_out("Link-v0", options), 3, 0)
    expected = [link.value(at_peak(link), one_beam(link).precoder if own else None) for link in links(options, 3)]
    assert played.value == pytest.approx(np.mean(expected, axis=0), rel=1e-3)
    assert played.traits.get("precoding", "own") == "own"


def test_a_precoder_that_was_not_meant_for_the_link_does_not_count_against_a_solver(caplog):
    scenario, link = held_out("Link-v0", USERS), links(USERS, 3)[0]

    def too_strong(link):
        return replace(one_beam(link), precoder=2 * one_beam(link).precoder)

    def for_one_user(link):
        return solvers.solve(replace(link, weights=[1, 0]), "peak")

    for solver, warned in ((for_one_user, False), (too_strong, True)):
        assert play(solvers.SolverPolicy(solver), scenario, 3, 0).value == pytest.approx(
            link.value(at_peak(link)), 1e-3
        )
        assert ("its own does not fit" in caplog.text) == warned
