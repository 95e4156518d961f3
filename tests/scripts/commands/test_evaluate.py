import csv
import json
import sys
from pathlib import Path

import pytest

IDEAS = """
import numpy as np, solvers
from pathlib import Path

Path("imported").touch()

def channel(rng):
    return rng.standard_normal(2) + 0j, rng.standard_normal((2, 4)) + 1j * rng.standard_normal((2, 4))

def solver(link):
    return solvers.solve(link, "fp").theta
"""
QUICK = ("--episodes", 4, "--no-bound", "--json")


@pytest.fixture
def ideas(cli, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("own_ideas.py").write_text(IDEAS)
    yield
    sys.modules.pop("own_ideas", None)


def rows_of(result):
    return {row["name"]: row for row in json.loads(result.stdout)["rows"]}


@pytest.mark.usefixtures("ideas")
def test_own_channels_and_solver_go_by_name(cli):
    command = ("evaluate", "a=own_ideas:solver", "b=own_ideas:solver@observed", "--channels", "own_ideas:channel")
    rows = rows_of(cli(*command, "--env", "NoisyCSI-v0", *QUICK, "--out", "out"))
    assert (rows["a"]["se"], rows["b"]["se"]) == pytest.approx((rows["fp"]["se"], rows["fp-observed"]["se"]))
    with open("out/steps.csv") as file:
        assert [float(row["se"]) for row in csv.DictReader(file) if row["policy"] == "b"] == rows["b"]["step_se"]


@pytest.mark.usefixtures("ideas")
@pytest.mark.parametrize("tampered", [False, True])
def test_a_runs_channel_function_is_imported_only_when_it_is_named_again(cli, tampered):
    cli(
        "train",
        "--channels",
        "own_ideas:channel",
        "--timesteps",
        0,
        "--setting",
        "validation_episodes=2",
        "--out",
        "run",
    )
    del sys.modules["own_ideas"]
    Path("imported").unlink()
    if tampered:
        run = json.loads(Path("run/run.json").read_text())
        Path("run/run.json").write_text(json.dumps(run | {"options": {"channels": "own_ideas:channel"}}))
    assert "--channels own_ideas:channel" in cli("evaluate", "run", *QUICK, code=2).stderr
    cli("evaluate", "run", "--env", "Link-v0", *QUICK)
    assert not Path("imported").exists()
    assert json.loads(cli("evaluate", "run", "--channels", "own_ideas:channel", *QUICK).stdout)["scenario"]["channels"]
