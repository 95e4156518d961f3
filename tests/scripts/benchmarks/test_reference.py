import numpy as np
import pytest

from risgym_scripts.benchmarks.random_systems import COUNT, random_system
from solvers.methods.plain import shortfall


def test_a_shortfall_is_defined_for_values_of_any_sign():
    pairs = [(9, 10), (10, 9), (0, 0), (0, 3), (-10, -9), (-1, 0), (-1, 1)]
    assert [shortfall(*pair) for pair in pairs] == pytest.approx([0.1, 0, 0, 1, 0.1, 1, 2])


def test_a_random_system_follows_from_its_seed_and_index():
    assert np.array_equal(random_system(0, 7).G, random_system(0, 7).G)
    assert random_system(0, 7).snr_db != random_system(0, 7 + COUNT).snr_db


def test_the_random_systems_cover_what_the_manual_says():
    systems = [random_system(0, index) for index in range(COUNT)]
    subcarriers, users, user_antennas, antennas = np.transpose([system.h_d.shape[1:] for system in systems])
    snr_db = [np.mean(system.snr_db) for system in systems]
    assert set(antennas) == {1, 2, 3, 4}
    assert (users / antennas).max() == 2
    assert min(subcarriers.max(), user_antennas.max()) > 1
    assert min(snr_db) < -35 < 75 < max(snr_db)
    assert len({type(system.ris) for system in systems}) == len({type(system.utility) for system in systems}) == 6
    assert {system.rho_b > 0 for system in systems} == {system.element.states is None for system in systems} == {0, 1}
