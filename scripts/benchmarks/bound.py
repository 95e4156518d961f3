"""The certified bound: what it costs, and what it proves."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import risgym
import solvers
from risgym_scripts.benchmarks import peers
from risgym_scripts.benchmarks.racing import one_by_one, race
from risgym_scripts.benchmarks.registry import Rows

PROVED = 1e-4  # bit/s/Hz
_LARGE: dict[str, Any] = {"n_elements": 256, "snr_db": -27}  # as far from the cap as the default size
QUICK_CASES: dict[str, dict[str, Any]] = {"default": {}, "Rayleigh": {"rician_factor": 0}, "2 bits": {"bits": 2}}
CASES: dict[str, dict[str, Any]] = QUICK_CASES | {
    "1 bit": {"bits": 1},
    "3 bits": {"bits": 3},
    "circuit": {"element": "circuit"},
    "N = 256": _LARGE,
    "N = 256, 1 bit": _LARGE | {"bits": 1},
    "N = 256, 2 bits": _LARGE | {"bits": 2},
}


def measure(seed: int, quick: bool) -> Rows:
    """The certified bound: time per channel, its height over `best`, and the share proved optimal to 1e-4.

    The speed-up is over L-BFGS-B, which finds a local optimum of the same channels with the practical element.
    """
    for name, options in (QUICK_CASES if quick else CASES).items():
        link = risgym.draw_links(2 if quick else 40 if "n_elements" in options else 200, seed=seed, **options)
        peer = one_by_one(peers.lbfgs, replace(link, element=risgym.PracticalElement()))
        solvers.upper_bound(link[:2])
        results = race({"bound": partial(solvers.upper_bound, link, threads=1), "peer": peer}, 1 if quick else 2)
        seconds, bound = results["bound"]
        gaps = bound - solvers.solve(link, "best", threads=1).se
        yield {
            "channels": name,
            "ms": 1e3 * seconds / len(gaps),
            "speedup": results["peer"][0] / seconds,
            "se_gap_mean": float(gaps.mean()),
            "se_gap_largest": float(gaps.max()),
            "share_proved": float(np.mean(gaps <= PROVED)),
        }
