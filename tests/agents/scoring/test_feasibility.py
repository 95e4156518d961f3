import numpy as np
import pytest

import agents
from agents.scoring import tables
from agents.scoring.challenge import challenged
from agents.scoring.episodes import play
from agents.scoring.evaluation import held_out
from agents.scoring.notes import notes
from agents.scoring.report import compare
from agents.scoring.tally import FEASIBLE, Episodes

SMALL = {"n_users": 2, "n_antennas": 2, "n_elements": 8, "snr_db": 0}
FREE_TO_MISS = [{"of": "rates", "at_least": [4.5, 0.1], "penalty": 0}]


def played(value, feasible):
    """Forty episodes of one step, of which the first so many are feasible."""
    values = value + np.linspace(0, 1, 40)
    flags = np.arange(40) < feasible
    assessments = np.column_stack([values, ~flags, flags, values / 2, values / 2])[:, None]
    return [Episodes(values, values, values, None, traits={"metric_sizes": [2]}, assessments=assessments)]


def test_a_row_is_never_ahead_of_one_that_is_clearly_more_often_feasible():
    scenario = held_out("MultiUser-v0", SMALL | {"constraints": FREE_TO_MISS})
    results = {"greedy": played(9, 10), "lucky": played(6, 39), "best": played(5, 40), "momentum": played(4, 30)}
    found = compare(results | {"peak": played(1, 0)}, scenario, "best")
    assert list(found.rows) == ["lucky", "best", "momentum", "greedy", "peak"]
    assert found.rival == found.final_rival == "momentum"
    assert (found["greedy"].feasible, found["greedy"].cost) == (0.25, 0.75)
    assert found["greedy"].metrics["rates"].each == pytest.approx([4.75, 4.75])
    assert "greedy has a higher value than lucky, best, momentum, but is clearly less" in "".join(notes(found))


@pytest.mark.slow
def test_the_optimiser_is_not_raised_to_a_setting_that_misses_a_constraint():
    scenario = held_out("OneShot-v0", SMALL | {"constraints": FREE_TO_MISS})
    best = play("best", scenario, 6, 0)
    cheat = play("best", scenario, 6, 0)
    cheat.step_results[..., 0] += 1
    cheat.assessments[1:, :, FEASIBLE] = 0
    cheat.assessments[0, :, FEASIBLE] = 1
    raised, challenge = challenged({"best": [best], "cheat": [cheat]}, "best", scenario, 0)
    assert challenge.beaten_by == {"cheat": 1}
    assert raised["best"][0].value - best.value == pytest.approx([1, 0, 0, 0, 0, 0], abs=0.2)


@pytest.mark.slow
def test_a_weak_penalty_is_warned_of_with_the_price_of_the_bound(caplog):
    """One user needs the SNR 2^r - 1, so a further bit costs 10 log10(2) 2^r / (2^r - 1) dB: 4.01 at r = 2."""
    options = {"utility": "power", "n_antennas": 2, "n_elements": 4, "snr_db": 30, "rho_b": 0, "rho_u": 0}
    bound = {"of": "rates", "at_least": 2}
    report = agents.evaluate([], "OneShot-v0", episodes=3, constraints=[bound | {"penalty": 1}], **options)
    (weak,) = report.to_dict()["weak_penalties"]
    assert (weak["episodes"], weak["enough"]) == (3, pytest.approx(4.1, abs=0.11))
    assert "is enough" in caplog.text
    assert report["best"].feasible == 1
    assert not agents.evaluate(
        [], "OneShot-v0", episodes=3, constraints=[bound, {"of": "noise"}], **options
    ).weak_penalties


def test_with_dynamics_the_table_keeps_the_reward_apart_from_the_links_utility():
    scenario = held_out("MultiUser-v0", SMALL | {"dynamics": "queues", "episode_steps": 2, "constraints": FREE_TO_MISS})
    played = [play(lambda _: np.zeros(8), scenario, 2, 0)]
    found = compare({"plan": played, "myopic": played}, scenario, "plan")
    headings, first, _ = tables.comparison(found)
    cells = dict(zip(headings, first, strict=True))
    assert float(cells["reward"].split()[0]) == pytest.approx(played[0].reward.mean(), abs=1e-3)
    assert float(cells["link's utility"]) == pytest.approx(played[0].se.mean(), abs=1e-3)
    assert "With only 2 episodes, the intervals are too narrow." in notes(found)
