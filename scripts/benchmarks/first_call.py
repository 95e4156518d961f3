"""The wait for the compiler."""

import os
import subprocess
import sys
import tempfile

from risgym_scripts.benchmarks.registry import Rows

_SCRIPT = """
import time, gymnasium, risgym, solvers

def timed(name, call):
    began, result = time.perf_counter(), call()
    print(name, time.perf_counter() - began)
    return result

def play(env_id):
    env = gymnasium.make(env_id)
    env.reset(seed=0), env.step(env.action_space.sample())

link = timed("env", lambda: risgym.draw_links(1, seed=0))
for method in ("fp", "ao", "pga", "mm"):
    timed(method, lambda: solvers.solve(link, method))
timed("bound", lambda: solvers.upper_bound(link))
timed("step", lambda: play("risgym/Link-v0"))
users = timed("multi-user-env", lambda: risgym.draw_links(1, seed=0, n_users=2))
timed("joint", lambda: solvers.solve(users, "joint"))
timed("multi-user-step", lambda: play("risgym/MultiUser-v0"))
"""


def measure(seed: int, quick: bool) -> Rows:
    """Seconds for the first call in a new process, each after those above it. "env" draws a link; "step" plays one."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | ({} if quick else {"NUMBA_CACHE_DIR": cache})
        command = [sys.executable, "-c", _SCRIPT]  # off the terminal, where its notice would break the progress bar
        outputs = [subprocess.check_output(command, env=environment, text=True, stderr=subprocess.PIPE) for _ in "ab"]
    for cold, warm in zip(*(map(str.split, output.splitlines()) for output in outputs), strict=True):
        yield {"call": cold[0], "compiling": None if quick else float(cold[1]), "from_cache": float(warm[1])}
