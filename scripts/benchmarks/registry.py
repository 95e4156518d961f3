"""The parts of `risgym bench`. Each is a module with a function `measure(seed, quick)` that yields rows.

The first line of that function's docstring is the title of its table.
"""

import importlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

Rows = Iterator[dict[str, Any]]


class Part(NamedTuple):
    """`seconds` is roughly what it takes, and sets its share of the progress bar."""

    module: str
    seconds: int


PARTS = {
    "solvers": Part("one_user", 40),
    "users": Part("several_users", 25),
    "general": Part("general", 60),
    "constraints": Part("constraints", 40),
    "reference": Part("reference", 1000),
    "threads": Part("threads", 15),
    "bound": Part("bound", 25),
    "envs": Part("envs", 20),
    "steps": Part("steps", 40),
    "differentiable": Part("differentiable", 10),
    "sites": Part("sites", 5),
    "rivals": Part("baselines", 25),
    "tuning": Part("tuning", 240),
    "tuning-time": Part("tuning_time", 60),
    "compile": Part("first_call", 45),
}


def load(part: str) -> Callable[[int, bool], Rows]:
    """The part's `measure`. It is imported only now, since SciPy's optimisers would slow every command's start."""
    return importlib.import_module(f"{__package__}.{PARTS[part].module}").measure
