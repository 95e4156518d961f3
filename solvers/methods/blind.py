"""Settings that ignore the channel."""

import numpy as np

from risgym import Element
from risgym.angles import wrap
from risgym.checks import Array
from solvers.methods.base import Fixed


def _peak(element: Element, shape: tuple[int, ...], seed: int) -> Array:
    return np.full(shape, element.peak_phase)


def _random(element: Element, shape: tuple[int, ...], seed: int) -> Array:
    """Uniform over the element's states, or over the phases that it reaches."""
    rng = np.random.default_rng(seed)
    if element.states is not None:
        return rng.choice(element.states, shape)
    return wrap(rng.uniform(*(element.arc or (-np.pi, np.pi)), shape))


PEAK = Fixed(_peak)
RANDOM = Fixed(_random)
