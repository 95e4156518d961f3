"""What a second core gains."""

from functools import partial
from typing import Any

import numpy as np

import risgym
import solvers
from risgym_scripts.benchmarks.racing import race
from risgym_scripts.benchmarks.registry import Rows

CASES = (("fp", 1, 3000), ("ao", 1, 30_000), ("joint", 4, 1500))  # method, users, channels


def measure(seed: int, quick: bool) -> Rows:
    """Two threads against one, over a batch of default channels."""
    for method, n_users, count in CASES:
        link = risgym.draw_links(8 if quick else count, seed=seed, n_users=n_users)
        solvers.solve(link[:1], method)
        runners: dict[str, Any] = {str(n): partial(solvers.solve, link, method, threads=n) for n in (1, 2)}
        (one, first), (two, second) = race(runners, 1 if quick else 8).values()
        identical = np.array_equal(first.theta, second.theta)
        yield {"solver": method, "channels": link.shape[0], "speedup": one / two, "identical": identical}
