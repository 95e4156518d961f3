"""The parts of `risgym bench`. Each is a module with a function `measure(seed, quick)` that yields rows.

The first line of that function's docstring is the title of its table.
"""

import importlib
from collections.abc import Callable, Iterator
from typing import Any

Rows = Iterator[dict[str, Any]]

PARTS = {
    "solvers": "one_user",
    "users": "several_users",
    "threads": "threads",
    "bound": "bound",
    "envs": "envs",
    "rivals": "rivals",
    "compile": "first_call",
}


def load(part: str) -> Callable[[int, bool], Rows]:
    """The part's `measure`. It is imported only now, since SciPy's optimisers would slow every command's start."""
    return importlib.import_module(f"{__package__}.{PARTS[part]}").measure
