"""The measurements of `risgym bench`. Rivals take turns within each repeat, and each keeps its fastest time."""

import importlib.util
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

import risgym
import solvers
from risgym import Link
from risgym.checks import Array
from risgym.envs.registry import DEFAULT_ID
from risgym_scripts.benchmarks import peers
from risgym_scripts.output import terminal

Rows = Iterator[dict[str, Any]]
# (M, N, snr_db): channels. The default SNR saturates the large surfaces, so the last case puts one as far from its cap
# as the default size is.
SIZES = {(10, 36, -10): 400, (16, 256, -10): 100, (64, 1024, -10): 24, (64, 4096, -10): 4, (64, 1024, -47): 8}
_RELAXED_CHANNELS = 10
_FIRST_CALL = """
import time, risgym, solvers
began = time.perf_counter()
link = risgym.draw_links(1, seed=0)
print("env", time.perf_counter() - began)
for method in ("fp", "ao", "pga", "mm", "bound"):
    began = time.perf_counter()
    solvers.upper_bound(link) if method == "bound" else solvers.solve(link, method)
    print(method, time.perf_counter() - began)
"""


def _race(runners: dict[str, Callable[[], Any]], repeats: int) -> dict[str, tuple[float, Any]]:
    """Each runner's fastest time and its result."""
    results: dict[str, tuple[float, Any]] = {}
    for _ in range(repeats):
        for name, runner in runners.items():
            began, result = time.perf_counter(), runner()
            results[name] = min(time.perf_counter() - began, results.get(name, (np.inf,))[0]), result
    return results


def _peak_mib(runner: Callable[[], Any]) -> float:
    """The most that NumPy, Numba and Python hold at once, beyond what they held before."""
    tracemalloc.start()
    try:
        runner()
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


def _installed(module: str) -> bool:
    if not (found := importlib.util.find_spec(module) is not None):
        terminal.note(f"{module} is not installed, so it is left out; it comes with risgym's [bench] extra.")
    return found


def _compare(link: Link, ours: tuple[str, ...], reference: str, rival: Callable[[Link], Array], repeats: int) -> Rows:
    """Rows for one batch. Speed and SE are set against `rival`, whose row is named `reference`."""

    def runners(batch: Link) -> dict[str, Callable[[], Any]]:
        singles = [batch[i] for i in range(batch.shape[0])]
        compiled = {name: partial(solvers.solve, batch, name, threads=1) for name in ours}
        return {reference: lambda: list(map(rival, singles)), **compiled}

    _race(single := runners(link[:1]), 1)
    results = _race(runners(link), repeats)
    se = {name: link.spectral_efficiency(getattr(r, "theta", r)).mean() for name, (_, r) in results.items()}
    for name, (seconds, result) in results.items():
        iterations = result.iterations.sum() if name in ours and name != "best" else None
        yield {
            "solver": name,
            "size": f"{link.n_antennas}x{link.n_elements}",
            "snr_db": link.snr_db,
            "element": "practical" if link.element == risgym.PracticalElement() else "ideal",
            "channels": link.shape[0],
            "ms": 1e3 * seconds / link.shape[0],
            "speedup": results[reference][0] / seconds,
            "se": float(se[name]),
            "se_difference": float(se[name] - se[reference]),
            "ns_per_iteration_and_entry": iterations and float(1e9 * seconds / iterations / link.H[0].size),
            "peak_mib": _peak_mib(single[name]),
        }


def measure_solvers(seed: int, quick: bool) -> Rows:
    """Solvers: time and peak memory per channel, against the first row of each group."""
    manifold, relaxation, repeats = _installed("pymanopt"), _installed("cvxpy"), 1 if quick else 5
    for (m, n, snr_db), count in ({(4, 8, -10): 4} if quick else SIZES).items():
        links = partial(risgym.draw_links, seed=seed, n_antennas=m, n_elements=n, snr_db=snr_db)
        yield from _compare(links(count), ("ao", "fp", "pga", "mm", "best"), "L-BFGS-B", peers.lbfgs, repeats)
        if manifold:
            ideal = links(max(count // 4, 2), element="ideal")
            yield from _compare(ideal, ("ao", "fp"), "pymanopt CG", peers.conjugate_gradient, repeats)
        if relaxation and n <= 36:  # the relaxation has N x N unknowns
            yield from _compare(links(min(count, _RELAXED_CHANNELS)), ("ao", "fp"), "CVXPY SDR", peers.relaxation, 1)


def measure_threads(seed: int, quick: bool) -> Rows:
    """Two threads against one, over a batch of default channels."""
    for method, count in (("fp", 3000), ("ao", 30_000)):
        link = risgym.draw_links(8 if quick else count, seed=seed)
        solvers.solve(link[:1], method)
        runners: dict[str, Any] = {str(n): partial(solvers.solve, link, method, threads=n) for n in (1, 2)}
        (one, first), (two, second) = _race(runners, 1 if quick else 15).values()
        identical = np.array_equal(first.theta, second.theta)
        yield {"solver": method, "channels": link.shape[0], "speedup": one / two, "identical": identical}


def measure_bound(seed: int, quick: bool) -> Rows:
    """The certified bound: time per channel, and its height over `best`."""
    cases: dict[str, Any] = {"default": {}, "Rayleigh": {"rician_factor": 0}, "2 bits": {"bits": 2}}
    for name, options in cases.items():
        link = risgym.draw_links(2 if quick else 200, seed=seed, **options)
        best = solvers.solve(link, "best", threads=1)
        solvers.upper_bound(link[:2])
        seconds, bound = _race({name: partial(solvers.upper_bound, link, best.theta)}, 1)[name]
        gaps = {"se_gap_mean": float(np.mean(bound - best.se)), "se_gap_largest": float(np.max(bound - best.se))}
        yield {"channels": name, "ms": 1e3 * seconds / link.shape[0], **gaps}


def _stepper(env_id: str, n_envs: int, steps: int, seed: int, **options: Any) -> Callable[[], None]:
    """Take `steps` steps with resets. A batch resets in the same step, so each of its steps is a real one."""
    env: Any = (
        gym.make(env_id, **options)
        if n_envs == 1
        else gym.make_vec(env_id, n_envs, autoreset_mode="SameStep", **options)
    )
    env.action_space.seed(seed)
    actions = [env.action_space.sample() for _ in range(8)]
    env.reset(seed=seed)

    def run() -> None:
        for step in range(steps):
            _, _, terminated, truncated, _ = env.step(actions[step % 8])
            if n_envs == 1 and (terminated or truncated):
                env.reset()

    run()
    return run


def measure_envs(seed: int, quick: bool) -> Rows:
    """Env steps through gym.make and gym.make_vec, resets included."""
    cases = [("Pendulum-v1", 1, None, 2000), (DEFAULT_ID, 1, 36, 2000), (DEFAULT_ID, 256, 36, 40)]
    cases += [] if quick else [(DEFAULT_ID, 1, n, 200) for n in (256, 1024, 4096)]
    makers = [
        partial(_stepper, env_id, n_envs, seed=seed, **({"n_elements": n} if n else {}))
        for env_id, n_envs, n, _ in cases
    ]
    runners = {str(case): make(steps=case[3]) for case, make in zip(cases, makers, strict=True)}
    times = [
        seconds / (c[1] * c[3])
        for c, (seconds, _) in zip(cases, _race(runners, 1 if quick else 25).values(), strict=True)
    ]
    for (env_id, n_envs, n, _), make, seconds in zip(cases, makers, times, strict=True):
        speed = {"us_per_step": 1e6 * seconds, "pendulum_steps": seconds / times[0], "speedup": times[0] / seconds}
        yield {"env": env_id, "envs": n_envs, "elements": n, **speed, "peak_mib": _peak_mib(partial(make, steps=16))}


def measure_compile(seed: int, quick: bool) -> Rows:
    """Seconds for the first call in a new process, each after those above it."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | ({} if quick else {"NUMBA_CACHE_DIR": cache})
        outputs = [
            subprocess.check_output([sys.executable, "-c", _FIRST_CALL], env=environment, text=True) for _ in "ab"
        ]
    for cold, warm in zip(*(map(str.split, output.splitlines()) for output in outputs), strict=True):
        yield {"call": cold[0], "compiling": None if quick else float(cold[1]), "from_cache": float(warm[1])}
