import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import gamma

from risgym.envs.scenario import Scenario
from risgym_scripts.studies.plan import plan

SITE = """
methods = ["no-ris"]
episodes = 200
[options]
tx_power_dbm = 30
noise_power_dbm = -94
geometry = { bs = [0, 0], user = [100, 5] }
"""


def scenarios(text):
    return [point.scenario for point in plan(tomllib.loads(text), Path()).points]


def site(**geometry):
    return Scenario.from_options({"snr_db": 124, "split": "test", "geometry": {"user": [100, 5]} | geometry}).to_dict()


@pytest.mark.parametrize(
    "axis",
    [
        "geometry = [{ ris = [5, 0] }, { ris = [95, 0] }]",
        '"geometry.ris" = [[5, 0], [95, 0]]',
        "geometry.ris = [[5, 0], [95, 0]]",
        'place = [{ "geometry.ris" = [5, 0] }, { geometry.ris = [95, 0] }]',
    ],
)
def test_a_grids_table_merges_with_the_options(axis):
    assert [s.to_dict() for s in scenarios(f"{SITE}[grid]\n{axis}")] == [site(ris=[5, 0]), site(ris=[95, 0])]


def test_the_user_keeps_their_place_while_the_surface_moves(sweep):
    study = SITE + "rho_b = 0\nrho_u = 0\nrician_factor = 0\nn_elements = 2\n[grid]\ngeometry.ris = [[5, 0], [95, 0]]"
    rows = [row for row in json.loads(sweep(study, "--json").stdout)["rows"] if row["method"] == "no-ris"]
    snr = 10 ** ((124 - 40) / 10) / np.hypot(100, 5) ** 3.8
    ergodic = quad(lambda power: np.log2(1 + snr * power) * gamma.pdf(power, 10), 0, 100)[0]
    assert [row["se"] for row in rows] == pytest.approx([ergodic] * 2, abs=0.1)
    assert [row["geometry.ris"] for row in rows] == [[5, 0], [95, 0]]


@pytest.mark.parametrize(
    "axes",
    [
        '"geometry.ris" = [[5, 0]]\n"geometry.direct_exponent" = [3, 4]',
        "geometry = [{ ris = [5, 0] }]\nloss = [{ geometry.direct_exponent = 3 }, { geometry.direct_exponent = 4 }]",
        'geometry = [{ ris = [5, 0] }]\n"geometry.direct_exponent" = [3, 4]',
    ],
)
def test_two_axes_set_different_keys_of_one_table(axes):
    found = [scenario.to_dict() for scenario in scenarios(f"{SITE}[grid]\n{axes}")]
    assert found == [site(ris=[5, 0], direct_exponent=exponent) for exponent in (3, 4)]


def test_dotted_keys_merge_in_an_experiment_and_in_a_training():
    text = f"""{SITE}"geometry.ris" = [5, 0]
        [experiments.a]
        methods = ["ppo"]
        options."geometry.bs" = [1, 1]
        [train.ppo]
        options."geometry.ris" = [7, 0]"""
    (point,) = plan(tomllib.loads(text), Path()).points
    assert point.scenario.to_dict() == site(ris=[5, 0], bs=[1, 1])
    assert point.methods["ppo"][0].policy.scenario.to_dict() == site(ris=[7, 0], bs=[1, 1]) | {"split": "train"}


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ('geometry = [{ ris = [5, 0] }]\n"geometry.ris" = [[6, 0]]', "same option, geometry.ris"),
        ('geometry.ris = [[5, 0]]\n"geometry.ris" = [[6, 0]]', "geometry.ris is given twice"),
        ("bits = [1]\nboth = [{ bits = 2, n_elements = 4 }]", "same option, bits"),
        ('"geometry.rsi" = [[5, 0]]', "did you mean 'ris'"),
        ('"geometyr.ris" = [[5, 0]]', "did you mean 'geometry'"),
        ('"n_elements.rows" = [2]', "n_elements"),
        ("geometry.ris = [5, 0]", "geometry.ris=5"),
        ("snr_db = [0]\ntx_power_dbm = [0]", "not both"),
        ('"phase_error.uniform" = [0.1]\n"phase_error.von_mises" = [4]', "phase_error"),
        (f"n_antennas = {list(range(1, 201))}\nn_elements = {list(range(1, 201))}", "40,000 points"),
    ],
)
def test_a_grid_that_contradicts_itself_is_refused(axes, message):
    with pytest.raises(ValueError, match=message):
        scenarios(f"{SITE}[grid]\n{axes}")


def test_units_are_checked_at_every_point_and_in_training(sweep):
    study = SITE.replace("no-ris", "ppo") + "[grid]\ntx_power_dbm = [30, -60]\n[train.ppo]\noptions.tx_power_dbm = "
    warning = sweep(study + "30", "--dry-run").stderr
    assert warning.count("Warning") == 1
    assert "[sweep, tx_power_dbm=-60]" in warning
    assert "tx_power_dbm=30" not in warning
    assert "[train ppo" in sweep(study.replace(", -60", "") + "-60", "--dry-run").stderr
