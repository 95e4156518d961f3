import csv
import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import agents
import risgym
from agents.scoring.evaluation import held_out
from agents.scoring.places import coverage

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


def test_at_a_site_the_map_shows_each_places_own_se(cli):
    options = {"surface": (2, 2), "n_antennas": 1, "rho_b": 0, "rho_u": 0, "observation": "csi", "episode_steps": 1}
    flags = [word for key, value in options.items() for word in ("--set", f"{key}={json.dumps(value)}")]
    cli("evaluate", "ao", "--env", "Site-v0", *flags, "--episodes", 2, "--no-bound", "--out", "out")
    assert Path("out/map.png").stat().st_size > 10_000

    class Peak:
        def __init__(self, env):
            self.predict = lambda observation, **_: (np.zeros(4), None)

    site = risgym.load_site("square")
    strongest = replace(site.direct, gain=site.direct.gain * (np.arange(20) == 0))  # one path, so that nothing fades
    options |= {"site": (site := replace(site, direct=strongest)), "blockage_db": 30}
    report = agents.evaluate([], "Site-v0", episodes=30, bound=False, **options)
    found = coverage(report, held_out("Site-v0", options), {"mine": [Peak], "peak": ["peak"]}, lambda *_: None)
    assert (list(found.se), len(found.places), found.width_m) == (
        ["no-ris", "mine", "peak", "fp"],
        85,
        pytest.approx(6),
    )
    assert found.se["no-ris"] == pytest.approx(np.log2(1 + 10**8.5 * abs(site.direct.gain[found.places, 0]) ** 2))
    assert found.se["mine"] == pytest.approx(found.se["peak"])
    assert (found.se["fp"] > found.se["peak"]).all()
