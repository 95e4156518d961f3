"""Settings that ignore the channel."""

import numpy as np

from risgym.angles import wrap
from risgym.checks import Array
from risgym.links.base import BaseLink
from solvers.methods.base import Rule


def _peak(link: BaseLink, seed: int) -> Array:
    return np.full((*link.shape, link.n_elements), link.element.peak_phase)


def _random(link: BaseLink, seed: int) -> Array:
    """Uniform over the element's states, or over the phases that it reaches."""
    rng, element, shape = np.random.default_rng(seed), link.element, (*link.shape, link.n_elements)
    if element.states is not None:
        return rng.choice(element.states, shape)
    return wrap(rng.uniform(*(element.arc or (-np.pi, np.pi)), shape))


PEAK = Rule(_peak)
RANDOM = Rule(_random)
