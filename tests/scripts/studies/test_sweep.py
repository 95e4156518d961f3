import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import agents
import risgym
import solvers
from agents.algorithms.registry import learner_of
from agents.settings import Settings
from risgym.files.storage.writing import exclusive
from solvers import dispatch
from solvers.methods.blind import PEAK

STUDY = """
episodes = 40
methods = ["ao", "random"]
options = { n_antennas = 2, n_elements = 4, episode_steps = 1 }
grid.snr_db = [-10, 0]
"""
TRAINED = """
episodes = 6
methods = ["ppo", "saved"]
options = { n_antennas = 2, n_elements = 4 }
grid.snr_db = [-10, 0]
[train.ppo]
seeds = [0, 1]
options.snr_db = -10
timesteps = 512
checkpoint_steps = 256
n_envs = 16
n_steps = 8
validation_episodes = 8
"""


def cells(out):
    return {path.name: path.stat().st_mtime_ns for path in Path(out).glob("cells/*.npz")}


def test_rows_are_those_of_evaluate_and_only_missing_cells_run(sweep, drawn):
    assert "8 cells, 8 to do" in sweep(STUDY, "--dry-run").stdout
    assert not Path("out").exists()
    sweep(STUDY)
    with open("out/results.csv") as file:
        row = next(row for row in csv.DictReader(file) if (row["method"], row["snr_db"]) == ("ao", "0"))
    expected = agents.evaluate(["ao"], episodes=40, bound=False, n_antennas=2, n_elements=4, episode_steps=1, snr_db=0)
    assert [float(row[key]) for key in ("se", "se_low", "se_high")] == [expected["ao"].se, *expected["ao"].se_interval]
    assert "out/sweep.png" in drawn

    before = cells("out")
    Path("out/cells", min(before)).write_bytes(b"damaged")
    assert "7 stored, 5 to do" in sweep(STUDY.replace("0]", "0, 5]")).stderr
    assert len(before.items() & cells("out").items()) == 7
    np.savez(newer := Path("out/cells", max(before)), header=json.dumps({"format": "risgym-cell", "version": 99}))
    content = newer.read_bytes()
    assert "newer" in sweep(STUDY, code=2).stderr
    assert newer.read_bytes() == content
    for change in (("= 40", "= 41"), ("episodes", "seed = 1\nepisodes"), ("steps = 1", "steps = 1, rho_u = 0")):
        assert "8 cells, 8 to do" in sweep(STUDY.replace(*change), "--dry-run").stdout


def test_a_study_trains_each_seed_once_as_train_would(sweep, small_run):
    shutil.copytree(small_run, "saved")
    rows = json.loads(sweep(TRAINED, "--json").stdout)["rows"]
    assert len(list(Path("out/runs").iterdir())) == 2
    trained, saved = ([row["run_scores"] for row in rows if row["method"] == name] for name in ("ppo", "saved"))
    assert [[scores[0]] for scores in trained] == saved
    with np.load("saved/latest.npz") as latest:
        np.savez("saved/best.npz", **latest)
    assert "4 to do" in sweep(TRAINED, "--dry-run").stdout


def test_a_failing_cell_is_reported_and_the_others_finish(sweep, small_run):
    shutil.copytree(small_run, "saved")
    with np.load("saved/best.npz") as file:
        overflowing = {key: np.full_like(v, 3e38) if key.startswith("policy/") else v for key, v in file.items()}
    overflowing["policy/actor.last.weight"] *= 0  # times infinity, so the agent loads and then answers NaN
    np.savez("saved/best.npz", **overflowing)
    outcome = json.loads(sweep(STUDY.replace('"ao"', '"saved"'), "--json", code=1).stdout)
    assert [failure["cell"].split(":")[0] for failure in outcome["failures"]] == ["play saved"] * 2
    assert [row["method"] for row in outcome["rows"]] == ["random", "fp", "peak", "untrained"] * 2


def test_a_folder_in_use_or_with_other_files_is_refused(sweep):
    with exclusive(Path("out")):
        assert "in use" in sweep(STUDY, code=2).stderr
    Path("mine").mkdir()
    Path("mine/results.csv").write_text("mine")
    assert "other files" in sweep(STUDY, out="mine", code=2).stderr


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("episodes", "episods"),
        ("n_antennas", "n_antenas"),
        ("snr_db", "snr_bd"),
        ("random", "randm"),
        ("n_steps", "n_stpes"),
        ("ppo", "pop"),
        ("absolute", "absolut"),
        ("Mobile-v0", "Mobil-v0"),
    ],
)
def test_a_typo_is_named_with_the_nearest_valid_word_before_any_work(right, wrong, sweep):
    study = f'env = "Mobile-v0"\n{STUDY}grid.action = ["absolute"]\n[train.a]\nn_steps = 2\nalgorithm = "ppo"'
    stderr = sweep(study.replace('"ao"', '"a"').replace(right, wrong), code=2).stderr
    assert wrong in stderr
    assert right in stderr.partition("id you mean")[2].partition("?")[0]
    assert not Path("out").exists()


def test_rivals_are_those_of_each_point_and_one_that_cannot_play_is_said(sweep, monkeypatch):
    def limit(cls, scenario):
        return "it takes at most 4 elements" if scenario.n_elements > 4 else None

    monkeypatch.setattr(solvers.GreedyPolicy, "limit", classmethod(limit))
    study = 'episodes = 6\nmethods = ["rivals", "pretrained"]\nenv = "NoisyCSI-v0"\ngrid.n_elements = [4, 6]'
    result = sweep(study)
    assert "greedy is left out at [sweep, n_elements=6]: it takes at most 4 elements" in result.stderr
    assert "it takes at most 4 elements" in Path("out/results.md").read_text()
    outcome = json.loads(Path("out/results.json").read_text())
    assert [(item["method"], item["point"]) for item in outcome["unsupported"]] == [("greedy", "sweep, n_elements=6")]
    for size in (4, 6):
        rows = {row["method"]: row for row in outcome["rows"] if row["n_elements"] == size}
        assert ("greedy" in rows) == (size == 4)
        rival = max(rows.keys() & {"greedy", "momentum"}, key=lambda name: rows[name]["se"])
        lead = rows["pretrained"]["se"] - rows[rival]["se"]
        assert (rows["pretrained"]["rival"], rows["pretrained"]["rival_difference"]) == (rival, pytest.approx(lead))
        assert f"{lead:+.3f} ±" in result.stdout

    assert "may be stronger: momentum" in sweep(study.replace('"rivals"', '"greedy", "fp-observed"')).stdout


def test_a_files_users_are_kept_and_scored_against_best(sweep, gaussian):
    np.savez("users.npz", h_d=gaussian(0, 20, 2, 3), H=gaussian(1, 20, 2, 3, 4))
    channels = 'channels = { path = "users.npz", user = "all", axes = "h_d=tkm,H=tkmn" }'
    outcome = sweep(f'options = {{ {channels}, episode_steps = 1 }}\ngrid."channels.user" = ["all", 1]', "--json")
    rows = {(row["channels.user"], row["method"]): row for row in json.loads(outcome.stdout)["rows"]}
    assert list(rows) == [("all", "best"), ("all", "peak"), (1, "fp"), (1, "peak")]
    channels = risgym.load_channels("users.npz", user="all", axes="h_d=tkm,H=tkmn")
    test = channels.indices("test", 0)
    link = risgym.MultiUserLink(channels.h_d[test], channels.H[test])
    assert rows["all", "peak"]["se"] == pytest.approx(solvers.solve(link, "peak").se.mean())
    assert rows["all", "best"]["score"] == 1


def test_an_agent_that_used_the_simulators_gradient_is_marked(sweep, monkeypatch, drawn):
    monkeypatch.setattr(learner_of(Settings(algorithm="ppo")), "uses_simulator_gradient", True)
    study = TRAINED.replace(', "saved"', "").replace("[0, 1]", "[0]").replace("= 512", "= 128")
    sweep(study)
    printed = sweep(study).stdout  # from the stored cells
    assert all(
        "ppo†" in text and "simulator's gradient" in text for text in (printed, Path("out/results.md").read_text())
    )
    assert "ppo†" in [line.get_label() for line in drawn["out/sweep.png"].axes[0].lines]


def test_a_study_raises_a_weak_optimiser_as_evaluate_does_also_from_stored_cells(sweep, monkeypatch):
    monkeypatch.setitem(dispatch._REGISTRY, "best", [PEAK])
    options = {
        "utility": "fair",
        "n_users": 2,
        "n_antennas": 1,
        "n_elements": 4,
        "episode_steps": 1,
        "observation": "csi",
    }
    study = f"episodes = 4\nseed = 2\nmethods = ['random']\n[options]\n{_toml(options)}"
    report = agents.evaluate(episodes=4, seed=2, **options)
    for _ in range(2):
        result = sweep(study, "--json")
        found = json.loads(result.stdout)
        assert {row["method"]: row["value"] for row in found["rows"]}["best"] == pytest.approx(report["best"].value)
        assert found["challenges"][0]["raised_episodes"] == report.challenge.raised_episodes >= 2
        assert "short where it was checked" in result.stderr


def _toml(options):
    return "\n".join(f"{key} = {value!r}" for key, value in options.items())


def test_tiny_differences_are_printed_with_their_digits(sweep):
    Path("tiny.py").write_text(
        "def f(o):\n    return 1e-9 * o.rates.sum(-1)\n\n\ndef still(o):\n    return [0.0] * 4\n"
    )
    options = {"utility": "tiny:f", "n_antennas": 1, "n_elements": 4, "episode_steps": 1, "observation": "csi"}
    printed = sweep(
        f"episodes = 2\nmethods = ['tiny:still']\ngrid.snr_db = [-10, 0]\n[options]\n{_toml(options)}"
    ).stdout
    rows = json.loads(Path("out/results.json").read_text())["rows"]
    differences = [row["rival_difference"] for row in rows if row["method"] == "tiny:still"]
    assert all(-1e-8 < difference < 0 and f"{difference:.3g} ±" in printed for difference in differences)
    assert len(differences) == 2
