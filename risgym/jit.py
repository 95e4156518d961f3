"""The one way that loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
ARITHMETIC: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
# A kernel that another calls exists in several copies, each reordered in its own way, and the process that compiles
# them links to another copy than one that loads the cache. Inlining leaves no such choice, so the last bits repeat.
_OPTIONS: dict[str, Any] = ARITHMETIC | {"nogil": True, "forceinline": True, "no_cfunc_wrapper": True}
_ROOM = 64  # entries


def kernel(function: F) -> F:
    """Compile `function` on first use, release the GIL while it runs, and cache the machine code.

    Numba caches beside the source, or in the user's cache folder when that is read-only. With nowhere to write it
    refuses to cache, and the function is compiled in each process instead.
    """
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(F, numba.njit(**_OPTIONS)(function))


def inner(function: F) -> F:
    """A step that only kernels call, and that allocates nothing. Called from Python it runs as plain Python.

    It needs neither a Python entry point nor reference counts, so it compiles sooner and runs faster than a kernel.
    """
    return cast(F, register_jitable(**ARITHMETIC, forceinline=True, _nrt=False)(function))


@register_jitable
def spaced(size: int, dtype: Any) -> Any:
    """An empty array with unused room on both sides, for small working arrays.

    A compiled loop falls back on scalar code, which rounds differently, when two of its arrays lie within a few vector
    widths of each other. Without the room, the last bits would depend on where the allocator put them.
    """
    return np.empty(size + 2 * _ROOM, dtype)[_ROOM : _ROOM + size]
