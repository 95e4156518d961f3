import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import risgym
import solvers
from risgym.files.storage import stored
from risgym.lab.log import read_log

STORED = Path(__file__).parents[2] / "stored"
BENCH = """
import itertools, numpy, risgym
room, calls = risgym.SimulatedRoom((3, 4), 4), itertools.count()
def works(pattern):
    print("set")
    return room.true_dbm(pattern)
def unplugged(pattern):
    if 9 <= next(calls) < 13: raise TimeoutError("no answer")
    return works(pattern)
def interrupted(pattern):
    if next(calls) == 20: raise KeyboardInterrupt
    return works(pattern)
def deaf(pattern, rng=numpy.random.default_rng(1)):
    return rng.normal(-90, 2)
"""


@pytest.fixture
def bench(cli, monkeypatch):
    Path("my_bench.py").write_text(BENCH)
    monkeypatch.syspath_prepend(Path.cwd())
    yield
    sys.modules.pop("my_bench", None)


@pytest.mark.usefixtures("bench")
def test_a_run_survives_a_device_error_and_ctrl_c(cli):
    options = ("--surface", "3x4", "--states", 4, "--readings", 24, "--seed", 3)
    failed = cli("tune", "--device", "my_bench:unplugged", *options, code=2).stderr
    assert "TimeoutError: no answer" in failed
    assert "--resume" in failed
    assert "--resume" in cli("tune", "--device", "my_bench:interrupted", "--resume", code=130).stderr
    assert "--resume" in cli("tune", "--device", "my_bench:works", *options, code=2).stderr
    cli("tune", "--device", "my_bench:works", *options, "--overwrite", "--method", "typo", code=2)
    assert len(read_log("results/tune/log.csv").dbm) == 14

    result = json.loads(cli("tune", "--device", "my_bench:works", "--resume", "--json").stdout)
    whole = solvers.tune(risgym.SimulatedRoom((3, 4), 4).true_dbm, (3, 4), 4, readings=24, seed=3)
    assert (result["pattern"], result["dbm"]) == (whole.pattern.tolist(), whole.dbm)
    assert np.loadtxt("results/tune/pattern.csv", delimiter=",").tolist() == result["pattern"]
    assert Path("results/tune/tune.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.usefixtures("bench")
def test_a_deaf_device_and_its_twin_exit_with_1(cli):
    options = ("--surface", "2x3", "--readings", 100, "--method", "conditional-mean")
    assert "do not seem to respond" in cli("tune", "--device", "my_bench:deaf", *options, code=1).stderr
    assert "DO NOT TRUST" in cli("twin", "results/tune/log.csv", code=1).stderr
    assert {path.name for path in Path("results/twin").iterdir()} == {"twin.json", "twin.png"}


def test_a_stored_log_gives_the_twin_that_it_gave_and_resumes(cli):
    old, room = stored.read_json(STORED / "twin-1.json", "twin"), risgym.SimulatedRoom((2, 4))
    new = json.loads(cli("twin", STORED / "power-log-1.csv", "--json").stdout)
    assert old.keys() <= new.keys()
    assert (new["readings"], new["best_pattern"], new["trusted"]) == (80, old["best_pattern"], True)
    assert new["best_dbm"] == pytest.approx(room.optimum_dbm, abs=0.3)
    element = risgym.load_element("results/twin/element.csv", discrete=True)
    for path in (STORED / "twin-1.npz", "results/twin/channels.npz"):
        channels = risgym.load_channels(path)
        link = risgym.Link(channels.h_d[0], channels.H[0], element=element)
        level = 20 * np.log10(abs(link.channel(solvers.solve(link, "best").theta)[0]))
        assert level + old["level_dbm"] == pytest.approx(old["best_dbm"], abs=0.05)

    Path("run").mkdir()
    shutil.copy(STORED / "power-log-1.csv", "run/log.csv")
    new = json.loads(
        cli("tune", "--device", "simulated", "--out", "run", "--resume", "--readings", 85, "--json").stdout
    )
    assert stored.read_json(STORED / "tuning-1.json", "tuning").keys() <= new.keys()
    assert Path("run/log.csv").read_bytes().startswith((STORED / "power-log-1.csv").read_bytes())
    assert (len(read_log("run/log.csv").dbm), new["method"]) == (85, "conditional-mean")


@pytest.mark.usefixtures("without_flock")
def test_tuning_warns_once_and_goes_on_where_there_are_no_locks(cli):
    result = cli("tune", "--device", "simulated", "--surface", "3x4", "--readings", 16)
    assert result.stderr.count("has no locks") == 1
    assert len(read_log("results/tune/log.csv").dbm) == 16


def test_a_search_for_a_null_resumes_as_one(cli):
    simulated = ("tune", "--device", "simulated", "--surface", "3x4")
    cli(*simulated, "--goal", "min", "--readings", 16)
    assert "tuned with the goal 'min'" in cli(*simulated, "--resume", "--goal", "max", "--readings", 24, code=2).stderr
    cli(*simulated, "--overwrite", "--goal", "least", code=2)
    result = json.loads(cli(*simulated, "--resume", "--readings", 24, "--json").stdout)
    assert (result["goal"], result["step_at"]) == ("min", None)
    assert result["dbm"] < risgym.SimulatedRoom((3, 4)).optimum_dbm - 15


def test_a_log_that_names_no_goal_was_tuned_for_the_most_power(cli):
    Path("old").mkdir()
    shutil.copy(STORED / "power-log-1.csv", "old/log.csv")
    resumed = cli("tune", "--device", "simulated", "--out", "old", "--resume", "--goal", "min", code=2)
    assert "tuned with the goal 'max'" in resumed.stderr
