"""Lets one formula serve NumPy arrays and torch tensors, and imports torch only when it is first used."""

import functools
import importlib
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, TypeAlias

import numpy as np
from threadpoolctl import ThreadpoolController

Tensor: TypeAlias = Any


class _Torch:
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # tools that inspect a module ask for these
            raise AttributeError(name)
        return vars(self).setdefault(name, getattr(importlib.import_module("torch"), name))


torch: Any = _Torch()


def one_thread() -> AbstractContextManager[Any]:
    """For a `with` block in which torch runs on one thread, which is the quickest for small tensors.

    It sets OpenMP's limit, of which each Python thread has its own. `torch.set_num_threads` cannot be undone: it also
    turns off MKL's dynamic threading, after which a batched LU factorisation fails or hangs in the caller's code.
    """
    # The first such call in a thread also makes torch set that thread's limit, which it must not do inside the block.
    if torch.get_num_threads() == 1:
        return nullcontext()
    return _openmp().limit(limits=1)


@functools.cache
def _openmp() -> ThreadpoolController:
    """The OpenMP libraries that are loaded, torch's among them. Finding them takes milliseconds."""
    return ThreadpoolController().select(user_api="openmp")


@contextmanager
def working(gradient: bool) -> Iterator[None]:
    """For the general link: one thread, and gradients on or off whatever mode the caller has put torch in."""
    with one_thread(), torch.inference_mode(False), torch.set_grad_enabled(gradient):
        yield


def host(values: Any) -> Any:
    """A tensor as an array, without its gradient. Anything else is left as it is."""
    return values.detach().cpu().resolve_conj().resolve_neg().numpy() if is_tensor(values) else values


def precise(values: Any) -> Tensor:
    """An array or a tensor as a tensor of double precision on the CPU, with any gradient kept. None stays None."""
    if values is not None and not is_tensor(values):
        values = np.asarray(values).view()
        if not values.flags.writeable or min(values.strides, default=0) < 0:  # torch takes neither
            values = values.copy()
        values = torch.from_numpy(values)
    return None if values is None else values.to("cpu", torch.complex128 if values.is_complex() else torch.float64)


def is_tensor(values: Any) -> bool:
    """Whether `values` is a torch tensor."""
    return type(values) is not np.ndarray and isinstance(values, getattr(sys.modules.get("torch"), "Tensor", ()))


def library(values: Any) -> Any:
    """The module whose functions work on `values`."""
    return sys.modules["torch"] if is_tensor(values) else np


def like(values: Any, other: Any) -> Any:
    """An array or a tensor of double precision as the same kind as `other`. As an array it loses its gradient."""
    return precise(values) if is_tensor(other) else host(values)


def adjoint(matrices: Any) -> Any:
    """The conjugate transposes."""
    return matrices.conj().mT


def gradients_of(values: Tensor, inputs: list[Tensor], keep_graph: bool = False) -> list[Tensor]:
    """The gradients of the sum of `values` in the `inputs`, with zeros for those on which it does not depend."""
    found: Any = [None] * len(inputs)
    if values.requires_grad:
        found = torch.autograd.grad(values, inputs, torch.ones_like(values), create_graph=keep_graph, allow_unused=True)
    return [torch.zeros_like(own) if by is None else by for own, by in zip(inputs, found, strict=True)]


def as_complex(pairs: Any) -> Any:
    """(..., n) complex numbers from (..., 2 n) real and imaginary parts, interleaved."""
    if is_tensor(pairs):
        return torch.view_as_complex(pairs.unflatten(-1, (-1, 2)).clone(memory_format=torch.contiguous_format))
    return np.ascontiguousarray(pairs, float).view(complex)


def as_pairs(values: Any) -> Any:
    """The inverse of `as_complex`."""
    if is_tensor(values):
        return torch.view_as_real(values.resolve_conj()).flatten(-2)
    return np.ascontiguousarray(values, complex).view(float)


def summed(values: Any, axis: int = -1) -> Any:
    """The sum along a short axis. For many of them, a product is ten times as fast as a sum."""
    if isinstance(values, np.ndarray):
        if values.shape[axis] == 1:
            return values.squeeze(axis)
        return values.sum(axis) if values.size < 1024 else np.einsum("...i->...", np.moveaxis(values, axis, -1))
    if values.numel() < 1024:
        return values.sum(axis)
    return values.movedim(axis, -1) @ values.new_ones(values.shape[axis])


def squared(z: Any) -> Any:
    """|z|^2. A tensor's gradient costs far less by way of the conjugate."""
    return (z * z.conj()).real if is_tensor(z) else z.real**2 + z.imag**2
