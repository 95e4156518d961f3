import json

import pytest

from risgym import draw_links
from risgym_scripts.benchmarks.one_user import SIZES
from solvers import solve


def test_bench_covers_several_users_the_bound_and_the_rivals(cli):
    parts = ("--only", "users", "--only", "bound", "--only", "rivals", "--only", "sites")
    results = json.loads(cli("bench", "--quick", "--json", *parts).stdout)
    assert [row["solver"] for row in results["users"][:4]] == ["L-BFGS-B", "joint", "wmmse", "best"]
    assert all(row["se_difference"] > -1e-4 for row in results["users"] if row["solver"] == "best")
    assert all(0 <= row["se_gap_mean"] <= row["se_gap_largest"] < 0.01 for row in results["bound"])
    assert {"gp", "lmmse", "angular"} <= {row["rival"] for row in results["rivals"]}
    assert results["sites"][0]["peak_mib"] < results["sites"][0]["all_places_mib"] / 10


def test_all_sizes_but_the_last_are_about_as_far_from_their_cap():
    links = [draw_links(3, seed=0, n_antennas=m, n_elements=n, snr_db=snr_db) for m, n, snr_db in SIZES]
    *level, saturated = (link.cap - solve(link, "ao").se.mean() for link in links)
    assert level == pytest.approx([level[0]] * len(level), abs=0.5)
    assert saturated < 0.001
