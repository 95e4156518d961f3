"""Users' own code, named as `module:name`.

Importing runs that code, so `resolve` is for text that the user has just given, never for a name read from a run.
"""

import functools
import os
import pkgutil
import re
import sys
from typing import Any

_REFERENCE = re.compile(r"[^\W\d][\w.]*:[^\W\d][\w.]*")


def is_reference(value: Any) -> bool:
    """Whether `value` is text of the form `module:name`, and not the name of a file."""
    return isinstance(value, str) and bool(_REFERENCE.fullmatch(value)) and not os.path.exists(value)


def search_in(folder: str | os.PathLike[str]) -> None:
    """Let modules in `folder` be imported, after those that are installed."""
    if (path := os.path.abspath(folder)) not in sys.path:
        sys.path.append(path)


def resolve(reference: str, what: str) -> Any:
    """The object that `reference` names, also from the current folder. `what` says what it is for, in an error."""
    search_in(".")
    try:
        return pkgutil.resolve_name(reference)
    except Exception as error:
        raise ValueError(f"cannot load the {what} {reference}: {type(error).__name__}: {error}") from error


def name_of(code: Any) -> str:
    """`module:name` of a function or class, or of the one behind a partial or a callable object."""
    while isinstance(code, functools.partial):
        code = code.func
    named = code if hasattr(code, "__qualname__") else type(code)
    return f"{named.__module__}:{named.__qualname__}"
