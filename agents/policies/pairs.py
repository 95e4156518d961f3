"""Complex numbers as two real arrays. ONNX has no complex arithmetic, so the networks that it takes use these."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from risgym.envs.sensors.base import FEATURES
from risgym.tensors import is_tensor, library

_SMALLEST = 1e-37  # just above the smallest normal float32


@dataclass(slots=True)
class Pair:
    """The real and imaginary parts of complex numbers, as arrays or tensors of one shape.

    It adds to another pair, and multiplies with another pair or with real numbers on its right. A pair of tensors also
    multiplies by `@` with a constant complex NumPy matrix, on either side.
    """

    real: Any
    imag: Any

    __array_ufunc__ = None  # so that NumPy leaves `matrix @ pair` to this class

    @staticmethod
    def of(z: Any) -> "Pair":
        """Views of the parts of a complex array, a complex tensor or a pair."""
        return Pair(z.real, z.imag)

    @staticmethod
    def stack(pairs: Sequence["Pair"], axis: int) -> "Pair":
        """The `pairs` along a new axis."""
        stack = library(pairs[0].real).stack
        return Pair(stack([pair.real for pair in pairs], axis), stack([pair.imag for pair in pairs], axis))

    @staticmethod
    def concatenate(pairs: Sequence["Pair"], axis: int) -> "Pair":
        """The `pairs` along an axis that they have."""
        join = library(pairs[0].real).concatenate
        return Pair(join([pair.real for pair in pairs], axis), join([pair.imag for pair in pairs], axis))

    def map(self, function: Callable[[Any], Any]) -> "Pair":
        """`function` of each part."""
        return Pair(function(self.real), function(self.imag))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.real.shape

    def reshape(self, *shape: int) -> "Pair":
        return Pair(self.real.reshape(shape), self.imag.reshape(shape))

    def detach(self) -> "Pair":
        return Pair(self.real.detach(), self.imag.detach())

    def __getitem__(self, index: Any) -> "Pair":
        return Pair(self.real[index], self.imag[index])

    def __add__(self, other: "Pair") -> "Pair":
        return Pair(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Pair") -> "Pair":
        return Pair(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: Any) -> "Pair":
        if not isinstance(other, Pair):
            return Pair(self.real * other, self.imag * other)
        return Pair(
            _add_product(self.real * other.real, self.imag, other.imag, -1),
            _add_product(self.real * other.imag, self.imag, other.real, 1),
        )

    def __matmul__(self, matrix: np.ndarray) -> "Pair":
        as_real = self.real.new_tensor(np.block([[matrix.real, matrix.imag], [-matrix.imag, matrix.real]]))
        product = library(self.real).cat([self.real, self.imag], -1) @ as_real
        return Pair(*product.chunk(2, -1))

    def __rmatmul__(self, matrix: np.ndarray) -> "Pair":
        return (self.map(lambda part: part.mT) @ matrix.T).map(lambda part: part.mT)

    def conj(self) -> "Pair":
        return Pair(self.real, -self.imag)

    def dot(self, other: "Pair") -> Any:
        """Re(z conj(other)): the part of each number along `other`, if that has size 1."""
        return _add_product(self.real * other.real, self.imag, other.imag, 1)

    def cross(self, other: "Pair") -> Any:
        """Im(z conj(other)): the part of each number across `other`, if that has size 1."""
        return _add_product(self.imag * other.real, self.real, other.imag, -1)

    def angle(self) -> Any:
        """In radians, from -pi to pi."""
        return library(self.real).arctan2(self.imag, self.real)

    def unit(self) -> "Pair":
        """z / |z|, and 0 at 0."""
        scale = (abs(self.real) + abs(self.imag)).clip(min=_SMALLEST)
        scaled = self * (1 / scale)  # since the square of a faint gradient would underflow
        return scaled * scaled.dot(scaled).clip(min=_SMALLEST) ** -0.5


def _add_product(total: Any, a: Any, b: Any, sign: int) -> Any:
    """total + sign a b, which torch does in one pass."""
    if is_tensor(total):
        return total.addcmul(a, b, value=sign)
    return total + a * b if sign > 0 else total - a * b


def feature_pair(observation: Any, first: int) -> Pair:
    """(B, N) the numbers whose parts stand at `first` and after it among each element's `FEATURES` observed values."""
    return Pair(observation[:, first::FEATURES], observation[:, first + 1 :: FEATURES])
