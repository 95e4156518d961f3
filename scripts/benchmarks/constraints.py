"""What constraints add to the time of a solve."""

from functools import partial
from typing import Any

import numpy as np

import risgym
import solvers
from risgym.checks import Array
from risgym.system.link import as_system
from risgym_scripts.benchmarks.racing import race
from risgym_scripts.benchmarks.registry import Rows
from risgym_scripts.studies.isac import radar_db

_SIZES = {"n_users": 3, "n_antennas": 4, "n_elements": 32}
# The options without constraints, and what the constrained problem changes.
CASES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "rate floors": ({}, {"constraints": [{"of": "rates", "at_least": 2}]}),
    "least power": ({}, {"utility": "power", "constraints": [{"of": "rates", "at_least": 2}]}),
    "radar": ({"utility": {"type": "sum-rate", "listeners": 1}}, {"constraints": [{"of": radar_db, "at_least": 15}]}),
}


def measure(seed: int, quick: bool) -> Rows:
    """Constraints: time for a channel in a batch of 64, against the sum rate without them on the same general link."""
    count = 2 if quick else 64
    sizes = _SIZES | ({"n_elements": 4} if quick else {})
    for case, (free, changes) in CASES.items():
        links = {
            name: as_system(risgym.draw_links(count, seed=seed, **sizes, **options))
            for name, options in (("free", free), ("constrained", free | changes))
        }
        for method in ("ascent",) if quick else ("ascent", "best"):
            for link in links.values():  # loads the compiled code
                _feasible(link[:1], method)
            results = race({name: partial(_feasible, link, method) for name, link in links.items()}, 1)
            free_seconds = results["free"][0]
            seconds, feasible = results["constrained"]
            row = {"case": case, "solver": method, "free_ms": 1e3 * free_seconds / count, "ms": 1e3 * seconds / count}
            yield row | {"ratio": seconds / free_seconds, "feasible": float(np.mean(feasible))}


def _feasible(link: Any, method: str) -> Array:
    solution: Any = solvers.solve(link, method, threads=1)
    return solution.feasible
