"""A certified upper bound on the SE of any reachable phases. docs/bound.md derives it."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from risgym import Link, checks
from risgym.checks import Array
from risgym.links.base import GENERAL, require_plain
from risgym.links.kernels import abs2, antenna_quality, antenna_weight, se_from_quality
from risgym.links.multi import MultiUserLink
from solvers.bound.certificate import Channel, Work
from solvers.bound.mesh import FIRST_NODES, Mesh
from solvers.bound.outline import outline_of
from solvers.bound.search import Goal, Nodes, is_closed, search
from solvers.dispatch import solve
from solvers.numerics.batches import map_parts, require_link, single_user
from solvers.numerics.table import table_of
from solvers.problems.single import in_noise_units

MAX_EFFORT = 100
_MOST_VISITS = 300  # at an effort of 1, up to the default size
_FEWEST_VISITS = 100  # fewer would not cover the plane
_PENALTY = 0.85  # the share of the strongest direction's curvature that the branching takes away
_POWER_STEPS = 8
_FAINT = 1e-50  # a surface whose z stays below this is left to the crude bound, as the search would underflow
_ROUNDING = 1e-12


def upper_bound(
    link: Link | MultiUserLink, theta: ArrayLike | None = None, *, effort: float = 1.0, threads: int | None = None
) -> Array:
    """(...) an SE in bit/s/Hz that no reachable phases exceed, for each channel of `link`.

    The search ends when it has found phases within 0.0001 bit/s/Hz of its bound, stops gaining, or has spent its
    effort. The bound is valid wherever it ends.

    Args:
        link: One channel or a batch, to one user.
        theta: (..., N) or (N,) phases in radians to start the search from. Any will do.
        effort: From 0 to 100, a factor on the most work that a channel may take. It counts steps and not time, so
            results repeat, and more never gives a higher bound. With 0 there is no search, and the bound is crude.
        threads: Threads over the batch; by default every core, or NUMBA_NUM_THREADS. Results do not depend on it.
    """
    require_link(link)
    require_plain(link)
    if link.kind == GENERAL:
        raise ValueError("there is no certified bound for a System; solve(system, 'best') is the best known value")
    if link.n_users > 1:
        raise ValueError(f"the upper bound is for one user, and this link has {link.n_users}")
    link, weight = single_user(link)
    effort, shape = checks.number("effort", effort, 0, MAX_EFFORT), (*link.shape, link.n_elements)
    visits = math.ceil(effort * _default_visits(link.n_antennas, link.n_elements))
    if theta is not None:
        if link.channel(theta).shape != link.h_d.shape:
            raise ValueError(f"theta must have shape {shape}, got {np.shape(theta)}")
        theta = np.broadcast_to(theta, shape)
    x = link.element.coefficient(solve(link, "ao", start=theta, threads=threads).theta).reshape(-1, shape[-1])
    outline_of(link.element)  # built once, before the threads ask for it
    parts = map_parts(lambda part: _bound_quality(link, part, x[part], visits), link, threads)
    se = se_from_quality(np.concatenate(parts).reshape(link.shape), link.rho_u)
    return weight * np.minimum(se * (1 + _ROUNDING), link.cap)


def _default_visits(antennas: int, elements: int) -> float:
    """A visit takes time in proportion to N (M^2 + 100). Larger channels get fewer, though more time in all."""
    return max(_FEWEST_VISITS, _MOST_VISITS * min(1.0, 36 * 200 / (elements * (antennas**2 + 100))) ** 0.4)


def _bound_quality(link: Link, part: slice, x: Array, visits: int) -> Array:
    """(B,) bounds on Q for `part` of the flattened batch, searched for from the reference coefficients x (B, N)."""
    h_d, H = in_noise_units(link, part)
    rho, rho_u, outline, table = link.rho, link.rho_u, outline_of(link.element), table_of(link.element)
    h_d, x = h_d + outline.origin * H.sum(axis=2), x - outline.origin  # the same channel, from the outline's origin
    count, M, N = H.shape
    bounds = antenna_quality((abs(h_d) + outline.radius * abs(H).sum(axis=2)) ** 2, rho, 1.0).sum(axis=1)
    if not visits:
        return bounds

    h = h_d + np.einsum("bmn,bn->bm", H, x)
    reached, w = antenna_quality(abs2(h), rho, 1.0).sum(axis=1), antenna_weight(abs2(h), rho, 1.0)
    B = np.sqrt(w)[:, :, None] * H
    norms, g = np.sqrt(abs2(B).sum(axis=1)), np.einsum("bmn,bm->bn", H.conj(), w * h)
    axes = np.sqrt(_PENALTY * w) * _strongest_direction(B, norms)
    reach = outline.radius * abs(np.einsum("bm,bmn->bn", axes.conj(), H)).sum(axis=1)
    worth = np.maximum((outline.radius * abs(g) + (outline.radius * norms) ** 2).sum(axis=1), reach**2 / 2)

    room = visits + FIRST_NODES
    mesh, furthest = Mesh.with_room(room), table.points[table.support] - outline.origin
    nodes = Nodes(np.empty((room, M)), np.empty((room, N)), np.empty((room, N), complex), np.empty(room, np.int64))
    work = Work(*(np.zeros(size, complex) for size in ((M, M), M, M, N, N)))
    for b in range(count):
        if reach[b] < _FAINT or is_closed(bounds[b], reached[b], rho_u):
            continue
        d = 1.1 * norms[b].clip(1e-9 * norms[b].max()) * norms[b].sum()  # by Cauchy-Schwarz, enough for any channel
        nodes.power[0], nodes.d[0], nodes.pull[0] = abs2(h[b]), d, g[b] - d * x[b]
        channel, goal = (
            Channel(h_d[b], H[b].T.copy(), rho),
            Goal(reached[b], bounds[b], worth[b], axes[b], reach[b], rho_u),
        )
        bounds[b] = search(channel, goal, outline, furthest, visits, mesh, nodes, work, np.zeros(M, complex))
    return bounds


def _strongest_direction(B: Array, norms: Array) -> Array:
    """(B, M) nearly the first left singular vector of each B, by power iteration from its longest column."""
    B = B / np.maximum(norms.max(axis=1), _FAINT)[:, None, None]
    adjoint, vector = B.conj(), B[np.arange(len(B)), :, norms.argmax(axis=1)]
    for _ in range(_POWER_STEPS):
        vector = np.einsum("bmn,bn->bm", B, np.einsum("bmn,bm->bn", adjoint, vector))
        vector /= np.maximum(np.linalg.norm(vector, axis=1, keepdims=True), _FAINT)
    return vector
