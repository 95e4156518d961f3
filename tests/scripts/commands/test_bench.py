import json
from pathlib import Path

import pytest

from risgym import draw_links
from risgym_scripts.benchmarks.one_user import SIZES
from risgym_scripts.benchmarks.registry import PARTS
from solvers import solve


@pytest.mark.slow
def test_bench_sets_our_solvers_beside_every_rival(cli):
    results = json.loads(cli("bench", "--quick", "--json", "--out", "bench.json").stdout)
    assert json.loads(Path("bench.json").read_text()) == results
    assert {"L-BFGS-B", "pymanopt CG", "CVXPY SDR", "ao", "fp"} <= {row["solver"] for row in results["solvers"]}
    assert min(row["se_difference"] for row in results["solvers"] if row["solver"] == "ao") > -0.02
    assert {row["identical"] for row in results["threads"]} == {True}
    assert {row["solver"] for row in results["general"]} == {"L-BFGS-B", "alternation", "ascent"}
    assert [row["solver"] for row in results["users"][:4]] == ["L-BFGS-B", "joint", "wmmse", "best"]
    assert min(row["se_difference"] for row in results["users"] if row["solver"] == "best") > -1e-4
    assert {0 <= row["se_gap_mean"] <= row["se_gap_largest"] < 0.01 for row in results["bound"]} == {True}
    assert {"gp", "lmmse", "angular"} <= {row["rival"] for row in results["rivals"]}
    assert results["sites"][0]["peak_mib"] < results["sites"][0]["all_places_mib"] / 10


def test_bench_runs_only_the_parts_that_are_named(cli):
    results = json.loads(cli("bench", "--quick", "--json", "--only", "sites", "--only", "envs").stdout)
    assert set(results) & set(PARTS) == {"sites", "envs"}


def test_all_sizes_but_the_last_are_about_as_far_from_their_cap():
    links = [draw_links(3, seed=0, n_antennas=m, n_elements=n, snr_db=snr_db) for m, n, snr_db in SIZES]
    *level, saturated = (link.cap - solve(link, "ao").se.mean() for link in links)
    assert level == pytest.approx([level[0]] * len(level), abs=0.5)
    assert saturated < 0.001
