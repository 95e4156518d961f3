import itertools
import sys

import numpy as np
import pytest

import risgym
import solvers
from risgym.lab.log import read_log
from solvers.tuning.tuner import SEARCHES

SHAPE = (4, 6)


def loss(room, found):
    return room.optimum_dbm - room.true_dbm(found.pattern)


def test_the_bayesian_method_meets_its_target_and_beats_the_others():
    def mean_loss(method):
        rooms = [risgym.SimulatedRoom(seed=seed) for seed in range(2)]
        return np.mean([loss(room, solvers.tune(room, (16, 16), readings=64, method=method)) for room in rooms])

    ours, *others = map(mean_loss, SEARCHES)
    assert ours < 1 < min(others)


@pytest.mark.parametrize("order", [[0, 1, 2], [0, 2, 1, 3], list(range(16))[::-1]])
def test_it_needs_neither_the_states_phases_nor_their_order(order):
    room, order = risgym.SimulatedRoom((6, 6), len(order), seed=2), np.array(order)
    found = solvers.tune(lambda pattern: room(order[pattern]), (6, 6), len(order), readings=90)
    assert room.true_dbm(order[found.pattern]) > room.optimum_dbm - 1


@pytest.mark.parametrize("method", SEARCHES)
def test_with_a_strong_direct_path_every_method_finds_the_exhaustive_optimum_of_its_groups(method, gaussian):
    h, states, groups = gaussian(0, 4), np.array([1, 0.9j, -0.8, -1j]), np.array([[7, 3, 5, 9]] * 2)

    def measure(pattern):
        assert (pattern[0] == pattern[1]).all()
        return 20 * np.log10(abs(20 + h @ states[pattern[0]])) - 70

    found = solvers.tune(
        measure, (2, 4), readings=300 if "mean" in method else 50, method=method, groups=groups, element=states
    )
    assert found.dbm == pytest.approx(
        max(measure(np.array([row] * 2)) for row in itertools.product(range(4), repeat=4)), abs=0.05
    )


@pytest.mark.parametrize("method", SEARCHES)
def test_a_constant_changes_nothing_and_the_run_ends_by_reading_its_best_again(method):
    def run(offset):
        room, seen = risgym.SimulatedRoom(SHAPE), []
        found = solvers.tune(lambda p: seen.append(p) or room(p) + offset, SHAPE, readings=30, method=method)
        assert np.array_equal(seen, found.patterns)
        return found

    found = run(0)
    assert all(np.array_equal(run(offset).patterns, found.patterns) for offset in (61.7, -1234.5))
    assert (len(found.readings), found.dbm, found.responds) == (30, found.readings[-1], True)
    assert np.array_equal(found.pattern, found.patterns[-1])
    assert any(np.array_equal(found.pattern, earlier) for earlier in found.patterns[:-1])


def test_a_glitch_of_the_meter_does_not_become_the_best_pattern():
    room, count = risgym.SimulatedRoom((6, 6), seed=1), itertools.count()
    found = solvers.tune(lambda pattern: room(pattern) + {20: 15, 30: -90}.get(next(count), 0), (6, 6), readings=64)
    assert loss(room, found) < 0.7


@pytest.mark.parametrize("method", SEARCHES)
@pytest.mark.parametrize("cut", [0, 1, 5])
def test_after_a_crash_it_goes_on_as_if_nothing_had_happened(method, cut, tmp_path):
    room, log, calls = risgym.SimulatedRoom(SHAPE), tmp_path / "log.csv", itertools.count()

    def crashing(pattern):
        taken = next(calls)
        assert len(read_log(log).dbm) == min(taken, 15)  # each reading is on disk before the next
        return room.true_dbm(pattern) if taken < 15 else 1 / 0

    with pytest.raises(ZeroDivisionError):
        solvers.tune(crashing, SHAPE, readings=22, method=method, log=log)
    log.write_bytes(log.read_bytes()[: -cut or None])
    resumed = solvers.tune(room.true_dbm, SHAPE, readings=22, method=method, log=log, resume=True)
    whole = solvers.tune(room.true_dbm, SHAPE, readings=22, method=method)
    assert np.array_equal(resumed.patterns, whole.patterns)
    assert read_log(log).dbm.tolist() == whole.readings.tolist()


def test_a_log_is_neither_replaced_nor_resumed_on_another_surface(tmp_path):
    room, log = risgym.SimulatedRoom(SHAPE), tmp_path / "log.csv"
    solvers.tune(room, SHAPE, readings=10, log=log)
    before = log.read_bytes()
    for options, message in [
        ({}, "already exists"),
        ({"resume": True, "groups": "rows"}, "other groups"),
        ({"resume": True, "states": 4}, "with 2 states"),
        ({"resume": True, "readings": 11}, "at least 13"),
    ]:
        with pytest.raises(ValueError, match=message):
            solvers.tune(room, SHAPE, log=log, **options)
    assert log.read_bytes() == before


def test_a_failed_reading_is_taken_again():
    room, failures = risgym.SimulatedRoom(SHAPE), itertools.cycle([np.nan, -np.inf, 9.91e37, None])
    found = solvers.tune(lambda pattern: next(failures) or room.true_dbm(pattern), SHAPE, readings=12)
    assert found.readings.tolist() == solvers.tune(room.true_dbm, SHAPE, readings=12).readings.tolist()


@pytest.mark.parametrize(
    ("device", "message"),
    [
        (lambda dbm: np.nan, "no finite power in 4 tries"),
        (lambda dbm: None, "one real number"),
        (lambda dbm: "-50", "one real number"),
        (lambda dbm: 1j, "one real number"),
        (lambda dbm: 10 ** (dbm / 10 - 3), "look like watts"),
        (lambda dbm: -90, "do not respond to the pattern: all 32 are -90"),
    ],
)
def test_a_device_that_gives_no_power_in_dbm_is_reported(device, message):
    room = risgym.SimulatedRoom((8, 8))
    with pytest.raises(ValueError, match=message):
        solvers.tune(lambda pattern: device(room(pattern)), (8, 8))


def test_noise_alone_is_seldom_taken_for_a_response(caplog):
    rng = np.random.default_rng(0)
    runs = [
        solvers.tune(lambda p: rng.normal(-90, 3), SHAPE, readings=100, method="conditional-mean") for _ in range(30)
    ]
    assert sum(run.responds for run in runs) <= 1
    assert "do not seem to respond" in caplog.text


def test_an_elements_states_are_counted_by_their_controls(caplog):
    element = risgym.DiscreteElement([0, 3, 1.5, -1.5], [1, 0.9, 0.8, 0.7], [0, 1, 2, 3])
    assert abs(solvers.Tuner(SHAPE, element=element)._panel.coefficients) == pytest.approx([1, 0.9, 0.8, 0.7])
    solvers.Tuner(SHAPE, 4, element=risgym.circuit_element())
    assert "states 0 to 3 must be the element's phases" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"surface": 16}, r"\(rows, columns\)"),
        ({"surface": (100, 100)}, "number of elements"),
        ({"states": 17}, "from 2 to 16"),
        ({"states": 4, "element": [1j, -1]}, "the element has 2"),
        ({"element": [0, 180]}, "complex coefficient per state"),
        ({"element": "practical"}, "is a curve"),
        ({"groups": (3, 3)}, "do not tile"),
        ({"groups": np.zeros((6, 4))}, "a label per element"),
        ({"method": "bayes"}, "did you mean 'bayesian'"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        solvers.Tuner(**{"surface": SHAPE} | options)


def test_ask_repeats_until_tell_which_takes_any_sound_pattern():
    tuner, own = solvers.Tuner(SHAPE, groups=(2, 2)), np.ones(SHAPE, bool)
    for step in range(10):
        pattern = tuner.ask()
        assert np.array_equal(pattern, tuner.ask())
        tuner.tell(pattern, -60.0 + step % 2)
    for pattern, dbm in [(own.T, 0), (2 * own, 0), (np.eye(*SHAPE), 0), (own, np.nan)]:
        with pytest.raises(ValueError, match=r"pattern|dbm"):
            tuner.tell(pattern, dbm)
    tuner.tell(own, -55)
    assert tuner.patterns.shape == (11, *SHAPE)


def faulty(room, faults):
    calls = itertools.count()
    return lambda pattern: faults.get(next(calls), room(pattern))


@pytest.mark.parametrize("method", SEARCHES)
@pytest.mark.parametrize(
    "faults", [{5: 0.0, 8: 0.0, 18: 0.0}, {12: -999.0, 50: -999.0}, {0: 0.0, 30: 0.0, 31: 0.0, 32: 0.0, 63: -999.0}]
)
def test_failed_readings_are_named_and_do_no_harm(method, faults, caplog):
    room = risgym.SimulatedRoom((4, 4), seed=29, direct_db=0)
    clean, found = (solvers.tune(faulty(room.true_dbm, f), (4, 4), readings=64, method=method) for f in ({}, faults))
    assert (found.discounted, len(found.readings), found.responds) == (tuple(faults), 64, True)
    assert found.dbm == room.true_dbm(found.pattern) > clean.dbm - 0.5
    assert f"{min(faults) + 1} (" in caplog.text


def test_a_room_with_faults_ends_as_the_clean_one_does():
    rooms = [[risgym.SimulatedRoom((8, 8), seed=seed, faults=share) for seed in range(4)] for share in (0, 0.04)]
    found = [[solvers.tune(room, (8, 8), readings=96) for room in own] for own in rooms]
    assert [sum(len(run.discounted) for run in runs) > 4 for runs in found] == [False, True]
    assert np.diff([list(map(loss, *pair)) for pair in zip(rooms, found, strict=True)], axis=0).max() < 0.5


def test_an_exception_is_tried_again_and_an_exit_is_an_error():
    room, calls = risgym.SimulatedRoom(SHAPE), itertools.count()
    assert solvers.tune(lambda pattern: room(pattern) if next(calls) % 5 else 1 / 0, SHAPE, readings=24).responds
    with pytest.raises(ValueError, match=r"the device called sys.exit\(0\)"):
        solvers.tune(lambda pattern: sys.exit(0), SHAPE)


@pytest.mark.parametrize(
    ("meter", "cause"), [(lambda db: 10 ** (db / 20), "watts"), (lambda db: min(db, -8), "clipped"), (float, "")]
)
def test_a_linear_or_clipped_meter_is_named_once(meter, cause, caplog):
    room = risgym.SimulatedRoom((8, 8), seed=29)
    solvers.tune(lambda pattern: meter(room(pattern) - room.optimum_dbm), (8, 8), readings=64)
    assert [caplog.text.count(word) for word in ("like watts", "clipped")] == [cause == "watts", cause == "clipped"]


def test_the_drift_is_given():
    room, calls = risgym.SimulatedRoom(SHAPE), itertools.count()
    found = solvers.tune(lambda pattern: room.true_dbm(pattern) + 2 * (next(calls) > 40), SHAPE, readings=64)
    assert found.drift_db == pytest.approx(2)


@pytest.mark.parametrize(
    "damage", [lambda b: b + bytes(99), lambda b: b[:-3] + bytes(9), lambda b: b.replace(b"\n", b"\r\n")]
)
def test_a_log_resumes_after_a_power_cut_or_an_editor_but_not_in_another_room(damage, tmp_path):
    room, log = risgym.SimulatedRoom(SHAPE), tmp_path / "log.csv"
    first = solvers.tune(room, SHAPE, readings=20, log=log)
    log.write_bytes(damaged := damage(log.read_bytes()))
    with pytest.raises(ValueError, match="the room has changed"):
        solvers.tune(risgym.SimulatedRoom(SHAPE, seed=1), SHAPE, readings=30, log=log, resume=True)
    assert log.read_bytes() == damaged
    solvers.tune(room, SHAPE, readings=30, log=log, resume=True)
    assert read_log(log).dbm[:19].tolist() == first.readings[:19].tolist()
    assert (len(read_log(log).dbm), read_log(log).notes["device"]) == (30, "SimulatedRoom")


def test_neither_a_locked_log_nor_a_second_run_loses_a_reading(locked, tmp_path):
    room, log, calls = risgym.SimulatedRoom(SHAPE), tmp_path / "log.csv", itertools.count()

    def measure(pattern):
        if (number := next(calls)) == 5:
            locked.add("log.csv")
            with pytest.raises(ValueError, match="in use by another"):
                solvers.tune(room, SHAPE, readings=20, log=log, resume=True)
        if number == 12:
            assert len(read_log(tmp_path / "log.csv.pending").dbm) == 12
            locked.clear()
        return room(pattern)

    found = solvers.tune(measure, SHAPE, readings=20, log=log)
    assert (read_log(log).dbm.tolist(), next(calls)) == (found.readings.tolist(), 20)
