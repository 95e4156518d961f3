import pytest

import agents

SMALL = {"n_antennas": 2, "n_elements": 4, "observation": "pilots", "episode_steps": 8, "pilot_snr_db": 20}


@pytest.mark.parametrize(
    "options",
    [{"subcarriers": 16, "element": "circuit", "bandwidth_hz": 2e8, "delay_spread_s": 5e-9}, {"user_antennas": 2}],
)
@pytest.mark.slow
def test_with_more_clean_pilots_than_unknowns_lmmse_nears_the_optimiser(options):
    report = agents.evaluate(episodes=16, **SMALL | options)
    assert report.rival.startswith("lmmse")
    assert report["lmmse-probe"].final_score > 0.9
