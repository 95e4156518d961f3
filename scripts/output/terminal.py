"""Terminal output. Results go to standard output, all else to standard error, and no text is read as markup."""

import functools
import logging
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from agents.scoring.tables import Cells, printable
from risgym import OptionWarning
from risgym.files.storage.writing import to_json
from risgym_scripts.output import progress


def note(text: str) -> None:
    """One line on standard error."""
    print(printable(text), file=sys.stderr, flush=True)


def show_json(value: Any) -> None:
    """JSON on standard output."""
    sys.stdout.write(to_json(value))


def show_table(title: str, cells: Cells, below: Iterable[str] = ()) -> None:
    """A table at its natural width, so that no number is cut short to fit the terminal, with lines `below` it."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for place, heading in enumerate(cells[0]):
        table.add_column(Text(printable(heading)), justify="right" if place else "left")
    for row in cells[1:]:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console(width=10_000)
    console.print(Text(printable(title), style="bold"))
    console.print(table)
    for line in below:
        console.print(Text(printable(line)))
    console.print()


@contextmanager
def library_messages() -> Iterator[None]:
    """Show what the library logs, and its warnings about options, each message once."""
    once, usual = functools.cache(note), warnings.showwarning

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            once(record.getMessage())

    def show(message: Any, category: type[Warning], *where: Any) -> None:
        once(f"Warning: {message}") if category is OptionWarning else usual(message, category, *where)

    logging.getLogger("risgym").addHandler(handler := Handler())
    try:
        with warnings.catch_warnings(action="always", category=OptionWarning):
            warnings.showwarning = show  # type: ignore[assignment]
            yield
    finally:
        logging.getLogger("risgym").removeHandler(handler)


def progress_bar() -> AbstractContextManager[progress.Report]:
    """A `Progress` that shows the time left: as a bar, or in a line now and then when standard error is a pipe."""
    console = Console(stderr=True)
    return progress.drawn(console) if console.is_interactive else progress.logged(note)
