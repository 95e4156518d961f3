"""Workers of a Dask cluster."""

import itertools
import logging
import time
import uuid
from collections.abc import Iterator
from concurrent import futures
from contextlib import contextmanager
from typing import Any

from risgym_scripts.output import terminal
from risgym_scripts.studies.workers import Job, Task, TaskError, Workers

_CONNECT_SECONDS = 5
_SECONDS_BETWEEN_REPORTS = 2


@contextmanager
def dask_workers(address: str) -> Iterator[Workers]:
    """The workers of the scheduler at `address`, which may come and go."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise ValueError("--scheduler needs Dask; install risgym with its [dask] extra") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    lost = ValueError(f"lost the Dask scheduler at {address}; finished cells are kept, so run the sweep again")
    topic, numbers, shares = f"risgym-{uuid.uuid4().hex}", itertools.count(), dict[int, float]()
    threads: int | None = None

    @contextmanager
    def connected() -> Iterator[None]:
        """Dask reports a lost connection as any of several errors, some of them a bare Exception."""
        try:
            if client.status != "running":
                raise lost
            yield
        except Exception as error:
            if isinstance(error, OSError) or client.status != "running":
                raise lost from None
            raise

    def capacity() -> int:
        nonlocal threads
        with connected():
            before, threads = threads, sum(client.nthreads().values())
        if not threads and before is None:
            terminal.note("The scheduler has no workers yet; waiting for some.")
        elif not threads and before:
            terminal.note("The last Dask worker is gone; waiting for another. Ctrl-C keeps the finished cells.")
        return threads

    def submit(task: Task) -> Job:
        number, outer = next(numbers), futures.Future[Any]()

        def pass_on(inner: futures.Future[Any]) -> None:
            shares.pop(number, None)
            if (error := lost if inner.cancelled() else inner.exception()) is None:
                outer.set_result(inner.result())
            elif isinstance(error, KilledWorker):
                outer.set_exception(TaskError("every worker that tried it died; it may have run out of memory"))
            else:
                outer.set_exception(lost if isinstance(error, OSError | futures.CancelledError) else error)

        with connected():
            executor.submit(_call, task, topic, number).add_done_callback(pass_on)
        return Job(outer, lambda: shares.get(number, 0.0))

    with _silenced(), client:
        client.subscribe_topic(topic, lambda event: shares.update([event[1]]))
        executor = client.get_executor(pure=False)
        yield Workers(submit, capacity)


@contextmanager
def _silenced() -> Iterator[None]:
    """Dask's client logs a traceback for each attempt to reach a scheduler that is gone. We say it once."""
    names = ("distributed", "distributed.client", "tornado.application")
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def _call(task: Task, topic: str, number: int) -> Any:
    from distributed import get_worker

    worker, due = get_worker(), time.monotonic() + _SECONDS_BETWEEN_REPORTS

    def share(done: float) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _SECONDS_BETWEEN_REPORTS
            worker.log_event(topic, (number, float(done)))

    return task(share)
