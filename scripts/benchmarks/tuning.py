"""The ways of tuning a surface, in simulated rooms that none of their constants were chosen on."""

import copy
from typing import Any

import numpy as np

from risgym import SimulatedRoom
from risgym.lab import meter
from risgym_scripts.benchmarks.registry import Rows
from solvers import Tuner
from solvers.tuning.run import ending, next_pattern
from solvers.tuning.tuner import SEARCHES

READINGS = (64, 128, 256)
CASES: dict[str, tuple[int, dict[str, Any]]] = {  # how many rooms, and their options
    "clear line of sight": (24, {}),
    "echoes as strong": (48, {"echoes_db": 0}),
    "2 bits": (12, {"states": 4}),
    "32 x 32": (8, {"surface": (32, 32)}),
    "strong direct path": (12, {"direct_db": 0}),
    "1 dB of noise": (12, {"noise_db": 1}),
    "1 dB of drift": (12, {"drift_db": 1}),
    "4% of readings fail": (24, {"faults": 0.04}),
}
NULL_CASES: dict[str, tuple[int, dict[str, Any]]] = {
    "clear line of sight": (12, {}),
    "8 x 8": (12, {"surface": (8, 8)}),
    "2 bits": (12, {"states": 4}),
    "direct path at -6 dB": (12, {"direct_db": -6}),
    "1 dB of noise": (12, {"noise_db": 1}),
    "4% of readings fail": (12, {"faults": 0.04}),
}


def measure(seed: int, quick: bool) -> Rows:
    """Tuning: mean dB below the most power after so many readings, the last checks included, with its standard error.

    So a small figure is good for the goal "max", and a large one for "min".
    """
    yield from _rows("max", CASES, seed, quick)
    yield from _rows("min", NULL_CASES, seed, quick)


def _rows(goal: str, cases: dict[str, tuple[int, dict[str, Any]]], seed: int, quick: bool) -> Rows:
    budgets = (24,) if quick else READINGS
    for name, (rooms, case) in cases.items():
        options: dict[str, Any] = {"surface": (16, 16), "states": 2} | case | ({"surface": (3, 4)} if quick else {})
        seeds = range(100 * seed, 100 * seed + (2 if quick else rooms))
        optima = np.array([[SimulatedRoom(seed=number, **options).optimum_dbm] for number in seeds])
        for method in SEARCHES:
            losses = optima - [_reached(method, goal, options, number, budgets) for number in seeds]
            row = {"goal": goal, "room": name, "rooms": len(seeds), "method": method}
            for budget, loss in zip(budgets, losses.T, strict=True):
                row |= {f"db_at_{budget}": loss.mean(), f"error_at_{budget}": loss.std(ddof=1) / np.sqrt(len(loss))}
            yield row


def _reached(method: str, goal: str, options: dict[str, Any], seed: int, budgets: tuple[int, ...]) -> list[float]:
    """The true power with which `tune` would end at each budget. The runs share the search that they have in common."""
    room = SimulatedRoom(seed=seed, **options)
    reached = []
    tuner = Tuner(options["surface"], options["states"], method=method, goal=goal, seed=seed)
    for budget in budgets:
        for _ in range(budget - ending(budget) - len(tuner.readings)):
            tuner.tell(pattern := tuner.ask(), meter.read(room, pattern))
        late_tuner, late_room = copy.deepcopy((tuner, room))
        for _ in range(ending(budget)):
            late_tuner.tell(pattern := next_pattern(late_tuner, budget), meter.read(late_room, pattern))
        reached.append(room.true_dbm(pattern))
    return reached
