import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from agents.scoring import together
from agents.scoring.episodes import play
from agents.scoring.evaluation import held_out

NAMES = ["fp", "lmmse", "angular", "random"]


@pytest.fixture
def scenario(monkeypatch):
    monkeypatch.setattr(together, "thread_count", lambda _: 3)
    return held_out("Pilot-v0", {"n_antennas": 2, "n_elements": 4, "episode_steps": 3})


def test_rows_played_side_by_side_equal_rows_played_in_turn(scenario):
    seen = []
    results = together.play_together(NAMES, scenario, 9, 0, lambda label, *count: seen.append(count))
    assert all(np.array_equal(results[name].se, play(name, scenario, 9, 0).se) for name in NAMES)
    assert seen == sorted(seen)
    assert seen[-1] == (36, 36)


def test_a_fault_in_one_row_stops_the_others(scenario):
    with pytest.raises(ValueError, match=r"policy 'gp': .*needs observation"):
        together.play_together(["lmmse", "gp"], scenario, 1_000_000, 0, lambda *_: None)


def test_calls_that_overlap_leave_blas_as_it_was(scenario):
    first_inside, second_inside, first_done = (threading.Event() for _ in range(3))

    def call(entered, leave_after):
        together.play_together(["peak"], scenario, 2, 0, lambda *_: (entered.set(), leave_after.wait(30)))

    with threadpool_limits(3, "blas"), ThreadPoolExecutor(2) as pool:
        before = threadpool_info()
        first = pool.submit(call, first_inside, second_inside)
        assert first_inside.wait(30)
        second = pool.submit(call, second_inside, first_done)
        first.result()
        first_done.set()
        second.result()
        assert all(library in threadpool_info() for library in before)
