"""Simulated evaluations whose truth is known: how often does the 95% interval hold it?"""

import numpy as np
import pytest
from scipy import stats

from agents.scoring.episodes import Episodes
from agents.scoring.intervals import estimate, mean_over_runs
from agents.scoring.report import summarise

TRIALS, EPISODES, RUNS = 800, 50, [2, 3, 5, 10]


def covered(estimates, truth):
    return np.mean([low <= truth <= high for _, (low, high) in estimates])


def simulated(count, seed=0):
    """`peak`, the optimiser 2 above it, and a maker of agents at a score of 0.75, all (TRIALS, runs, EPISODES)."""
    rng = np.random.default_rng(seed)
    peak = rng.normal(5, 1, (TRIALS, 1, EPISODES))
    room = rng.gamma(16, 1 / 8, peak.shape)

    def agent(luck):
        shared, own = rng.normal(0, 0.2, peak.shape), rng.normal(0, 0.1, (TRIALS, count, EPISODES))
        return peak + 0.75 * room + shared + own + luck[..., None]

    return peak, peak + room, agent, rng


@pytest.mark.parametrize("count", RUNS)
@pytest.mark.parametrize("spread", [0.03, 0.5], ids=["as much luck in episodes", "luck in runs"])
def test_scores_and_paired_differences_are_covered(count, spread):
    peak, top, agent, rng = simulated(count)
    one, other = (agent(rng.normal(0, size, (TRIALS, count))) for size in (spread, spread / 3))
    assert covered(estimate(one, peak, (top - peak)[:, 0]), 0.75) >= 0.93
    assert covered(estimate(one, top), -0.5) >= 0.93
    assert covered(estimate(other, one), 0) >= 0.93  # a tie between agents, most of whose luck is in `versus`


@pytest.mark.parametrize("count", RUNS)
def test_with_a_stalled_seed_in_ten_the_usual_run_is_covered_and_a_tie_is_no_win(count):
    _, top, agent, rng = simulated(count)
    stalled = rng.random((2, TRIALS, count)) < 0.1
    one, other = map(agent, rng.normal(0, 0.03, stalled.shape) - stalled)
    found = estimate(one, top)
    assert covered(found, -0.5) >= 0.93
    assert covered(estimate(one, other), 0) >= 0.93
    # The mean over all seeds is 0.1 lower. No interval can know that until one of its runs has stalled.
    assert covered([found[trial] for trial in np.flatnonzero(stalled[0].any(axis=1))], -0.6) >= 0.93


@pytest.mark.parametrize("count", RUNS)
def test_a_learning_curves_band_is_students(count):
    values = np.random.default_rng(count).normal(size=count)
    assert mean_over_runs(values)[1] == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


def test_a_rows_intervals_are_students_where_only_runs_differ():
    def runs(*levels):
        return [Episodes(*[np.full(9, float(level))] * 3, None) for level in levels]

    mine, half = runs(4, 5, 6), 4.302653 / np.sqrt(3)
    row = summarise("x", mine, *runs(1, 11), runs(1, 3, 5), runs(2))
    assert row.se_interval == pytest.approx((5 - half, 5 + half))
    assert row.score_interval == pytest.approx((0.4 - half / 10, 0.4 + half / 10))
    assert row.rival_difference_interval == pytest.approx((3 - half, 3 + half))
    assert row.difference_interval == pytest.approx((2 - half * 5**0.5, 2 + half * 5**0.5))
    skewed = runs(0, 4, 5, 6, 6)
    assert summarise("x", skewed, *runs(1, 11), skewed).difference_interval == (0, 0)
