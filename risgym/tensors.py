"""Lets one formula serve NumPy arrays and torch tensors, without importing torch."""

import sys
from typing import Any

import numpy as np


def is_tensor(values: Any) -> bool:
    """Whether `values` is a torch tensor."""
    return isinstance(values, getattr(sys.modules.get("torch"), "Tensor", ()))


def library(values: Any) -> Any:
    """The module whose functions work on `values`."""
    return sys.modules["torch"] if is_tensor(values) else np


def as_complex(pairs: Any) -> Any:
    """(..., n) complex numbers from (..., 2 n) real and imaginary parts, interleaved."""
    if is_tensor(pairs):
        torch = library(pairs)
        return torch.view_as_complex(pairs.unflatten(-1, (-1, 2)).clone(memory_format=torch.contiguous_format))
    return np.ascontiguousarray(pairs, float).view(complex)


def as_pairs(values: Any) -> Any:
    """The inverse of `as_complex`."""
    if is_tensor(values):
        return library(values).view_as_real(values.resolve_conj()).flatten(-2)
    return np.ascontiguousarray(values, complex).view(float)


def squared(z: Any) -> Any:
    """|z|^2. A tensor's gradient costs far less by way of the conjugate."""
    return (z * z.conj()).real if is_tensor(z) else z.real**2 + z.imag**2
