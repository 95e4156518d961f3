"""The one way that loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
ARITHMETIC: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
# A kernel that another calls exists in several copies, each reordered in its own way, and the process that compiles
# them links to another copy than one that loads the cache. Inlining leaves no such choice, so the last bits repeat.
_OPTIONS: dict[str, Any] = ARITHMETIC | {"nogil": True, "forceinline": True}


def kernel(function: F) -> F:
    """Compile `function` on first use, release the GIL while it runs, and cache the machine code.

    Numba caches beside the source, or in the user's cache folder when that is read-only. With nowhere to write it
    refuses to cache, and the function is compiled in each process instead.
    """
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(F, numba.njit(**_OPTIONS)(function))
