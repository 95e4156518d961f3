"""Workers that are processes on this machine."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent import futures
from contextlib import contextmanager
from typing import Any

from risgym import checks
from risgym_scripts.studies.workers import Job, Task, TaskError, Workers

_ATTEMPTS = 3
_SPAWN = multiprocessing.get_context("spawn")
_share: Any = None  # in a worker: the number that it shares with the driver


@contextmanager
def local_workers(jobs: int | None) -> Iterator[Workers]:
    """`jobs` processes, by default one per core.

    Each thread has a process pool of one. A shared pool would fail every running cell when one process dies.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    count = checks.integer("--jobs", cores if jobs is None else jobs, 1, 1024)
    pools: dict[int, tuple[futures.ProcessPoolExecutor, Any]] = {}
    closing, starting = threading.Event(), threading.Lock()
    others = multiprocessing.active_children()

    def call(task: Task, shares: list[Any]) -> Any:
        for _ in range(_ATTEMPTS):
            try:
                with starting:
                    if closing.is_set():
                        break
                    if (thread := threading.get_ident()) not in pools:
                        share = _SPAWN.RawValue("d")
                        pools[thread] = futures.ProcessPoolExecutor(1, _SPAWN, _serve, (share,)), share
                    if hasattr(signal, "pthread_sigmask"):  # inherited, so that Ctrl-C reaches the driver alone
                        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
                    pool, share = pools[thread]
                    share.value = 0
                    shares.append(share)
                    future = pool.submit(_call, task)
                return future.result()
            except futures.BrokenExecutor:
                pools.pop(thread)[0].shutdown()
            finally:
                shares.clear()
        raise TaskError(f"its worker process died {_ATTEMPTS} times; it may have run out of memory")

    def submit(task: Task) -> Job:
        shares: list[Any] = []  # holds the worker's number while the task runs
        return Job(threads.submit(call, task, shares), lambda: sum(share.value for share in shares))

    threads = futures.ThreadPoolExecutor(count)
    try:
        yield Workers(submit, lambda: count)
    finally:
        with starting:
            closing.set()
        for process in set(multiprocessing.active_children()) - set(others):
            process.terminate()
        threads.shutdown(cancel_futures=True)
        for pool, _ in pools.values():
            pool.shutdown()


def _serve(share: Any) -> None:
    """Start a worker, which ends when its driver ends, even by `kill -9`."""
    global _share
    _share = share
    os.dup2(2, 1)  # what a user's code prints must not get into the driver's JSON

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _call(task: Task) -> Any:
    return task(lambda done: setattr(_share, "value", done))
