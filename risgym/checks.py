"""Checks made at the public boundary. Each raises a ValueError that names the value and what is allowed."""

import difflib
import math
import reprlib
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def plain(value: Any) -> Any:
    """`value` with NumPy scalars as Python's own and real arrays as lists, also inside lists, tuples and dicts."""
    if isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "biufU":
        return (value.astype(float) if value.dtype.kind == "f" else value).tolist()
    if isinstance(value, dict):
        return {plain(key): plain(member) for key, member in value.items()}
    return type(value)(map(plain, value)) if type(value) in (list, tuple) else value


def _scalar(value: Any) -> Any:
    return plain(value) if isinstance(value, np.generic | np.ndarray) and not value.ndim else value


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a float if it is a finite real number in [low, high]."""
    value = _scalar(value)
    real = isinstance(value, Real) and not isinstance(value, bool)
    if not (real and low <= value <= high and abs(value) < 1e308):
        if high < math.inf:
            allowed = f" from {low:g} to {high:g}"
        else:
            allowed = f" of at least {low:g}" if low > -math.inf else ""
        raise ValueError(f"{name} must be a finite number{allowed}, got {reprlib.repr(value)}")
    return float(value)


def integer(name: str, value: Any, low: int = 0, high: int = 2**63 - 1) -> int:
    """Return `value` as an int if it is a whole number in [low, high]."""
    value = _scalar(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise ValueError(f"{name} must be an integer from {low} to {high}, got {reprlib.repr(value)}")
    return int(value)


def span(name: str, value: Any, limit: float) -> float | tuple[float, float]:
    """A number, or a range [low, high] to draw from, within +-`limit`."""
    if not isinstance(value, list | tuple):
        return number(name, value, -limit, limit)
    if len(value) != 2:
        raise ValueError(f"{name} must be a number or a range [low, high], got {value!r:.80}")
    low = number(f"the low end of {name}", value[0], -limit, limit)
    return low, number(f"the high end of {name}", value[1], low, limit)


def flag(name: str, value: Any) -> bool:
    """Return `value` if it is a boolean."""
    if not isinstance(value := _scalar(value), bool):
        raise ValueError(f"{name} must be true or false, got {reprlib.repr(value)}")
    return value


def choice(name: str, value: Any, allowed: Iterable[str]) -> str:
    """Return `value` if it is one of `allowed`; the error suggests the nearest one."""
    names = list(allowed)
    if isinstance(value := _scalar(value), str) and value in names:
        return str(value)
    lowered = {known.lower(): known for known in names}
    nearest = difflib.get_close_matches(str(value)[:200].lower(), lowered, n=1, cutoff=0.4)
    hint = f"did you mean {lowered[nearest[0]]!r}? " if nearest else ""
    raise ValueError(f"unknown {name} {value!r:.200}; {hint}Allowed: {', '.join(names) or 'none'}")


def table(name: str, value: Any, keys: Iterable[str] | None = None) -> dict[str, Any]:
    """Return `value` as a dict if it is a mapping with no key outside `keys`."""
    if not isinstance(value, Mapping):
        raise ValueError(f"{name} must be a table of named values, got {reprlib.repr(value)}")
    if keys is not None:
        allowed = list(keys)
        for key in value:
            choice(f"{name} key", key, allowed)
    return dict(value)


def finite_array(name: str, value: Any, dtype: type = float) -> Array:
    """Return `value` as an array of `dtype` (float or complex) with no NaN or infinity. May share memory."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError) as error:
        if "requires grad" in str(error):
            raise ValueError(
                f"{name} is a tensor that needs a gradient, which NumPy would lose. Train through whole episodes with "
                "agents.DifferentiableEnv, or through one link with agents.spectral_efficiency; else detach() it"
            ) from None
        raise ValueError(f"{name} must be an array of numbers: {error}") from None
    if array.dtype.kind not in ("iufc" if dtype is complex else "iuf"):
        raise ValueError(f"{name} must hold {'' if dtype is complex else 'real '}numbers, got dtype {array.dtype}")
    array = array.astype(dtype, copy=False)
    finite = np.isfinite(array)
    if np.count_nonzero(finite) < finite.size:  # quicker than all() on the small arrays of an env step
        index = tuple(int(i) for i in np.unravel_index(finite.argmin(), array.shape))
        raise ValueError(f"{name} must be finite, got {array[index]}" + (f" at index {list(index)}" if index else ""))
    return array
