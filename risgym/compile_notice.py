"""Tell a user at a terminal why a first call is slow."""

import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

MESSAGE = "risgym is compiling for this machine. Later runs use the cached code."


class Notice:
    """Writes `MESSAGE` once, at the moment when the compiles of this process have taken `patience` seconds in all."""

    def __init__(self, patience: float) -> None:
        self.patience, self._said = patience, False

    @contextmanager
    def waiting(self) -> Iterator[None]:
        """The span of one compile."""
        patience, began = self.patience, time.monotonic()
        (timer := threading.Timer(patience, self._say)).start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()
            self.patience = patience - (time.monotonic() - began)

    def _say(self) -> None:
        """A progress bar replaces `sys.stderr`, and prints such a line above itself.

        It cannot do so for a worker process. There the first worker speaks for all, and erases the bar's line first.
        """
        said, self._said = self._said, True
        worker = multiprocessing.parent_process() is not None
        if said or (worker and not multiprocessing.current_process().name.endswith("-1")):
            return
        with suppress(AttributeError, OSError, ValueError):  # standard error is missing, closed or not a file
            if os.isatty(sys.stderr.fileno()):
                sys.stderr.write("\r\x1b[2K" * worker + MESSAGE + "\n")
                sys.stderr.flush()


NOTICE = Notice(2.0)
