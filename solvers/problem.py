"""What a method for one user is given, and the state that every method advances."""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from risgym.checks import Array
from risgym.jit import kernel
from risgym.links.base import BaseLink
from risgym.links.kernels import abs2, adjoint, antenna_weight, combine, measure, quality
from risgym.links.single import optimal_precoder
from solvers.table import Table, direction_bin, look_up, table_of

_FLAT = 0.1  # an amplitude that varies less than this hardly favours the peak phase


def in_noise_units(link: BaseLink, part: slice) -> tuple[Array, Array]:
    """h_d (B, K M) and H (B, K M, N) at `part` of the flattened batch, over the noise amplitude."""
    rows, scale = link.n_users * link.n_antennas, 1 / np.sqrt(link.sigma2.flat[part])[:, None]
    h_d, H = link.h_d.reshape(-1, rows)[part], link.H.reshape(-1, rows, link.n_elements)[part]
    return h_d * scale, (H.view(float) * scale[:, None]).view(complex)


class Problem(NamedTuple):
    """A batch of channels in units of the noise amplitude, so that sigma^2 = 1 and nothing depends on scale."""

    h_d: Array  # (B, M)
    H: Array  # (B, M, N)
    rho: float
    rho_u: float
    table: Table

    @classmethod
    def of(cls, link: BaseLink, part: slice = slice(None)) -> "Problem":
        """The channels at `part` of the link's flattened batch."""
        return cls(*in_noise_units(link, part), link.rho, link.rho_u, table_of(link.element))

    def se(self, k: Array) -> Array:
        """(B,) SE at table indices k (B, N)."""
        return self.se_of(self.table.points[k])

    def se_of(self, x: Array) -> Array:
        """(B,) SE at reflection coefficients x (B, N)."""
        return measure(self.h_d, self.H, x, self.rho, self.rho_u, np.ones(len(x)))[0]

    def outcome(self, x: Array) -> tuple[Array, Array]:
        """SE (B,) and precoder (B, M) at reflection coefficients x (B, N)."""
        se, h = measure(self.h_d, self.H, x, self.rho, self.rho_u, np.ones(len(x)))
        return se, optimal_precoder(h, self.rho, 1.0)

    def improve_default_start(self, k: Array) -> None:
        """Replace the peak phase in k (B, N) where the element is too nearly lossless to favour it."""
        if self.table.depth < _FLAT:
            prefer_direct_alignment(self, k)


class State(NamedTuple):
    """A method's progress on a batch, updated in place. `k` holds the start at first and the answer at the end."""

    k: Array  # (B, N) table indices
    iterations: Array  # (B,)
    converged: Array  # (B,)
    trace: Array  # (B, T, N): row t is the answer after t iterations; T = 0 when no history is wanted

    @classmethod
    def at(cls, k: Array, trace_length: int = 0) -> "State":
        """A state that starts from indices `k`."""
        trace = np.repeat(k[:, None].astype(np.int32), trace_length, axis=1)
        return cls(np.array(k, np.int64, order="C"), np.zeros(len(k), np.int64), np.zeros(len(k), bool), trace)


@register_jitable
def record(state: State, b: int) -> None:
    """Count one iteration of channel b, and keep its present answer if a history is wanted."""
    state.iterations[b] += 1
    if state.trace.shape[1]:
        copy(state.k[b], state.trace[b, state.iterations[b]])


@kernel
def evaluate(problem: Problem, b: int, k: Array, x: Array, h: Array) -> float:
    """Q of channel b at table indices k, leaving the coefficients in x and the overall channel in h."""
    look_up(problem.table, k, x)
    combine(problem.h_d[b], problem.H[b], x, h)
    return quality(h, problem.rho, 1.0)


@kernel
def prefer_direct_alignment(problem: Problem, k: Array) -> None:
    """Replace the starts k (B, N) by phases that add to the direct path, where those do better.

    A weak direct path pulls only gently on the phase that all elements share, so iterations are slow to find it.
    """
    _, M, N = problem.H.shape
    x, h, aligned = np.empty(N, np.complex128), np.empty(M, np.complex128), np.empty(N, np.int64)
    for b in range(len(k)):
        adjoint(problem.H[b], problem.h_d[b], x)
        for n in range(N):
            aligned[n] = problem.table.support[direction_bin(x[n])] if x[n] != 0 else k[b, n]
        if evaluate(problem, b, aligned, x, h) > evaluate(problem, b, k[b], x, h):
            copy(aligned, k[b])


@register_jitable
def copy(source: Array, target: Array) -> None:
    """target[:] = source, which Numba is slow to compile."""
    for n in range(len(source)):
        target[n] = source[n]


@kernel
def sensitivity(h: Array, rho: float) -> float:
    """The change in Q per relative change in channel power. Tolerances are relative to it, since Q saturates."""
    total = 0.0
    for m in range(len(h)):
        total += antenna_weight(abs2(h[m]), rho, 1.0) * abs2(h[m])
    return total


@kernel
def gram(H: Array) -> Array:
    """H H^H, (M, M)."""
    out = np.empty((len(H), len(H)), np.complex128)
    for i in range(len(H)):
        for j in range(i + 1):
            total = 0j
            for n in range(H.shape[1]):
                total += H[i, n] * H[j, n].conjugate()
            out[i, j], out[j, i] = total, total.conjugate()
    return out
