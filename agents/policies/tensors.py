"""What acting and training share in their use of torch."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from risgym.checks import Array

OBSERVATION_CLIP = 10.0  # of a normalised observation, in standard deviations


@contextmanager
def one_thread() -> Iterator[None]:
    """Run torch on one thread: quickest for these small networks, and the same on any number of cores."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def section(tensors: dict[str, Array], prefix: str) -> dict[str, torch.Tensor]:
    """The tensors stored under `prefix/`, by the rest of their names."""
    return {
        name.removeprefix(f"{prefix}/"): torch.tensor(v) for name, v in tensors.items() if name.startswith(f"{prefix}/")
    }
