"""The process's global random generators, from which Stable-Baselines3 and torch's layers draw."""

import random
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch


@contextmanager
def borrowed_generators() -> Iterator[None]:
    """Whatever is seeded or drawn in this block, the caller's random streams go on afterwards where they were."""
    python_state = random.getstate()
    numpy_state = np.random.get_state(legacy=False)  # noqa: NPY002
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002


def seed_generators(seed: int) -> None:
    """Seed Python's, NumPy's and torch's generator. Unlike `torch.manual_seed`, this leaves those of GPUs alone."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    torch.default_generator.manual_seed(seed)
