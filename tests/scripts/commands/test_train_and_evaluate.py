import csv
import json
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

from risgym.envs import advice

SMALL = ("--set", "n_antennas=2", "--set", "n_elements=4")
QUICK = ("--episodes", 6, "--no-bound")
CONFIG = """
env = "NoisyCSI-v0"
[options]
n_antennas = 2
n_elements = 4
[settings]
timesteps = 256
checkpoint_steps = 256
n_envs = 16
validation_episodes = 4
"""


def rows_of(result):
    return {row["name"]: row for row in json.loads(result.stdout)["rows"]}


@pytest.mark.slow
def test_the_demo_writes_a_table_and_pictures_and_keeps_earlier_results(cli):
    Path("results/demo").mkdir(parents=True)
    rows = rows_of(cli("demo", "--timesteps", 4096, "--episodes", 4, "--json"))
    assert {"bound", "fp", "ppo", "pga", "mm", "greedy", "momentum", "peak", "random", "untrained"} == set(rows)
    assert not list(Path("results/demo").iterdir())
    for picture in ("comparison", "distribution", "steps", "time", "run/curve"):
        assert Path(f"results/demo-2/{picture}.png").read_bytes().startswith(b"\x89PNG")


def test_flags_win_over_the_file_and_seeds_form_one_row(cli):
    Path("run.toml").write_text(CONFIG)
    for seed in (0, 1):
        cli("train", "--config", "run.toml", "--seed", seed, "--set", "n_elements=5", "--setting", "width=8")
    run = json.loads(Path("runs/NoisyCSI-v0-ppo-1/run.json").read_text())
    assert (run["scenario"]["n_elements"], run["settings"]["width"], run["settings"]["timesteps"]) == (5, 8, 256)
    result = cli("evaluate", *sorted(Path("runs").iterdir()), *QUICK, "--json")
    assert rows_of(result)["runs/NoisyCSI-v0-ppo-*"]["runs"] == 2
    assert json.loads(result.stdout)["scenario"] == run["scenario"] | {"split": "test"}


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_weights(cli, processes):
    Path("run.toml").write_text(CONFIG)
    command = ("train", "--config", "run.toml", "--timesteps", 20_480)
    process = processes.start("-m", "risgym_scripts", *command, "--out", "cut")
    processes.wait_until(lambda: Path("cut/curve.csv").exists() and Path("cut/curve.csv").read_text().count("\n") > 3)
    process.kill()
    assert process.wait() == -signal.SIGKILL
    assert "another seed" in cli(*command, "--out", "cut", "--resume", "--seed", 5, code=2).stderr
    cli("train", "--out", "cut", "--resume")
    cli(*command, "--out", "whole")
    with np.load("cut/best.npz") as cut, np.load("whole/best.npz") as whole:
        assert all(np.array_equal(cut[name], whole[name]) for name in whole)


def test_recording_feeds_training(cli):
    Path("run.toml").write_text(CONFIG + "cloning_steps = 5")
    cli("record", "--env", "NoisyCSI-v0", *SMALL, "--episodes", 5, "--out", "oracle.npz")
    cli("train", "--config", "run.toml", "--demonstrations", "oracle.npz", "--out", "run")
    assert json.loads(Path("run/run.json").read_text())["demonstrations"].endswith("oracle.npz")


def test_a_run_on_own_files_evaluates_on_their_test_split(cli, channel_file, element_file):
    Path("run.toml").write_text(CONFIG)
    cli("train", "--config", "run.toml", "--channels", channel_file, "--element", element_file, "--out", "run")
    element_file.unlink()
    report = json.loads(cli("evaluate", "run", "--json").stdout)
    assert (report["episodes"], report["scenario"]["element"]["type"]) == (3, "measured")
    channel_file.unlink()
    assert "give --channels" in cli("evaluate", "run", code=2).stderr


def test_out_holds_what_was_printed_and_names_stay_text(cli, small_run):
    shutil.copytree(small_run, name := "=[bold]$\\x$")
    rows = rows_of(cli("evaluate", name, "ao", *QUICK, "--out", "out", "--json"))
    with open("out/episodes.csv") as file:
        values = [float(row["se"]) for row in csv.DictReader(file) if row["policy"] == f"'{name}"]
    assert np.mean(values) == pytest.approx(rows[name]["se"])
    assert json.loads(Path("out/report.json").read_text())["rows"] == list(rows.values())
    assert "overwrite" in cli("evaluate", "ao", "--out", "out", code=2).stderr
    assert name in cli("evaluate", name, *QUICK).stdout


def test_min_score_sets_the_exit_code(cli):
    cli("evaluate", "ao", *SMALL, *QUICK, "--min-score", 0.9)
    assert "peak" in cli("evaluate", "ao", "peak", *SMALL, *QUICK, "--min-score", 0.9, code=1).stderr


def test_own_policies_load_by_name_and_may_print(cli, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("own_policies.py").write_text(
        "import numpy as np, solvers\n"
        "def blind(observation):\n    print('chatter')\n    return np.zeros(4)\n"
        "def oracle(env):\n    return solvers.OraclePolicy(env)\n"
        "class Blind:\n    def predict(self, observation):\n        return np.zeros(4), None\n"
    )
    names = [f"own_policies:{name}" for name in ("blind", "Blind", "oracle")]
    rows = rows_of(cli("evaluate", *names, *SMALL, *QUICK, "--json"))
    assert [rows[name]["score"] for name in names] == pytest.approx([0, 0, 1], abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("evaluate", "fpp"), "fp"),
        (("evaluate", "runs/none"), "not a risgym run"),
        (("evaluate", "no_module:policy"), "no_module"),
        (("evaluate", "--env", "Lnk-v0"), "Link-v0"),
        (("evaluate", "--set", "snr=3"), "snr_db"),
        (("evaluate", "--set", "snr_db"), "KEY=VALUE"),
        (("evaluate", "--user", 1), "--channels"),
        (("train", "--algorithm", "dqn"), "ppo"),
        (("train", "--config", "none.toml"), "none.toml"),
        (("train", "--resume", "--out", "none"), "not a risgym run"),
        (("demo", "--episodes", 0), "episodes"),
        (("bench", "--only", "all"), "solvers"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(arguments, message, cli):
    result = cli(*arguments, code=2)
    assert message in result.stderr.splitlines()[-1]
    assert not result.stdout
    assert not list(Path().iterdir())


@pytest.mark.parametrize(("element", "flat"), [("practical", True), ("circuit", False)])
def test_a_flat_element_across_a_band_is_said_to_be_flat(element, flat, cli):
    advice._say_flat.cache_clear()
    options = ("subcarriers=2", "n_elements=2", "observation=csi", f"element={element}")
    result = cli("evaluate", "--episodes", 2, *(word for option in options for word in ("--set", option)))
    assert ("element is flat" in result.stderr) == flat
