"""Where cells run: local processes or a Dask cluster, both behind `concurrent.futures`."""

import itertools
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import risgym
from risgym import checks
from risgym_scripts.output import terminal

T = TypeVar("T")
Task = Callable[[], Any]
_ATTEMPTS = 3
_CONNECT_SECONDS = 5


@dataclass(frozen=True)
class Workers:
    """A way to start a task, and the number that can run at once just now."""

    submit: Callable[[Task], futures.Future[Any]]
    capacity: Callable[[], int]

    def run(self, tasks: Iterable[tuple[T, Task]]) -> Iterator[tuple[T, futures.Future[Any]]]:
        """Each task's tag and future as it ends. Only a few are in flight, so memory does not grow with the study."""
        waiting, running = iter(tasks), dict[futures.Future[Any], T]()
        while True:
            for tag, task in itertools.islice(waiting, max(0, 2 * max(self.capacity(), 1) - len(running))):
                running[self.submit(task)] = tag
            if not running:
                return
            for future in futures.wait(running, timeout=5, return_when=futures.FIRST_COMPLETED).done:
                yield running.pop(future), future


def connect(jobs: int | None, scheduler: str | None) -> AbstractContextManager[Workers]:
    """Local processes, or with `scheduler` the workers of that Dask cluster."""
    if scheduler is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return _local(checks.integer("--jobs", cores if jobs is None else jobs, 1, 1024))
    if jobs is not None:
        raise ValueError("give --jobs for local processes or --scheduler for Dask, not both")
    return _dask(scheduler)


@contextmanager
def _local(jobs: int) -> Iterator[Workers]:
    """Each thread has a process pool of one. A shared pool would fail every running cell when one process dies."""
    pools: dict[int, futures.ProcessPoolExecutor] = {}
    closing, starting = threading.Event(), threading.Lock()
    others = multiprocessing.active_children()

    def call(task: Task) -> Any:
        for _ in range(_ATTEMPTS):
            try:
                with starting:
                    if closing.is_set():
                        break
                    if (thread := threading.get_ident()) not in pools:
                        pools[thread] = futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _serve)
                    if hasattr(signal, "pthread_sigmask"):  # inherited, so that Ctrl-C reaches the driver alone
                        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
                    future = pools[thread].submit(task)
                return future.result()
            except futures.BrokenExecutor:
                pools.pop(thread).shutdown()
        raise RuntimeError(f"its worker process died {_ATTEMPTS} times; it may have run out of memory")

    threads = futures.ThreadPoolExecutor(jobs)
    try:
        yield Workers(lambda task: threads.submit(call, task), lambda: jobs)
    finally:
        with starting:
            closing.set()
        for process in set(multiprocessing.active_children()) - set(others):
            process.terminate()
        threads.shutdown(cancel_futures=True)
        for pool in pools.values():
            pool.shutdown()


def _serve() -> None:
    """End this worker when its driver ends, even by `kill -9`."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _dask(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask; install risgym with its [dask] extra") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from None

    def capacity() -> int:
        if client.status != "running":
            raise ValueError(f"lost the Dask scheduler at {address}; finished cells are kept, so run the sweep again")
        return sum(client.nthreads().values())

    with client:
        if not capacity():
            terminal.note("The scheduler has no workers yet; waiting for some.")
        executor = client.get_executor(pure=False)
        yield Workers(lambda task: executor.submit(_on_same_version, risgym.__version__, task), capacity)


def _on_same_version(version: str, task: Task) -> Any:
    if risgym.__version__ != version:
        raise ValueError(f"a worker has risgym {risgym.__version__} and the driver {version}")
    return task()
