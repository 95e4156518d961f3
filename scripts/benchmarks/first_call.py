"""The wait for the compiler."""

import os
import subprocess
import sys
import tempfile

from risgym_scripts.benchmarks.registry import Rows

_SCRIPT = """
import time, risgym, solvers

def timed(name, call):
    began, result = time.perf_counter(), call()
    print(name, time.perf_counter() - began)
    return result

link = timed("env", lambda: risgym.draw_links(1, seed=0))
for method in ("fp", "ao", "pga", "mm"):
    timed(method, lambda: solvers.solve(link, method))
timed("bound", lambda: solvers.upper_bound(link))
users = timed("multi-user-env", lambda: risgym.draw_links(1, seed=0, n_users=2))
timed("joint", lambda: solvers.solve(users, "joint"))
"""


def measure(seed: int, quick: bool) -> Rows:
    """Seconds for the first call in a new process, each after those above it."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | ({} if quick else {"NUMBA_CACHE_DIR": cache})
        command = [sys.executable, "-c", _SCRIPT]  # off the terminal, where its notice would break the progress bar
        outputs = [subprocess.check_output(command, env=environment, text=True, stderr=subprocess.PIPE) for _ in "ab"]
    for cold, warm in zip(*(map(str.split, output.splitlines()) for output in outputs), strict=True):
        yield {"call": cold[0], "compiling": None if quick else float(cold[1]), "from_cache": float(warm[1])}
