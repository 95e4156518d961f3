"""The link's formulas, and the compiled loops over them that environments and solvers share.

The scalar formulas are plain functions: `Link` calls them on arrays and the kernels on numbers.
"""

from typing import Any

import numpy as np

from risgym.checks import Array
from risgym.jit import allocating, inner, kernel


@inner
def abs2(z: Any) -> Any:
    """|z|^2, without the square root."""
    return z.real * z.real + z.imag * z.imag


@inner
def scaled(z: complex, factor: float) -> complex:
    """z times a real number, at half the cost of the complex product that Numba would make of it."""
    return complex(z.real * factor, z.imag * factor)


@inner
def antenna_quality(a: Any, rho: float, sigma2: Any) -> Any:
    """One antenna's term of Q, given its channel power a = |h_m|^2."""
    return a / (rho * a + sigma2)


@inner
def antenna_weight(a: Any, rho: float, sigma2: Any) -> Any:
    """w_m, the derivative of `antenna_quality` in a."""
    xi = rho * a + sigma2
    return sigma2 / (xi * xi)


@inner
def se_from_quality(q: Any, rho_u: float) -> Any:
    """SE in bit/s/Hz, which rises with Q."""
    return np.log1p(q / (1 + rho_u * q)) / np.log(2.0)


@inner
def se_slope(q: Any, rho_u: float) -> Any:
    """The derivative of `se_from_quality` in Q."""
    return 1 / ((1 + (1 + rho_u) * q) * (1 + rho_u * q) * np.log(2.0))


@inner
def combine(h_d: Array, H: Array, x: Array, h: Array) -> None:
    """h <- h_d + H x for one channel."""
    for m in range(H.shape[0]):
        real, imag = h_d[m].real, h_d[m].imag  # two real sums vectorise; one complex sum does not
        for n in range(H.shape[1]):
            term = H[m, n] * x[n]
            real += term.real
            imag += term.imag
        h[m] = complex(real, imag)


@inner
def adjoint(H: Array, v: Array, out: Array) -> None:
    """out <- H^H v for one channel."""
    for n in range(H.shape[1]):
        out[n] = 0
    for m in range(H.shape[0]):
        factor = v[m]
        for n in range(H.shape[1]):
            out[n] += H[m, n].conjugate() * factor


@inner
def quality(h: Array, rho: float, sigma2: float) -> float:
    """Q of one overall channel."""
    q = 0.0
    for m in range(len(h)):
        q += antenna_quality(abs2(h[m]), rho, sigma2)
    return q


@allocating
def gradient(H: Array, h: Array, rho: float, sigma2: float, g: Array) -> None:
    """g <- H^H (w h), the derivative of Q in conj(x): Q(x + dx) = Q(x) + 2 Re(g^H dx) + ..."""
    weighted = np.empty(len(h), np.complex128)
    for m in range(len(h)):
        weighted[m] = antenna_weight(abs2(h[m]), rho, sigma2) * h[m]
    adjoint(H, weighted, g)


@kernel
def measure(h_d: Array, H: Array, x: Array, rho: float, rho_u: float, sigma2: Array) -> tuple[Array, Array]:
    """SE (B,) and overall channel h (B, M) of h_d (B, M) and H (B, M, N) with reflection coefficients x (B, N)."""
    se, h = np.empty(len(H)), np.empty(h_d.shape, np.complex128)
    for b in range(len(H)):
        combine(h_d[b], H[b], x[b], h[b])
        se[b] = se_from_quality(quality(h[b], rho, sigma2[b]), rho_u)
    return se, h
