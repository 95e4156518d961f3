"""Whether `best` and the env's precoder can be trusted, on the systems of `random_systems.py`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import solvers
from risgym import System
from risgym.system.utilities.power import LeastPower
from risgym_scripts.benchmarks.random_systems import CONSTRAINED, COUNT, random_system
from risgym_scripts.benchmarks.registry import Rows
from solvers.methods.plain import STEPS, plain_search, shortfall


class Values(NamedTuple):
    """The utility that each search reaches on one channel. The last two are at the phases and controls of `best`.

    Under constraints it is 0 if they are missed, and the least power counts by its inverse, so all are positive.
    """

    best: float
    plain: float
    env_precoder: float
    best_precoder: float


def measure(seed: int, quick: bool) -> Rows:
    """Random systems: `best` against a plain search from 48 starts, and the env's precoder against the best known."""
    yield from _rows("random", [0, 47] if quick else range(COUNT), seed, quick)
    yield from _rows("constrained", CONSTRAINED[:1] if quick else CONSTRAINED, seed, quick)


def _rows(kind: str, indices: Sequence[int], seed: int, quick: bool) -> Rows:
    found = [values_on(random_system(seed, index), seed, STEPS // 8 if quick else STEPS) for index in indices]
    checks = {
        "best": [shortfall(values.best, values.plain) for values in found],
        "env's precoder": [shortfall(values.env_precoder, values.best_precoder) for values in found],
        "plain search": [shortfall(values.plain, values.best) for values in found],
    }
    for (name, shortfalls), against in zip(checks.items(), ("plain search", "best precoder", "best"), strict=True):
        yield {
            "kind": kind,
            "search": name,
            "against": against,
            "systems": len(shortfalls),
            "within_2%": int(np.less_equal(shortfalls, 0.02).sum()),
            "within_10%": int(np.less_equal(shortfalls, 0.1).sum()),
            "largest_shortfall": max(shortfalls),
            "on_system": indices[int(np.argmax(shortfalls))],
        }


def values_on(system: System, seed: int = 0, steps: int = STEPS) -> Values:
    """For a batch of one channel. `steps` are the plain search's."""
    best: Any = solvers.solve(system, "best", seed=seed, threads=1)
    precoder_alone = plain_search(system, seed=seed, steps=steps, theta=best.theta, controls=best.controls)
    env_precoder = system.assess(best.theta, controls=best.controls)
    return Values(
        best=_worth(system, best),
        plain=_worth(system, plain_search(system, seed=seed, steps=steps)),
        env_precoder=_worth(system, env_precoder),
        best_precoder=max(_worth(system, best), _worth(system, precoder_alone)),
    )


def _worth(system: System, found: Any) -> float:
    if not found.feasible.item():
        return 0.0
    return 10 ** (found.value.item() / 10) if isinstance(system.utility, LeastPower) else found.value.item()
