"""How long the Bayesian tuner keeps the bench waiting."""

import time

import numpy as np

from risgym import SimulatedRoom
from risgym_scripts.benchmarks.registry import Rows
from solvers import Tuner


def measure(seed: int, quick: bool) -> Rows:
    """The Bayesian tuner: CPU time of a tell and the next ask, over the 100 readings that follow so many."""
    for surface, states in [((3, 4), 2)] if quick else [((16, 16), 2), ((16, 16), 4), ((32, 32), 2), ((32, 32), 4)]:
        room, tuner, times = SimulatedRoom(surface, states, seed=seed), Tuner(surface, states, seed=seed), []
        pattern, starts = tuner.ask(), (20,) if quick else (100, 2000)
        for _ in range(starts[-1] + 100):
            dbm, began = room(pattern), time.process_time()
            tuner.tell(pattern, dbm)
            pattern = tuner.ask()
            times.append(1e3 * (time.process_time() - began))
        for start in starts:
            ms = times[start : start + 100]
            yield {
                "elements": pattern.size,
                "states": states,
                "readings": start,
                "ms_mean": np.mean(ms),
                "ms_longest": max(ms),
            }
