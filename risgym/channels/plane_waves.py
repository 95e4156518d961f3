"""An even grid of plane waves across an array. It serves arrays and tensors."""

import math
from typing import Any

import numpy as np

from risgym.tensors import is_tensor


class PlaneWaves:
    """Wave (p, q) is b = exp(-2j pi (p r / P + q c / Q)) at row r and column c. Both are numbered row by row.

    Args:
        surface: The array's rows and columns, N in all.
        oversampling: The waves for each element along a side.

    Attributes:
        shape: (P, Q), whose product is `count`.
    """

    def __init__(self, surface: tuple[int, int], oversampling: int) -> None:
        self.surface, self.shape = surface, tuple(oversampling * side if side > 1 else 1 for side in surface)
        self.count = math.prod(self.shape)
        self._up, self._along = (np.fft.fft(np.eye(side), n) for side, n in zip(surface, self.shape, strict=True))

    def rows(self, chosen: Any = slice(None)) -> Any:
        """(chosen, N) the waves themselves."""
        p, q = np.unravel_index(np.arange(self.count)[chosen], self.shape)
        return (self._up.T[p, :, None] * self._along.T[q, None]).reshape(len(p), -1)

    def responses(self, v: Any) -> Any:
        """(..., count) b . v for each wave, with v (..., N): the zero-padded Fourier transform."""
        return _two_sided(self._up.T, v, self._along)

    def combine(self, weights: Any) -> Any:
        """(..., N) the sum of the waves b, times `weights` (..., count)."""
        return _two_sided(self._up, weights, self._along.T)

    def spectrum(self, v: Any) -> Any:
        """`responses`, scaled so that values of unit power give bins of unit power."""
        return _two_sided(self._up.T / math.sqrt(math.prod(self.surface)), v, self._along)

    def waves(self, amplitudes: Any) -> Any:
        """(..., N) the sum of the waves b*, each of which is a peak in its own bin of the `spectrum`."""
        return _two_sided(self._up.conj(), amplitudes, self._along.T.conj())


def _two_sided(left: Any, values: Any, right: Any) -> Any:
    """left V right, for the matrices V that lie row by row in the last axis of `values`, in their own precision.

    `values` is an array, a tensor, or an object that multiplies with complex arrays, such as a network's real pairs.
    """
    if is_tensor(values):
        left, right = values.new_tensor(left), values.new_tensor(right)
    elif isinstance(values, np.ndarray):
        left, right = (side.astype(np.result_type(values, np.complex64), copy=False) for side in (left, right))
    half = (values.reshape(-1, len(right)) @ right).reshape(-1, left.shape[1], right.shape[1])
    return (left @ half).reshape(*values.shape[:-1], -1)
