"""The channels of ddpg.toml: 8 antennas, elements and users, Rayleigh fading on both hops and no direct path."""

import numpy as np

from risgym.checks import Array


def fresh(rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """h_d, G and h_r, new for each episode."""
    G, h_r = rng.normal(size=(2, 8, 8, 2)) @ np.array([1, 1j]) / np.sqrt(2)
    return np.zeros((8, 8)), G, h_r


def fixed(rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """One of them, the same in every episode."""
    return fresh(np.random.default_rng(0))
