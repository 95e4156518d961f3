import csv
import json
from pathlib import Path

import pytest

from risgym_scripts.commands import reproduce


@pytest.mark.slow
def test_reproduce_draws_every_figure_with_its_numbers(cli):
    rows = json.loads(cli("reproduce", "--trials", 3, "--certify", 1, "--out", "paper", "--json").stdout)["rows"]
    for name in ("convergence", "snr", "antennas", "elements", "abeywickrama"):
        assert Path(f"paper/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert Path(f"paper/{name}.pdf").read_bytes().startswith(b"%PDF")
    assert min(row["gap"] for row in rows if row["method"] != "cap") >= 0
    at_default = {row["method"]: row["se"] for row in rows if row.get("snr_db") == -10}
    with open("paper/convergence.csv") as file:
        fp = [float(row["se"]) for row in csv.DictReader(file) if row["method"] == "fp"]
    assert len(fp) > 2
    assert fp == sorted(fp)
    assert (fp[0], fp[-1]) == pytest.approx((at_default["peak"], at_default["fp"]), abs=0.02)


def test_the_results_study_is_valid(cli):
    work = json.loads(cli("sweep", reproduce.STUDY.with_name("results.toml"), "--dry-run", "--json").stdout)["cells"]
    assert not [item for item in work if item["cell"].startswith("train ppo-10x36")]  # it reuses the Link-v0 runs
