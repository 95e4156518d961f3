"""How things are timed. Runners take turns within each repeat, and each keeps its fastest time."""

import time
import tracemalloc
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

import risgym
import solvers
from risgym.checks import Array
from risgym.links.base import BaseLink
from risgym_scripts.benchmarks.registry import Rows


def race(runners: dict[str, Callable[[], Any]], repeats: int) -> dict[str, tuple[float, Any]]:
    """Each runner's fastest time in seconds, and its result."""
    results: dict[str, tuple[float, Any]] = {}
    for _ in range(repeats):
        for name, runner in runners.items():
            began, result = time.perf_counter(), runner()
            results[name] = min(time.perf_counter() - began, results.get(name, (np.inf,))[0]), result
    return results


def peak_mib(runner: Callable[[], Any]) -> float:
    """The most that NumPy, Numba and Python hold at once, beyond what they held before."""
    tracemalloc.start()
    try:
        runner()
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


def one_by_one(peer: Callable[[Any], Any], link: BaseLink) -> Callable[[], list[Any]]:
    """A runner of `peer` on each channel of `link`. Taking the channels apart is not timed."""
    channels = [link[i] for i in range(link.shape[0])]
    return lambda: list(map(peer, channels))


def compare(link: BaseLink, ours: Iterable[str], reference: str, peer: Callable[[Any], Array], repeats: int) -> Rows:
    """Rows for one batch. Speed and SE are set against `peer`, whose row is named `reference`."""

    def runners(batch: BaseLink) -> dict[str, Callable[[], Any]]:
        compiled = {name: partial(solvers.solve, batch, name, threads=1) for name in ours}
        return {reference: one_by_one(peer, batch), **compiled}

    race(single := runners(link[:1]), 1)
    results = race(runners(link), repeats)
    se = {name: link.spectral_efficiency(getattr(r, "theta", r)) for name, (_, r) in results.items()}
    for name, (seconds, result) in results.items():
        iterations = result.iterations.sum() if name not in (reference, "best") else None
        yield {
            "solver": name,
            "size": "x".join(map(str, link.H.shape[1:])),
            "snr_db": link.snr_db,
            "element": "practical" if link.element == risgym.PracticalElement() else "ideal",
            "channels": link.shape[0],
            "ms": 1e3 * seconds / link.shape[0],
            "speedup": results[reference][0] / seconds,
            "se": float(se[name].mean()),
            "se_difference": float((se[name] - se[reference]).mean()),
            "se_difference_error": float((se[name] - se[reference]).std(ddof=1) / np.sqrt(link.shape[0])),
            "se_below_cap": float(link.cap - se[name].mean()),
            "ns_per_iteration_and_entry": float(1e9 * seconds / iterations / link.H[0].size) if iterations else None,
            "peak_mib": peak_mib(single[name]),
        }
