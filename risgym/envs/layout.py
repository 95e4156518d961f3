"""The named parts of a flat vector, such as an action or an observation."""

from typing import Any

import numpy as np

from risgym.tensors import is_tensor, library


class Layout:
    """Consecutive named slices of the last axis of an array or a tensor.

    Args:
        sizes: The length of each part, in order. A part of length 0 is left out.

    Attributes:
        slices: Where each part lies.
        size: The length of the whole vector.
    """

    def __init__(self, sizes: dict[str, int]) -> None:
        self.slices: dict[str, slice] = {}
        self.size = 0
        for name, size in sizes.items():
            if size > 0:
                self.slices[name] = slice(self.size, self.size + size)
                self.size += size
        self._sole_part = next(iter(self.slices)) if len(self.slices) == 1 else None

    def __contains__(self, name: str) -> bool:
        return name in self.slices

    def split(self, vectors: Any) -> dict[str, Any]:
        """Views of each part of `vectors` (..., size), by name."""
        if self._sole_part:
            return {self._sole_part: vectors}
        return {name: vectors[..., where] for name, where in self.slices.items()}

    def join(self, parts: dict[str, Any]) -> Any:
        """The inverse of `split`. Arrays take the dtype of the first part."""
        if self._sole_part:
            return parts[self._sole_part]
        ordered = [parts[name] for name in self.slices]
        first = ordered[0]
        if is_tensor(first):
            return library(first).cat(ordered, -1)
        return np.concatenate(ordered, -1, dtype=first.dtype, casting="unsafe")
