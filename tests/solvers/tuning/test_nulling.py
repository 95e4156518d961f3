import itertools

import numpy as np
import pytest

import risgym
import solvers
from risgym.lab.log import read_log
from solvers.tuning.tuner import SEARCHES

SHAPE = (4, 6)


def null_dbm(method, seed, surface, readings, **options):
    room = risgym.SimulatedRoom(surface, seed=seed, **options)
    found = solvers.tune(room, surface, readings=readings, method=method, goal="min")
    assert found.responds
    return room.true_dbm(found.pattern)


def test_the_bayesian_method_cancels_a_strong_direct_path_long_before_by_element_does():
    bayesian, by_element = (null_dbm(method, 1, (16, 16), 64, direct_db=-6) for method in ("bayesian", "by-element"))
    assert bayesian < by_element - 10


@pytest.mark.slow
def test_with_many_readings_its_null_is_as_deep_as_by_elements():
    for seed in (1, 2, 3):
        assert null_dbm("bayesian", seed, (16, 16), 256) < null_dbm("by-element", seed, (16, 16), 256) + 0.2


@pytest.mark.parametrize("method", SEARCHES)
def test_against_a_strong_direct_path_every_method_finds_the_exhaustive_least(method, gaussian):
    h, states = gaussian(0, 4), np.array([1, 0.9j, -0.8, -1j])

    def measure(pattern):
        return 20 * np.log10(abs(20 + h @ states[pattern[0]])) - 70

    readings = 300 if method == "conditional-mean" else 50
    found = solvers.tune(measure, (1, 4), readings=readings, method=method, goal="min", element=states)
    least = min(measure(np.array([row])) for row in itertools.product(range(4), repeat=4))
    assert found.dbm == pytest.approx(least, abs=0.05)
    assert found.responds


def test_a_sentinel_is_no_null():
    room, calls = risgym.SimulatedRoom(SHAPE), itertools.count()
    found = solvers.tune(lambda p: -999 if next(calls) == 20 else room.true_dbm(p), SHAPE, readings=40, goal="min")
    assert 20 in found.discounted
    assert found.dbm == room.true_dbm(found.pattern) < room.optimum_dbm - 20


def test_the_meters_floor_is_named(caplog):
    room = risgym.SimulatedRoom((8, 8), seed=29)
    floor = room.optimum_dbm - 15
    solvers.tune(lambda pattern: max(room(pattern), floor), (8, 8), readings=48, goal="min")
    assert caplog.text.count("the meter's floor") == 1


@pytest.mark.parametrize(("goal", "other"), [("min", "max"), ("max", "min")])
def test_a_log_resumes_with_its_own_goal_only(goal, other, tmp_path):
    room, log, calls = risgym.SimulatedRoom(SHAPE), tmp_path / "log.csv", itertools.count()
    with pytest.raises(ZeroDivisionError):
        solvers.tune(lambda p: room.true_dbm(p) if next(calls) < 15 else 1 / 0, SHAPE, readings=24, goal=goal, log=log)
    before = log.read_bytes()
    with pytest.raises(ValueError, match=f"tuned with the goal '{goal}'"):
        solvers.tune(room.true_dbm, SHAPE, readings=24, goal=other, log=log, resume=True)
    assert log.read_bytes() == before
    solvers.tune(room.true_dbm, SHAPE, readings=24, goal=goal, log=log, resume=True)
    whole = solvers.tune(room.true_dbm, SHAPE, readings=24, goal=goal)
    assert read_log(log).dbm.tolist() == whole.readings.tolist()
