"""One entry point for every method, and their registry."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from risgym import System, checks
from risgym.links.base import BaseLink, require_plain
from risgym.links.multi import MultiUserLink
from solvers.methods.ao import AO, IDEAL
from solvers.methods.ascent import ASCENT, BEST_FOR_SYSTEMS, Ascent
from solvers.methods.base import Fixed, Method, Request, Solution
from solvers.methods.best import BEST
from solvers.methods.best_users import BEST_FOR_USERS
from solvers.methods.blind import PEAK, RANDOM
from solvers.methods.fp import FP
from solvers.methods.joint import JOINT
from solvers.methods.mm import MM
from solvers.methods.pga import PGA
from solvers.methods.wmmse import WMMSE
from solvers.numerics.batches import Progress, require_link

# A name runs the first of its methods that serves the kind of link.
_REGISTRY: dict[str, list[Method | Fixed | Ascent]] = {
    "fp": [FP],
    "ao": [AO],
    "best": [BEST, BEST_FOR_USERS, BEST_FOR_SYSTEMS],
    "pga": [PGA],
    "mm": [MM],
    "ideal": [IDEAL],
    "peak": [PEAK],
    "random": [RANDOM],
    "joint": [JOINT],
    "wmmse": [WMMSE],
    "ascent": [ASCENT],
}
METHODS = tuple(_REGISTRY)


def methods_for(kind: str) -> tuple[str, ...]:
    """The names in `METHODS` that serve this kind of link."""
    return tuple(name for name, methods in _REGISTRY.items() if any(kind in method.kinds for method in methods))


def require_fit(method: str, kind: str) -> str:
    """Return `method` if it is one of `METHODS` and serves this kind of link."""
    if checks.choice("solver", method, METHODS) not in (fitting := methods_for(kind)):
        own = " or ".join(_REGISTRY[method][0].kinds)
        raise ValueError(
            f"the solver {method!r} is for {own} and the sum rate; for {kind} choose from {', '.join(fitting)}"
        )
    return method


def solve(
    link: BaseLink | System,
    method: str = "fp",
    *,
    seed: int = 0,
    start: ArrayLike | None = None,
    history: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Solution:
    """Choose phases for every channel of `link`.

    Args:
        link: A `Link`, a `MultiUserLink` or a `System`; one channel or a batch.
        method: One of `METHODS`. Every link has "ascent", "best", "peak" and "random"; several users add "joint" and
            "wmmse".
        seed: Used by "random" and "best"; the other methods are deterministic.
        start: (..., N) or (N,) phases in radians to begin from. Only "mm" and "ideal" can end below them. By default
            the peak phase, or for one user and a nearly lossless element, alignment with the direct path.
        history: Also return the SE after each iteration.
        threads: Threads over the batch; by default every core, or NUMBA_NUM_THREADS. Results do not depend on it.
        progress: Called with a label, the channels done and the total.
    """
    require_link(link)
    chosen = next(entry for entry in _REGISTRY[require_fit(method, link.kind)] if link.kind in entry.kinds)
    if not isinstance(chosen, Fixed):  # which asks the link itself for its value
        require_plain(link)
    request = Request(method, checks.integer("seed", seed), start, history, threads, progress)
    if isinstance(link, MultiUserLink) and link.n_users == 1:
        return _as_one_of_several(chosen.solve(link.user(0), request), link.weights[0])
    return chosen.solve(link, request)  # type: ignore[arg-type]  # it was chosen for this kind of link


def _as_one_of_several(solution: Solution, weight: float) -> Solution:
    """A `Link`'s solution with the weight and the user axis of a `MultiUserLink`."""
    history = None if solution.history is None else weight * solution.history
    return replace(
        solution, se=weight * solution.se, history=history, precoder=np.asarray(solution.precoder)[..., None]
    )
