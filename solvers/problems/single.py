"""What a method for one user is given, and the state that every method advances.

A method maximises the *quality* Q = sum over the antennas of |h_m|^2 / (rho |h_m|^2 + sigma2), with h = h_d + H x.
That is the SINR before the user's own distortion, and the SE is log2(1 + Q / (1 + rho_u Q)).
"""

from typing import NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.jit import inner, kernel
from risgym.links.base import BaseLink, se_cap
from risgym.links.kernels import abs2, antenna_weight, quality, scaled, se_from_quality
from risgym.links.single import optimal_precoder
from solvers.numerics.products import backward, forward
from solvers.numerics.table import Table, align, look_up, table_of

_FLAT = 0.1  # an amplitude that varies less than this hardly favours the peak phase
# An answer this near the cap is proved good enough. In bit/s/Hz per element, and at most 1e-3 in all: going on costs
# a small surface little.
SATURATED = 1e-6


def in_noise_units(link: BaseLink, part: slice) -> tuple[Array, Array]:
    """Copies of h_d (B, K M) and H (B, K M, N) at `part` of the flattened batch, over the noise amplitude."""
    rows = link.n_users * link.n_antennas
    scale = 1 / np.sqrt(link.sigma2.flat[part])[:, None]
    h_d = link.h_d.reshape(-1, rows)[part]
    H = link.H.reshape(-1, rows, link.n_elements)[part]
    return h_d * scale, (H.view(float) * scale[:, None]).view(complex)


class Problem(NamedTuple):
    """A batch of channels to one user. They are the link's own arrays: copying H would cost `ao` a third more."""

    h_d: Array  # (B, M) the direct path
    H: Array  # (B, M, N) the cascade through each element
    sigma2: Array  # (B,) noise power over transmit power
    rho: float  # rho_b (1 + rho_u)
    rho_u: float  # the user's distortion, as a share of the received power
    table: Table  # the element's reachable coefficients

    @classmethod
    def of(cls, link: BaseLink, part: slice = slice(None)) -> "Problem":
        """The channels at `part` of the link's flattened batch."""
        m = link.n_antennas
        n = link.n_elements
        h_d = link.h_d.reshape(-1, m)[part]
        H = link.H.reshape(-1, m, n)[part]
        h_d.flags.writeable = H.flags.writeable = False  # an unpickled link's are writable, and would compile again
        return cls(h_d, H, link.sigma2.flat[part], link.rho, link.rho_u, table_of(link.element))

    def enough(self) -> float:
        """The SE above which the cap proves that a method may stop."""
        _, M, N = self.H.shape
        return se_cap(M, self.rho, self.rho_u) - SATURATED * min(N, 1000)

    def se(self, k: Array) -> Array:
        """(B,) SE at table indices k (B, N)."""
        return self.se_of(self.table.points[k])

    def se_of(self, x: Array) -> Array:
        """(B,) SE at reflection coefficients x (B, N)."""
        return _measure(self, x)[0]

    def outcome(self, x: Array) -> tuple[Array, Array]:
        """SE (B,) and precoder (B, M) at reflection coefficients x (B, N)."""
        se, h = _measure(self, x)
        return se, optimal_precoder(h, self.rho, self.sigma2[:, None])

    def improve_default_start(self, k: Array) -> None:
        """Replace the peak phase in k (B, N) where the element is too nearly lossless to favour it."""
        if self.table.depth < _FLAT:
            _prefer_direct_alignment(self, k)


class State(NamedTuple):
    """A method's progress on a batch, updated in place. `k` holds the start at first and the answer at the end."""

    k: Array  # (B, N) table indices
    iterations: Array  # (B,)
    converged: Array  # (B,)
    trace: Array  # (B, T, N): row t is the answer after t iterations; T = 0 when no history is wanted

    @classmethod
    def at(cls, k: Array, trace_length: int = 0) -> "State":
        """A state that starts from indices `k`."""
        trace = np.empty((len(k), trace_length, k.shape[1]), np.int32)
        trace[:] = k[:, None]
        return cls(np.array(k, np.int64, order="C"), np.zeros(len(k), np.int64), np.zeros(len(k), bool), trace)


@inner
def record(state: State, b: int) -> None:
    """Count one iteration of channel b, and keep its present answer if a history is wanted."""
    state.iterations[b] += 1
    if state.trace.shape[1] > 0:
        for n in range(state.k.shape[1]):
            state.trace[b, state.iterations[b], n] = state.k[b, n]


@inner
def copy(source: Array, target: Array) -> None:
    """target[:] = source, which Numba is slow to compile."""
    for n in range(len(source)):
        target[n] = source[n]


@inner
def quality_of(problem: Problem, b: int, h: Array) -> float:
    """Q of channel b at the overall channel h."""
    return quality(h, problem.rho, problem.sigma2[b])


@inner
def evaluate(problem: Problem, b: int, k: Array, x: Array, h: Array) -> float:
    """Q of channel b at table indices k, leaving the coefficients in x and the overall channel in h."""
    look_up(problem.table, k, x)
    forward(problem.h_d[b], problem.H[b], x, h)
    return quality_of(problem, b, h)


@inner
def quality_gradient(h: Array, rho: float, sigma2: float, v: Array) -> float:
    """v <- the derivative of Q in conj(h), so that H^H v is that in conj(x). Returns the sensitivity, Re(v^H h).

    That is the change in Q per relative change in channel power. Tolerances are relative to it, since Q saturates.
    """
    total = 0.0
    for m in range(len(h)):
        weight = antenna_weight(abs2(h[m]), rho, sigma2)
        total += weight * abs2(h[m])
        v[m] = scaled(h[m], weight)
    return total


@kernel
def _measure(problem: Problem, x: Array) -> tuple[Array, Array]:
    se = np.empty(len(x))
    h = np.empty(problem.h_d.shape, np.complex128)
    for b in range(len(x)):
        forward(problem.h_d[b], problem.H[b], x[b], h[b])
        se[b] = se_from_quality(quality_of(problem, b, h[b]), problem.rho_u)
    return se, h


@kernel
def _prefer_direct_alignment(problem: Problem, k: Array) -> None:
    """Replace the starts k (B, N) by phases that add to the direct path, where those do better.

    A weak direct path gives only a small gradient in the phase that all elements share, so iterations are slow.
    """
    _, M, N = problem.H.shape
    x = np.empty(N, np.complex128)
    h = np.empty(M, np.complex128)
    aligned = np.empty(N, np.int64)
    for b in range(len(k)):
        copy(problem.h_d[b], h)
        backward(problem.H[b], h, x)
        copy(k[b], aligned)
        align(problem.table, x, aligned)
        if evaluate(problem, b, aligned, x, h) > evaluate(problem, b, k[b], x, h):
            copy(aligned, k[b])


@inner
def gram(H: Array, out: Array) -> None:
    """out (M, M) <- H H^H."""
    for i in range(len(H)):
        for j in range(i + 1):
            real = imag = 0.0
            for n in range(H.shape[1]):
                term = H[i, n] * H[j, n].conjugate()
                real += term.real
                imag += term.imag
            out[i, j] = complex(real, imag)
            out[j, i] = complex(real, -imag)
