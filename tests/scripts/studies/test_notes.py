import pytest

SHARED = """
options = { step_s = 0.01 }
experiments.fast = { options = { speed_mps = 1 }, grid.csi_delay = [0, 1] }
experiments.still.grid.csi_delay = [0, 1]
"""


@pytest.mark.parametrize(
    ("study", "idle"),
    [
        ("options = { step_s = 0.01, csi_delay = 1 }\ngrid.speed_mps = [0, 1]", []),
        ('env = "Mobile-v0"\noptions.speed_mps = 0', []),
        ("grid.gamma = [0.9, 1.6, 3]", []),
        ("grid.gamma = [0.9, 0.99]", ["gamma=0.9"]),
        ("grid.carrier_hz = [2.4e9, 5.8e9, 28e9]", ["carrier_hz"]),
        ("train.mine.options.split_seed = 1", ["split_seed"]),
        (SHARED, ["csi_delay"]),
    ],
)
def test_a_study_is_warned_once_of_an_option_that_acts_nowhere(study, idle, sweep):
    lines = sweep(study, "--dry-run").stderr.splitlines()
    assert [line.split()[1] for line in lines if line.startswith("Warning")] == idle
