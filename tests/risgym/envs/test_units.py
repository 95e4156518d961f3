import numpy as np
import pytest

from risgym import Channels
from risgym.envs.scenario import Scenario
from risgym.envs.units import units_warning

ONES = np.ones((3, 2, 4))


def faint(rng):
    return np.zeros(2), 1e-6 * rng.standard_normal((2, 4))


def test_no_registered_env_gets_a_warning(env_id):
    assert units_warning(Scenario.from_id(env_id)) is None


@pytest.mark.parametrize(
    ("options", "fitting", "wrong"),
    [
        ({}, -10, 130),
        ({"geometry": {}}, 130, -10),
        ({"geometry": {}, "n_users": 3}, [110, 140], [-15, 0]),
        ({"geometry": {}}, [100, 150], [36, 190]),
        ({"channels": faint}, 130, 0),
        ({"channels": Channels(ONES[..., 0], 1e-6 * ONES)}, 0, 130),
        ({"channels": Channels(ONES[..., 0], 1e-6 * ONES), "direct_link": False}, 130, 0),
        ({"channels": Channels(np.zeros((3, 2, 2)), np.stack([0 * ONES, ONES], axis=1))}, 0, -60),
    ],
)
def test_power_that_does_not_fit_the_path_loss_gets_a_warning(options, fitting, wrong):
    assert units_warning(Scenario.from_options(options | {"snr_db": fitting})) is None
    assert "units are probably wrong" in units_warning(Scenario.from_options(options | {"snr_db": wrong}))


def test_the_warning_states_the_aligned_snr():
    scenario = Scenario.from_options({"channels": Channels(ONES[..., 0], ONES), "snr_db": 100})
    assert f"about {100 + 10 * np.log10(2 * 5**2):.0f} dB" in units_warning(scenario)


def test_pilots_are_checked_too():
    scenario = Scenario.from_id("Pilot-v0", {"geometry": {}, "snr_db": 130, "pilot_snr_db": 10})
    assert "pilot_snr_db" in units_warning(scenario)
