"""Who counts as a baseline, what each row says of itself, and when there is no score."""

import csv
import re

import gymnasium as gym
import numpy as np
import pytest

import agents
from agents.scoring.episodes import play
from agents.scoring.evaluation import held_out
from risgym_scripts.output import comparison, plots

SMALL = {"n_antennas": 2, "n_elements": 4, "episodes": 4, "bound": False}
PAPERS = {"n_antennas": 8, "n_elements": 8, "n_users": 8, "rician_factor": 0, "direct_link": False, "snr_db": 10}
PAPERS |= {"element": "ideal", "rho_b": 0, "rho_u": 0, "precoder": "agent", "observation": "csi", "episode_steps": 1}
USERS = {"n_users": 2, "precoder": "agent", "episode_steps": 2}


@pytest.mark.parametrize(
    ("env", "options", "informed", "rivals"),
    [
        ("NoisyCSI-v0", {}, "fp fp-observed fp-averaged", "momentum greedy"),
        ("Mobile-v0", {}, "fp fp-observed", "momentum greedy"),
        ("NoisyCSI-v0", {"observation": "csi"}, "fp", "fp-observed fp-averaged"),
        ("OneShot-v0", {}, "", "fp"),
        ("MultiUser-v0", USERS, "best peak random mrt zf", "random-actions"),
        ("MultiUser-v0", USERS | {"observation": "csi"}, "", "best"),
        ("OneShot-v0", USERS | {"csi_nmse_db": 0}, "best peak random", "joint-observed joint-averaged mrt zf"),
    ],
)
def test_the_strongest_baseline_sees_what_an_agent_sees_and_other_rows_say_so(env, options, informed, rivals):
    report = agents.evaluate([], env, **SMALL | options)
    assert {row["name"] for row in report.to_dict()["rows"] if row["knows_more"]} == set(informed.split())
    assert {report.rival, report.final_rival} <= set(rivals.split())
    assert set(re.findall(r"^\| (\S+) \((?:perfect|given|given averaged) CSI", str(report), re.M)) == set(
        informed.split()
    )


def test_each_row_names_its_precoder_in_tables_files_and_plots(tmp_path, monkeypatch):
    report = agents.evaluate({"mine": lambda observation: np.ones(12), "bare": "no-ris"}, **SMALL | USERS)
    expected = {"mine": "own", "random-actions": "random", "mrt": "mrt", "zf": "zf"}
    expected |= dict.fromkeys(["best", "peak", "random", "bare"], "wmmse")
    assert {name: row.precoding for name, row in report.rows.items()} == expected
    assert "mine (own precoder)" in str(report)

    ticks = []
    monkeypatch.setattr(
        "matplotlib.figure.Figure.savefig",
        lambda figure, *_, **__: ticks.extend(tick.get_text() for tick in figure.axes[0].get_yticklabels()),
    )
    comparison.write(report, tmp_path)
    assert "peak (perfect CSI, handed WMMSE)" in ticks
    assert plots.row_looks([report["best"]])["best"]["label"] == "best (handed WMMSE)"
    for name in ("episodes.csv", "steps.csv"):
        with open(tmp_path / name) as file:
            rows = {row["policy"]: row for row in csv.DictReader(file)}
        assert {name: row["precoding"] for name, row in rows.items()} == expected
        assert (rows["zf"]["knows_more"].lower(), rows["mine"]["knows_more"].lower()) == ("true", "false")


def test_chance_and_the_textbook_precoders_in_the_papers_set_up():
    found = {name: play(name, held_out("Link-v0", PAPERS), 40, 0).se for name in ("mrt", "zf", "random-actions")}
    env = gym.make("risgym/Link-v0", split="test", **PAPERS)
    for episode in range(40):
        env.reset(seed=episode)
        link = env.unwrapped.link
        h = link.H.sum(axis=-1) * link.element.coefficient(link.element.peak_phase)
        gram = h.conj() @ h.T * 10 / 8  # the SNR, in eight equal shares
        heard = np.abs(gram) ** 2 / np.diag(gram).real
        mrt = np.diag(heard) / (heard.sum(axis=1) - np.diag(heard) + 1)
        for name, sinr in (("mrt", mrt), ("zf", 1 / np.diag(np.linalg.inv(gram)).real)):
            assert found[name][episode] == pytest.approx(np.log2(1 + sinr).sum(), rel=1e-4)
    # Each of 8 streams is as strong as the next, and the mean of -log2(1 - Beta(1, 7)) is 1 / (7 ln 2).
    assert found["random-actions"].mean() == pytest.approx(8 / 7 / np.log(2), abs=0.2)


@pytest.mark.parametrize("name", ["mrt", "zf", "random-actions"])
def test_they_need_an_env_that_takes_a_precoder(name):
    with pytest.raises(ValueError, match="needs precoder='agent'"):
        agents.evaluate([name], "MultiUser-v0", **SMALL)


def test_a_user_without_weight_gets_no_beam():
    options = {"n_antennas": 2, "n_elements": 4, "precoder": "agent", "user_weights": [1, 0], "rho_b": 0, "rho_u": 0}
    mrt, zf, alone = (play(name, held_out("Link-v0", options | USERS), 3, 0).se for name in ("mrt", "zf", "peak"))
    assert np.array([mrt, zf]) == pytest.approx(np.array([alone, alone]), rel=1e-5)


@pytest.mark.parametrize(("radians", "scored"), [(1, True), (3, False)])
def test_no_score_is_made_of_noise(radians, scored):
    report = agents.evaluate(episodes=100, bound=False, phase_error={"uniform": radians})
    for row in report.rows.values():
        assert {value is not None for value in (row.score, row.final_score, *row.run_scores)} == {scored}
    assert ("no score, because fp is within the noise of peak" in str(report)) != scored


def test_the_report_says_when_one_run_is_all_there_is(small_run):
    report = agents.evaluate({"one": small_run, "two": [small_run, "pretrained"], "rule": "greedy"}, **SMALL)
    assert "One run is all there is of one, so" in str(report)


def test_nor_does_a_learning_curve_hold_such_a_score(tmp_path, tiny):
    agents.train("Link-v0", tmp_path, settings=tiny | {"timesteps": 0}, phase_error={"uniform": 3})
    with open(tmp_path / "curve.csv") as file:
        (row,) = csv.DictReader(file)
    assert (row["score"], row["final_score"]) == ("", "")
