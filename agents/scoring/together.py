"""Play the built-in rows of a report side by side. Their time goes into NumPy and kernels, which release the GIL."""

import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from typing import Any

from threadpoolctl import ThreadpoolController

from agents.scoring.episodes import Episodes, Progress, play
from risgym.envs.scenario import Scenario
from solvers.numerics.batches import thread_count

_MOST_THREADS = 4  # beyond which they wait for the GIL


class _OneBlasThread:
    """A `with` block that threads may overlap in. BLAS has one limit for the process, so the last to leave lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limit = ThreadpoolController().select(user_api="blas").limit(limits=1)
            self._inside += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limit.restore_original_limits()


_ONE_BLAS_THREAD = _OneBlasThread()


def play_together(
    names: list[str], scenario: Scenario, episodes: int, seed: int, progress: Progress
) -> dict[str, Episodes]:
    """The results of each solver, baseline or reference in `names`, exactly as if they had been played in turn."""
    done = dict.fromkeys(names, 0)
    stopped = threading.Event()
    reporting = threading.Lock()
    # A user's channel function may not be safe in threads.
    in_parallel = scenario.draw is None and episodes > 1 and thread_count(None) > 1

    def report(name: str, count: int, total: int) -> None:
        if stopped.is_set():
            raise CancelledError
        with reporting:
            done[name] = count
            playing = [other for other, amount in done.items() if 0 < amount < total] or [name]
            progress(" and ".join(playing), sum(done.values()), total * len(names))

    def row(name: str) -> Episodes:
        try:
            return play(name, scenario, episodes, seed, report, name, threads=1 if in_parallel else None)
        except ValueError as error:
            raise ValueError(f"policy {name!r}: {error}") from error

    if not in_parallel:
        return {name: row(name) for name in names}
    with _ONE_BLAS_THREAD, ThreadPoolExecutor(min(thread_count(None), _MOST_THREADS)) as pool:
        try:
            futures = {name: pool.submit(row, name) for name in names}
            for future in as_completed(futures.values()):
                future.result()  # so that a fault shows at once
        finally:
            stopped.set()
    return {name: future.result() for name, future in futures.items()}
