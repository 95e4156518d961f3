import itertools

import pytest

import risgym
import solvers


def tuned(step_db, at, seed=1, noise_db=0.2, **options):
    room, calls = risgym.SimulatedRoom((8, 8), seed=seed, noise_db=noise_db), itertools.count()
    return solvers.tune(lambda p: room(p) + (step_db if next(calls) >= at else 0), (8, 8), readings=64, **options)


@pytest.mark.parametrize("method", ["bayesian", "by-element"])
@pytest.mark.parametrize(("step_db", "verb"), [(-10, "fell"), (10, "rose")])
def test_a_step_is_named_with_its_reading_and_its_size(method, step_db, verb, caplog):
    found = tuned(step_db, 35, method=method)
    assert found.step_at == 35
    assert found.drift_db == pytest.approx(step_db, abs=1)
    assert f"level {verb} by about" in caplog.text
    assert "most likely at reading 36" in caplog.text


@pytest.mark.parametrize("at", [60, 61, 62, 63])
def test_a_drop_during_the_last_checks_is_found(at):
    assert tuned(-10, at, method="by-element").step_at == at


@pytest.mark.parametrize("step_db", [-10, 10])
def test_a_step_is_found_in_a_search_for_a_null(step_db):
    assert tuned(step_db, 35, method="by-element", goal="min").step_at is not None


def test_noise_is_no_step():
    assert [tuned(0, 0, seed, noise_db=1, method="rows-columns").step_at for seed in range(8)] == [None] * 8
