"""What local processes and a Dask cluster share: tasks go out a few at a time, and say how far they have come."""

import itertools
import pickle
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

from risgym_scripts.studies.code import Needs

T = TypeVar("T")
Share = Callable[[float], None]  # takes the part of a task that is done, from 0 to 1
Task = Callable[[Share], Any]


class TaskError(Exception):
    """A task failed, and the others may go on. It holds only text, so any failure can travel to the driver."""


class Job(NamedTuple):
    """A task that has been handed out, and a way to ask what share of it is done."""

    future: futures.Future[Any]
    share: Callable[[], float]


@dataclass(frozen=True)
class Workers:
    """A way to start a task, and the number that can run at once just now."""

    submit: Callable[[Task], Job]
    capacity: Callable[[], int]

    def run(
        self, tasks: Iterable[tuple[T, Task]], needs: Needs, report: Callable[[float], None]
    ) -> Iterator[tuple[T, Any]]:
        """Each task's tag and result, or `TaskError`, as it ends. `report` hears how many are done, with fractions.

        Only a few are in flight, so memory does not grow with the study.
        """
        waiting, running, ended, most = iter(tasks), dict[Job, T](), 0, 0.0
        while True:
            for tag, task in itertools.islice(waiting, max(0, 2 * max(self.capacity(), 1) - len(running))):
                # Packed, so that nothing imports a user's module before `needs` has found and checked it.
                running[self.submit(partial(_perform, needs, pickle.dumps(task)))] = tag
            most = max(most, ended + sum(job.share() for job in running))  # a task that starts again loses its share
            report(most)
            if not running:
                return
            futures.wait([job.future for job in running], timeout=1, return_when=futures.FIRST_COMPLETED)
            for job in [job for job in running if job.future.done()]:
                ended += 1
                try:
                    result = job.future.result()
                except TaskError as error:
                    result = error
                yield running.pop(job), result


def _perform(needs: Needs, packed: bytes, share: Share) -> Any:
    needs.check()
    try:
        return pickle.loads(packed)(share)
    except (Exception, SystemExit) as error:
        raise TaskError(f"{type(error).__name__}: {error}") from None
