"""Work on a link's batch in parts, on several threads."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numba

from risgym import Link, checks

T = TypeVar("T")
_ENTRIES_PER_PART = 2**17  # large enough to hide the Python overhead, small enough to stay in the cache


def require_link(link: object) -> None:
    """Refuse anything that is not a link."""
    if not isinstance(link, Link):
        raise ValueError(f"link must be a risgym.Link, such as env.unwrapped.link, got {type(link).__name__}")


def map_parts(work: Callable[[slice], T], link: Link, threads: int | None) -> list[T]:
    """`work` on consecutive slices of the flattened batch. The slices do not depend on `threads`."""
    threads = checks.integer(
        "threads", vars(numba.config)["NUMBA_NUM_THREADS"] if threads is None else threads, 1, 1024
    )
    count = math.prod(link.shape)
    size = max(1, min(_ENTRIES_PER_PART // (link.n_antennas * link.n_elements), math.ceil(count / 4)))
    parts = [slice(start, start + size) for start in range(0, max(count, 1), size)]
    if threads == 1 or len(parts) == 1:
        return [work(part) for part in parts]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, parts))
