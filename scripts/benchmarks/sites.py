"""What a reset costs at a ray-traced site, beside a Rician one."""

from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym

from risgym import load_site
from risgym_scripts.benchmarks.racing import peak_mib, race
from risgym_scripts.benchmarks.registry import Rows

CASES = [(1, 4, 256), (64, 4, 256), (1, 10, 36), (64, 10, 36), (1, 4, 4096)]  # envs, antennas and elements
_RESETS = 10


def measure(seed: int, quick: bool) -> Rows:
    """Resets of Site-v0 at its square and with Rician channels, beside the memory that all its channels would take."""
    places = len(load_site("square"))
    for envs, antennas, elements in CASES[:1] if quick else CASES:
        make = partial(_resetter, envs, seed, n_antennas=antennas, n_elements=elements)
        results = race({"site": make(), "rician": make(site=None)}, 1 if quick else 15)
        site, rician = (1e6 * seconds / (_RESETS * envs) for seconds, _ in results.values())
        times = {"us_at_the_site": site, "us_rician": rician, "ratio": site / rician}
        memory = {"peak_mib": peak_mib(make), "all_places_mib": 16 * places * antennas * elements / 2**20}
        yield {"envs": envs, "antennas": antennas, "elements": elements, **times, **memory}


def _resetter(envs: int, seed: int, **options: Any) -> Callable[[], None]:
    env: Any = gym.make("risgym/Site-v0", **options) if envs == 1 else gym.make_vec("risgym/Site-v0", envs, **options)
    env.reset(seed=seed)

    def run() -> None:
        for _ in range(_RESETS):
            env.reset()

    return run
