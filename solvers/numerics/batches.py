"""Work on a link's batch in parts, on several threads."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from typing import TypeVar, cast

import numba

from risgym import Link, System, checks
from risgym.links.base import BaseLink
from risgym.links.multi import MultiUserLink

T = TypeVar("T")
Progress = Callable[[str, int, int], None]  # is given a label, how much is done, and the total
_ENTRIES_PER_PART = 2**17  # large enough to hide the Python overhead, small enough to stay in the cache


def require_link(link: object) -> None:
    """Refuse anything that is not a link of some kind."""
    if not isinstance(link, BaseLink | System):
        raise ValueError(
            f"link must be a risgym.Link, MultiUserLink or System, such as env.unwrapped.link, got "
            f"{type(link).__name__}"
        )


def single_user(link: BaseLink) -> tuple[Link, float]:
    """The `Link` to the first user, and that user's weight."""
    return (link.user(0), link.weights[0]) if isinstance(link, MultiUserLink) else (cast(Link, link), 1.0)


def thread_count(threads: int | None) -> int:
    """`threads`, or by default one for each core that this process may use."""
    return checks.integer("threads", vars(numba.config)["NUMBA_NUM_THREADS"] if threads is None else threads, 1, 1024)


def map_parts(
    work: Callable[[slice], T], link: BaseLink, threads: int | None, progress: Progress | None = None
) -> list[T]:
    """`work` on consecutive slices of the flattened batch. A channel's result must not depend on its slice."""
    threads = thread_count(threads)
    count, entries = math.prod(link.shape), link.n_users * link.n_antennas * link.n_elements
    size = max(1, min(_ENTRIES_PER_PART // entries, math.ceil(count / (2 * threads if threads > 1 else 1))))
    parts = [slice(start, start + size) for start in range(0, max(count, 1), size)]
    return in_threads(work, parts, threads, count, progress)


def in_threads(
    work: Callable[[slice], T], parts: list[slice], threads: int | None, count: int, progress: Progress | None
) -> list[T]:
    """`work` on each of the `parts` of `count` channels."""
    results, threads = [], min(thread_count(threads), len(parts))
    with ThreadPoolExecutor(threads) if threads > 1 else nullcontext() as pool:
        answers = pool.map(work, parts) if pool else map(work, parts)
        try:
            for part in [*parts, None]:
                if progress:
                    progress("solving", part.start if part else count, count)
                if part:
                    results.append(next(answers))
        finally:
            if pool:
                pool.shutdown(cancel_futures=True)
    return results
