"""A certified upper bound on the SE of any reachable phases. docs/bound.md derives it.

Q is concave in the antennas' powers, so its tangent at a reference point lies above it and leaves
|c + B x|^2 to bound. For any z, and any d with diag(d) >= B^H B, that splits over the elements:

    |c + B x|^2 <= |c + B z|^2 + sum_n max_y [2 Re(conj(g_n) (y - z_n)) + d_n |y - z_n|^2],   g = B^H (c + B z)

Every (z, d) gives a valid bound. The search for a good pair may therefore be as rough as it likes; only the
last evaluation, `_certify` over the `_enclosure`, has to be rigorous.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from risgym import Element, Link
from risgym.checks import Array
from risgym.jit import kernel
from risgym.links.kernels import abs2, antenna_quality, antenna_weight, se_from_quality
from solvers.batches import require_link
from solvers.dispatch import solve
from solvers.problem import Problem

_SEARCH_POINTS = 256
_ENCLOSURE_SECTORS = 32_768
_GOOD_ENOUGH = 3e-4  # bit/s/Hz above the reference, at which the search stops
_STAGES = ((1e-2, 50), (1e-3, 50), (1e-4, 50))  # temperature of the softened maximum, and L-BFGS iterations
_ROUNDING = 1e-12


def upper_bound(link: Link, theta: ArrayLike | None = None) -> Array:
    """(...) an SE in bit/s/Hz that no phases can exceed on each channel of `link`.

    The bound holds for any reference phases `theta` (..., N), and is tight when they are near the optimum.
    By default they are those of the "best" solver.
    """
    require_link(link)
    theta = solve(link, "best").theta if theta is None else theta
    if link.channel(theta).shape != link.h_d.shape:
        raise ValueError(f"theta must have shape {(*link.shape, link.n_elements)}, got {np.shape(theta)}")
    x = np.broadcast_to(link.element.coefficient(theta), (*link.shape, link.n_elements)).reshape(-1, link.n_elements)
    with threadpool_limits(1):  # the matrices are small, and the result must not depend on BLAS threads
        bounds = [_bound(Problem.of(link, slice(i, i + 1)), link.element, x[i]) for i in range(len(x))]
    return np.minimum(np.reshape(bounds, link.shape) * (1 + _ROUNDING), link.cap)


def _bound(problem: Problem, element: Element, x: Array) -> float:
    h_d, H = problem.h_d[0], problem.H[0]
    power = abs2(h_d + H @ x)
    w, q = antenna_weight(power, problem.rho, 1.0), antenna_quality(power, problem.rho, 1.0).sum()
    B, c = np.sqrt(w)[:, None] * H, np.sqrt(w) * h_d
    live = abs2(B).sum(axis=0) > 0
    reached = float(se_from_quality(q, problem.rho_u))
    if not live.any():
        return reached
    unit = max(w @ power, abs2(B).sum()) / live.sum()  # about one element's share of the objective
    B, c, z = B[:, live] / math.sqrt(unit), c / math.sqrt(unit), x[live]

    def bound_over(points: Array, parameters: Array) -> float:
        excess = max(unit * _certify(B, c, *_unpack(parameters), points) - w @ power, 0.0)
        return float(se_from_quality(q + excess, problem.rho_u))

    fine = _planes(problem.table.points)
    coarse = fine[:, np.unique(np.linspace(0, fine.shape[1] - 1, _SEARCH_POINTS).round().astype(int))].copy()
    d = _free_curvature(B.conj().T @ (c + B @ z), z, coarse, abs2(B).sum(axis=0))
    best = parameters = np.concatenate([z.view(float), np.log(d)])
    estimate = bound_over(fine, best)
    for temperature, iterations in _STAGES:
        if estimate - reached <= _GOOD_ENOUGH:
            break
        parameters = _descend(parameters, B, c, coarse, temperature, iterations)
        if (value := bound_over(fine, parameters)) < estimate:
            estimate, best = value, parameters
    return bound_over(_enclosure(element), best)


def _certify(B: Array, c: Array, z: Array, d: Array, points: Array) -> float:
    """The inequality's right-hand side with y over `points`, and d rescaled so that diag(d) >= B^H B."""
    d = d * np.linalg.eigvalsh((B / d) @ B.conj().T)[-1] * (1 + _ROUNDING)
    residual = c + B @ z
    return float(abs2(residual).sum() + _sum_of_maxima(B.conj().T @ residual, z, d, points))


@lru_cache(maxsize=8)
def _enclosure(element: Element) -> Array:
    """Points whose convex hull holds every reachable coefficient. A convex function peaks at one of them.

    The amplitude is monotone between neighbours of the grid, so that piece of a curve lies in a sector of an
    annulus, and the sector lies in the trapezoid with its outer corners at radius high / cos(width / 2).
    """
    phases = element.grid(_ENCLOSURE_SECTORS)
    if element.states is not None:
        return _planes(element.coefficient(phases))
    amplitude = element.amplitude(phases)
    around = np.stack([np.roll(amplitude, shift) for shift in (-1, 0, 1)])
    if element.arc:
        around[0, -1], around[2, 0] = amplitude[-1], amplitude[0]
    radii = np.stack([around.min(axis=0), around.max(axis=0) / math.cos(np.pi / _ENCLOSURE_SECTORS)])
    return _planes((radii * np.exp(1j * phases)).ravel())


def _planes(points: Array) -> Array:
    return np.stack([points.real, points.imag])


@kernel
def _terms(g: complex, z: complex, d: float, points: Array, out: Array) -> float:
    """out[k] <- 2 Re(conj(g) (y_k - z)) + d |y_k - z|^2, and return the largest."""
    for k in range(len(out)):
        real, imag = points[0, k] - z.real, points[1, k] - z.imag
        out[k] = real * (2 * g.real + d * real) + imag * (2 * g.imag + d * imag)
    largest = -np.inf
    for k in range(len(out)):
        if out[k] > largest:
            largest = out[k]
    return largest


@kernel
def _sum_of_maxima(g: Array, z: Array, d: Array, points: Array) -> float:
    total, terms = 0.0, np.empty(points.shape[1])
    for n in range(len(g)):
        total += _terms(g[n], z[n], d[n], points, terms)
    return total


def _free_curvature(g: Array, z: Array, points: Array, least: Array) -> Array:
    """The largest d_n that keeps element n's maximum at zero, but at least |B_n|^2, which any valid d has."""
    step = points[0] + 1j * points[1] - z[:, None]
    apart = abs2(step) > 1e-3
    ratios = -2 * (g.conj()[:, None] * step).real / np.where(apart, abs2(step), 1)
    return np.maximum(np.where(apart, ratios, 1e6).min(axis=1), least)


def _unpack(parameters: Array) -> tuple[Array, Array]:
    count = len(parameters) // 3
    return parameters[: 2 * count].view(complex), np.exp(parameters[2 * count :].clip(-200, 200))


def _descend(parameters: Array, B: Array, c: Array, points: Array, temperature: float, iterations: int) -> Array:
    """L-BFGS over (z, log d) on the bound with its maxima softened."""
    from scipy.optimize import minimize  # slow to import, and many channels never get here

    adjoint = B.conj().T.copy()

    def value_and_gradient(parameters: Array) -> tuple[float, Array]:
        z, shape = _unpack(parameters)
        values, vectors = np.linalg.eigh((B / shape) @ adjoint)
        weights = (values.clip(0) / values[-1]) ** (0.3 / temperature)  # a p-norm softens the largest eigenvalue
        scale = values[-1] * weights.sum() ** (temperature / 0.3)
        d, residual = shape * scale, c + B @ z
        total, shift, spread = _soft_maxima(adjoint @ residual, z, d, points, temperature)
        by_z = 2 * (adjoint @ (B @ shift) - d * shift)
        share = abs2(adjoint @ vectors) @ (weights / np.maximum(values, 1e-30 * values[-1])) / (shape * weights.sum())
        by_log_d = d * spread - (d @ spread) * share
        return abs2(residual).sum() + total, np.concatenate([by_z.view(float), by_log_d])

    options = {"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-12}
    return minimize(value_and_gradient, parameters, jac=True, method="L-BFGS-B", options=options).x


@kernel
def _soft_maxima(g: Array, z: Array, d: Array, points: Array, temperature: float) -> tuple[float, Array, Array]:
    """The sum of log-sum-exp maxima, and each element's softmax means of y - z and |y - z|^2."""
    total, terms = 0.0, np.empty(points.shape[1])
    shift, spread = np.zeros(len(g), np.complex128), np.zeros(len(g))
    for n in range(len(g)):
        largest, mass = _terms(g[n], z[n], d[n], points, terms), 0.0
        for k in range(len(terms)):
            if terms[k] >= largest - 20 * temperature:
                weight, step = math.exp((terms[k] - largest) / temperature), complex(points[0, k], points[1, k]) - z[n]
                mass += weight
                shift[n] += weight * step
                spread[n] += weight * abs2(step)
        total += largest + temperature * math.log(mass)
        shift[n] *= 1 / mass
        spread[n] /= mass
    return total, shift, spread
