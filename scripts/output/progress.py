"""How far a command has come and how long it has to go: a bar on a terminal, and a line now and then elsewhere."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from rich import progress as bars
from rich.console import Console

from agents.scoring.tables import printable

Report = Callable[[str, float, float], None]  # a label, the amount done and the total
SECONDS_TO_FIRST_LINE = 5.0
SECONDS_BETWEEN_LINES = 15.0


@dataclass(frozen=True)
class Stage:
    """One task among those that report in turn. Its rate counts from its first report, since it may be resumed."""

    label: str
    done: float
    total: float
    began: float
    done_at_first: float
    updated: float

    def continues(self, label: str, done: float, total: float) -> bool:
        """Whether a report belongs to this stage. A new label alone starts none: training's holds its latest score."""
        finished = self.done >= self.total and label != self.label
        return total == self.total and done >= self.done and not finished

    def after(self, label: str, done: float, total: float, now: float) -> "Stage":
        """The stage that a report belongs to."""
        if not self.continues(label, done, total):
            return Stage(label, done, total, now, done, now)
        return replace(self, label=label, done=done, updated=now if done > self.done else self.updated)

    def times(self, now: float) -> str:
        """The time spent and, once there is a rate, an estimate of the time left."""
        spent = f"{clock(now - self.began)} so far"
        if not self.done_at_first < self.done < self.total:
            return spent
        seconds_each = (self.updated - self.began) / (self.done - self.done_at_first)
        # The wait since the last report is work under way, until it outlasts the estimate and so disproves it.
        left = seconds_each * (self.total - self.done) - (now - self.updated)
        return f"{spent}, about {clock(max(round(left), 1))} left" if left >= 0 else f"{spent}, slower than it began"

    def line(self, now: float) -> str:
        """All of it as text."""
        count = f"{int(self.done):,}/{self.total:,.0f}"
        share = f" ({min(self.done / self.total, 1):.0%})" if self.done and self.total else ""
        return f"{self.label}: {f'{count}{share}, ' if self.total else ''}{self.times(now)}"


def clock(seconds: float) -> str:
    """M:SS, or H:MM:SS from an hour on."""
    minutes, rest = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"


class Lines:
    """Progress for a log. Short work writes nothing, and a stage that has written a line also writes its end."""

    def __init__(self, write: Callable[[str], None], now: Callable[[], float] = time.monotonic) -> None:
        self._write = write
        self._now = now
        self._lock = threading.Lock()
        self._stage = _starting(now())
        self._open = False
        self._due = now() + SECONDS_TO_FIRST_LINE

    def report(self, label: str, done: float, total: float) -> None:
        """Take a report."""
        stage = self._stage.after(label, done, total, self._now())
        with self._lock:
            if stage.began != self._stage.began:
                self._close()
            self._stage = stage

    def tick(self) -> None:
        """Write a line if one is due. A timer calls this, so the log also shows life while no report comes."""
        with self._lock:
            if (now := self._now()) >= self._due:
                self._due = now + SECONDS_BETWEEN_LINES
                self._open = True
                self._write(self._stage.line(now))

    def finish(self) -> None:
        """The work has ended well."""
        with self._lock:
            self._close()

    def _close(self) -> None:
        if self._open:
            self._write(f"{self._stage.label}: done in {clock(self._now() - self._stage.began)}")
        self._open = False


@contextmanager
def logged(write: Callable[[str], None]) -> Iterator[Report]:
    """Report through `Lines`."""
    lines = Lines(write)
    ended = threading.Event()

    def keep_time() -> None:
        while not ended.wait(min(SECONDS_TO_FIRST_LINE, 1.0)):
            lines.tick()

    timer = threading.Thread(target=keep_time, daemon=True)
    timer.start()
    try:
        yield lines.report
    finally:
        ended.set()
        timer.join()
    lines.finish()


@contextmanager
def drawn(console: Console) -> Iterator[Report]:
    """Report to a bar, which goes away at the end."""
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        "so far,",
        bars.TimeRemainingColumn(),
        "left",
    )
    bar = bars.Progress(
        *columns,
        console=console,
        transient=True,
        refresh_per_second=4,
        redirect_stdout=False,
        speed_estimate_period=math.inf,  # reports may be many minutes apart
    )
    stage = _starting(console.get_time())
    task = bar.add_task(stage.label, total=None)

    def report(label: str, done: float, total: float) -> None:
        nonlocal stage
        if stage.continues(label, done, total):
            bar.update(task, description=printable(label), completed=done)
        else:
            bar.reset(task, description=printable(label), completed=int(done), total=total)
            bar.advance(task, 0)  # the rate counts from here
        stage = stage.after(label, done, total, console.get_time())

    with bar:
        yield report


def _starting(now: float) -> Stage:
    return Stage("starting", 0, 0, now, 0, now)
