"""Each user's own setting of the surface, for the time slot in which it alone is served."""

from typing import NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.elements.base import Element
from risgym.jit import allocating, inner, kernel
from risgym.links.kernels import combine, gradient

ROUNDS = 6
_DIRECTIONS = 512  # that a gradient is rounded to


class Alignment(NamedTuple):
    """For each of the directions in which an element's gradient may point, the setting that goes farthest that way."""

    phases: Array
    coefficients: Array
    centre: complex  # the mean of the coefficients, and never quite 0

    @classmethod
    def of(cls, element: Element) -> "Alignment":
        """The table of an element, in the order of `_direction`."""
        corners = np.array([1, 1j, -1, -1j, 1])
        directions = np.interp((np.arange(_DIRECTIONS) + 0.5) * 4 / _DIRECTIONS, np.arange(5), corners)
        phases = element.nearest(element.grid(2 * _DIRECTIONS))
        coefficients = element.coefficient(phases)
        best = (directions.conj()[:, None] * coefficients).real.argmax(axis=1)
        return cls(phases[best], coefficients[best], complex(coefficients[best].mean()) + 1e-9)

    def phases_along(self, gradients: Array) -> Array:
        """The phase for each of the complex `gradients`."""
        return self.phases[_directions(gradients.ravel())].reshape(gradients.shape)


@inner
def _direction(g: complex) -> int:
    """The number of g's direction, counted evenly round the square |Re| + |Im| = 1, which needs no arctangent."""
    size = abs(g.real) + abs(g.imag)
    along = g.real / size if size > 0 else 1.0
    quarters = 1 - along if g.imag >= 0 else 3 + along
    return min(int(quarters * (_DIRECTIONS / 4)), _DIRECTIONS - 1)


@kernel
def _directions(gradients: Array) -> Array:
    numbers = np.empty(len(gradients), np.int32)
    for n in range(len(gradients)):
        numbers[n] = _direction(gradients[n])
    return numbers


@allocating
def _align(
    h_d: Array, H: Array, table: Array, centre: complex, rho: float, sigma2: float, picks: Array, x: Array
) -> None:
    """picks, x (N,) <- one user's setting, by rounds that align each element with the gradient.

    They start from the part of the channel that no setting can turn: the direct path, and the `centre` of the element's
    curve. If H has rank 1 and the curve is a circle, the first round is then optimal.
    """
    M, N = H.shape
    h, g = np.empty(M, np.complex128), np.empty(N, np.complex128)
    for n in range(N):
        x[n] = centre
    for _ in range(ROUNDS):
        combine(h_d, H, x, h)
        gradient(H, h, rho, sigma2, g)
        for n in range(N):
            picks[n] = _direction(g[n])
        for n in range(N):
            x[n] = table[picks[n]]


@kernel
def aligned(
    h_d: Array, H: Array, table: Array, centre: complex, rho: float, sigma2: Array, n_surfaces: int
) -> tuple[Array, Array]:
    """For h_d (B, K, M), H (B, K, M, N) and an `Alignment`'s table, each user's setting and what it gives.

    Returns:
        The settings (B, K, N) as indices into the table, and the paths (B, K, 1 + surfaces, M) whose sum is the overall
        channel: first the direct one, and then each surface's.
    """
    B, K, M, N = H.shape
    each = N // n_surfaces
    picks = np.empty((B, K, N), np.int32)
    paths = np.empty((B, K, 1 + n_surfaces, M), np.complex128)
    x = np.empty(N, np.complex128)
    for b in range(B):
        for k in range(K):
            _align(h_d[b, k], H[b, k], table, centre, rho, sigma2[b], picks[b, k], x)
            for m in range(M):
                paths[b, k, 0, m] = h_d[b, k, m]
                for q in range(n_surfaces):
                    row, setting = H[b, k, m, q * each :], x[q * each :]
                    total = 0j
                    for n in range(each):
                        total += row[n] * setting[n]
                    paths[b, k, 1 + q, m] = total
    return picks, paths
