import csv
import json
from pathlib import Path

import numpy as np
import pytest

from risgym_scripts.arguments.layers import layered

SMALL = [part for option in ("n_users=2", "n_antennas=2", "n_elements=4") for part in ("--set", option)]


def test_one_key_of_a_constraint_is_changed_by_its_name_or_its_place():
    base = {"constraints": [{"of": "rates", "at_least": 1}, {"of": "mine:radar", "at_least": 5, "penalty": 2}]}
    changes = {"constraints.0.at_least": 3, "constraints.radar.penalty": None}
    wanted = {"constraints": [{"of": "rates", "at_least": 3}, {"of": "mine:radar", "at_least": 5}]}
    assert layered(base, changes) == layered(base, layered({}, changes)) == layered({}, base | changes) == wanted
    with pytest.raises(ValueError, match="did you mean 'radar'"):
        layered(base, {"constraints.radr.at_least": 3})


@pytest.mark.slow
def test_a_run_needs_its_function_named_again_and_its_report_has_the_metric(cli):
    Path("floors.py").write_text("def first(outcome):\n    return outcome.rates[:, 0]\n")
    bounds = '[{of="floors:first",at_least=0.5}]'
    settings = ("--setting", "validation_episodes=4", "--timesteps", 0)
    trained = cli("train", "--env", "OneShot-v0", *SMALL, "--constraints", bounds, *settings, "--out", "run")
    assert "evaluate run --constraints floors:first" in trained.stderr
    assert "name it again" in cli("evaluate", "run", code=2).stderr
    cli("train", "--out", "run", "--resume", "--constraints", "floors:first")
    again = ("--constraints", "floors:first", "--set", "constraints.first.at_least=0.4")
    report = json.loads(cli("evaluate", "run", *again, "--episodes", 3, "--out", "out", "--json").stdout)
    assert report["scenario"]["constraints"][0]["at_least"] == 0.4
    with open("out/episodes.csv") as file:
        for row in csv.DictReader(file):
            assert float(row["metric_first"]) == pytest.approx(float(row["user_rate_0"]))
            assert float(row["feasible"]) == (float(row["metric_first"]) > 0.3996)


@pytest.mark.slow
def test_solve_writes_which_channels_are_feasible(cli, gaussian):
    scale = np.array([1, 1e-3])[:, None]
    np.savez("link.npz", h_d=scale * gaussian(0, 2, 3), G=gaussian(1, 2, 5, 3), h_r=scale * gaussian(2, 2, 5))
    problem = ("--utility", "power", "--constraints", '[{of="rates",at_least=2}]', "--snr-db", 10)
    answer = cli("solve", "link.npz", "--convention", "row", *problem, "--out", "out.npz")
    assert "missed the constraints on 1 of 2" in answer.stderr
    with np.load("out.npz") as found:
        assert found["feasible"].tolist() == [True, False]
        assert found["cost"] == pytest.approx([0, 2], abs=0.01)
        assert found["metric_rates"] == pytest.approx(found["se"])
    for name in ("out.csv", "out.mat"):
        cli("solve", "link.npz", "--convention", "row", *problem, "--solver", "peak", "--out", name)


@pytest.mark.slow
def test_a_study_sweeps_a_bound_and_plots_a_metric(cli):
    Path("study.toml").write_text(
        'env = "OneShot-v0"\nepisodes = 2\nplot = "rates"\nmethods = ["no-ris"]\n'
        "grid.constraints.rates.at_least = [1, 2]\n"
        'options = { utility = "power", snr_db = 30, n_elements = 4, constraints = [{ of = "rates", at_least = 9 }] }\n'
    )
    assert "mean rates in bit/s/Hz" in cli("sweep", "study.toml", "--out", "out", "--jobs", 1).stdout
    with open("out/results.csv") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["metric_rates"]) for row in rows] == pytest.approx([1, 1, 1, 2, 2, 2], rel=2e-3)
    assert {row["feasible"] for row in rows} == {"1.0"}
