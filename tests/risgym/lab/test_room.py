import itertools

import numpy as np
import pytest

from risgym import SimulatedRoom
from risgym.lab.field import Field


@pytest.mark.parametrize("states", [2, 3, 4, 7])
def test_the_strongest_setting_is_that_of_exhaustive_search(states, gaussian):
    every = np.array(list(itertools.product(range(states), repeat=4)))
    for seed in range(30):
        even = np.exp(2j * np.pi * np.arange(states) / states)
        gains = gaussian(seed, 4) if seed % 3 else np.array([1, 1, -1, 0j])  # ties, and an element that does nothing
        field = Field(gaussian(seed + 50, 1)[0] * (seed % 4), gains, gaussian(seed + 99, states) if seed % 2 else even)
        assert abs(field.at(field.strongest())) == pytest.approx(abs(field.at(every)).max())


@pytest.mark.parametrize(("surface", "states"), [((2, 4), 2), ((2, 2), 4)])
def test_a_rooms_optimum_is_that_of_exhaustive_search(surface, states):
    every = np.array(list(itertools.product(range(states), repeat=np.prod(surface)))).reshape(-1, *surface)
    for seed in range(4):
        room = SimulatedRoom(surface, states, seed=seed, echoes_db=0)
        assert room.optimum_dbm == pytest.approx(max(map(room.true_dbm, every)), abs=0.02)


def test_the_meter_has_the_noise_and_the_drift_that_were_asked_for():
    pattern = np.zeros((2, 2), int)
    noisy, drifting = SimulatedRoom((2, 2), noise_db=1), SimulatedRoom((2, 2), noise_db=0, drift_db=1)
    errors, drift = np.array(
        [[room(pattern) - room.true_dbm(pattern) for _ in range(800)] for room in (noisy, drifting)]
    )
    assert (errors.mean(), errors.std()) == pytest.approx((0, 1), abs=0.1)
    assert (drift.min(), drift.max()) == pytest.approx((-1, 1), abs=0.01)
    assert np.abs(np.diff(drift)).max() < 0.04
