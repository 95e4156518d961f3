import gymnasium as gym
import numpy as np
import pytest

import risgym
import solvers


def log_of(gaussian, shape, phases, count, seed=0):
    """Random patterns on a channel with no structure, and the exact power of any pattern."""
    rng, h = np.random.default_rng(seed), gaussian(seed, 1 + np.prod(shape))

    def dbm(patterns):
        x = np.exp(1j * np.radians(phases))[patterns].reshape(-1, len(h) - 1)
        return 20 * np.log10(np.abs(2 * h[0] + x @ h[1:])) - 70

    patterns = rng.integers(len(phases), size=(count, *shape))
    return patterns, dbm(patterns) + 0.1 * rng.standard_normal(count), dbm


@pytest.mark.parametrize("phases", [(10, 200), (0, 170, 80, 280)])
def test_a_twin_finds_the_optimum_and_its_channels_give_its_powers(phases, gaussian):
    patterns, readings, dbm = log_of(gaussian, (2, 3), phases, 200)
    twin = risgym.fit_twin((patterns, readings), states=len(phases))
    every = np.indices([len(phases)] * 6).reshape(6, -1).T
    assert twin.trusted
    assert twin.error_db < 0.4 < 3 < twin.guess_error_db
    assert dbm(twin.best_pattern) == pytest.approx(dbm(every).max(), abs=0.05)
    assert twin(twin.best_pattern) == pytest.approx(dbm(every).max(), abs=0.1)

    options = {"snr_db": twin.level_dbm + 80, "rho_b": 0, "rho_u": 0, "action": "discrete"}  # a noise of -80 dBm
    env = gym.make("risgym/Feedback-v0", channels=twin.channels, element=twin.element, **options)
    env.reset(seed=0)
    action = twin.element.controls.argsort()[twin.best_pattern.ravel()]
    assert 10 * np.log10(2 ** env.step(action)[1] - 1) - 80 == pytest.approx(twin(twin.best_pattern))


def test_elements_that_switched_together_or_never_stay_so(gaussian):
    patterns, _, dbm = log_of(gaussian, (3, 8), (0, 180), 150)
    patterns[:] = patterns[:, :1]
    patterns[:, :, 0], patterns[:, :, 1] = 0, 1
    twin = risgym.fit_twin((patterns, dbm(patterns)))
    assert twin.groups.max() == 7
    assert twin.error_db < 0.05
    assert (twin.best_pattern == twin.best_pattern[0]).all()
    assert twin.best_pattern[0, :2].tolist() == [0, 1]
    assert dbm(twin.best_pattern) >= dbm(patterns).max() - 1e-9


@pytest.mark.slow
def test_a_tuning_run_with_fewer_readings_than_elements_gives_a_twin():
    trusted = 0
    for room in (risgym.SimulatedRoom((8, 8), seed=seed) for seed in range(4)):
        found = solvers.tune(room, (8, 8), readings=48)
        twin = risgym.fit_twin((found.patterns, found.readings))
        assert room.true_dbm(twin.best_pattern) > room.optimum_dbm - 1
        trusted += twin.trusted
    assert trusted >= 3  # with so few readings, it depends on which are held out together


@pytest.mark.parametrize("spread", [0, 3])
def test_readings_that_ignore_the_pattern_are_not_trusted_however_often_they_repeat(spread, caplog):
    rng = np.random.default_rng(0)
    patterns, readings = rng.integers(2, size=(30, 3, 4)), -50 + spread * rng.standard_normal(30)
    assert not risgym.fit_twin((np.tile(patterns, (4, 1, 1)), np.tile(readings, 4))).trusted
    assert "DO NOT TRUST" in caplog.text


def test_a_log_that_cannot_give_a_twin_is_refused(gaussian):
    patterns, readings, _ = log_of(gaussian, (3, 4), (0, 180), 40)
    for log, message in [
        ((patterns[:10], readings[:10]), "at least 20 different patterns"),
        ((patterns, 10 ** (readings / 10)), "look like watts"),
        ((2 * patterns, readings), "integers from 0 to 1"),
        ((patterns, readings[1:]), r"powers \(T,\)"),
    ]:
        with pytest.raises(ValueError, match=message):
            risgym.fit_twin(log)


def test_wild_rows_are_named_and_left_out():
    room, patterns = risgym.SimulatedRoom((4, 4), seed=2), np.random.default_rng(0).integers(2, size=(200, 4, 4))
    dbm = np.array([room(pattern) for pattern in patterns])
    clean, faults = risgym.fit_twin((patterns, dbm)), [5, 17, 40, 41, 90, 120, 150, 199]
    dbm[faults] = [0, -999, room.optimum_dbm + 6, 0, -999, room.optimum_dbm + 6, -130, 999]
    twin = risgym.fit_twin((patterns, dbm))
    assert (clean.discounted, twin.discounted) == ((), tuple(faults))
    assert twin.error_db < clean.error_db + 0.2
    assert room.true_dbm(twin.best_pattern) > room.optimum_dbm - 0.5


@pytest.mark.slow
def test_a_search_by_single_elements_is_fitted():
    room, rng = risgym.SimulatedRoom((12, 12), seed=2, noise_db=0.05, direct_db=5), np.random.default_rng(0)
    kept, patterns, dbm = rng.integers(2, size=(12, 12)), [], []
    for sign in (-1, 1):
        level = room(kept)
        for place in np.ndindex(12, 12):
            patterns.append(tried := kept.copy())
            tried[place] ^= 1
            dbm.append(room(tried))
            kept, level = (tried, dbm[-1]) if sign * (dbm[-1] - level) > 0 else (kept, level)
    twin = risgym.fit_twin((patterns, dbm))
    assert twin.trusted
    assert twin.error_db < 0.5
