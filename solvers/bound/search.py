"""Spend a budget of visits on lowering one channel's bound: first on the whole problem, then on the mesh's nodes.

A visit tightens one certificate. Nothing here bears on validity except that the answer is the least of the whole
problem's values and the highest triangle's; the rest chooses where to work and when to stop.
"""

from typing import NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.jit import inner, kernel
from risgym.links.kernels import abs2, quality, se_from_quality
from solvers.bound.certificate import Certificate, Channel, Work, tighten
from solvers.bound.mesh import FIRST_NODES, Mesh, cover_square, halve, highest, peak, squared_leg
from solvers.bound.outline import Outline
from solvers.numerics.table import direction_bin
from solvers.problems.single import copy

TOLERANCE = 8e-5  # bit/s/Hz between the bound and the best phases found, or this share of an SE below 1
_WHOLE_SWEEPS = 6
_REVISIT_SWEEPS = 3  # a node's first visit has one
_TEMPERATURE = 0.05  # as a share of the gap: a hotter barrier adds to the gap, and a colder one slows the sweeps
_WHOLE_PROGRESS = 0.2  # the share of the gap that a visit to the whole problem must close to earn another
_NODE_PROGRESS = 0.1  # the same for a node, which is given up after `_PATIENCE` failures in a row
_PATIENCE = 2
_SETTLED = 0.2  # a given-up node's triangle is halved until its size adds only this share to the gap
_NEAR = 0.05  # phases within this share of the surface's worth of the best may move a node's tangent
_TANGENT_STEP = 0.7


class Goal(NamedTuple):
    """What is known of a channel before the search, in units of Q."""

    reached: float  # by the reference phases
    limit: float  # a crude bound
    worth: float  # about how much the whole surface adds
    axis: Array  # (M,) z(x) = axis^H H x
    reach: float  # no |z(x)| is larger
    rho_u: float


class Nodes(NamedTuple):
    """A `Certificate` for each node of the mesh, row by row. Row 0 holds the start."""

    power: Array
    d: Array
    pull: Array
    failures: Array  # visits in a row that made little progress


@kernel
def search(
    channel: Channel,
    goal: Goal,
    outline: Outline,
    furthest: Array,
    visits: int,
    mesh: Mesh,
    nodes: Nodes,
    work: Work,
    no_axis: Array,
) -> float:
    """A bound on Q after at most `visits` visits. `furthest` is the element's furthest point by `direction_bin`."""
    best, bound = goal.reached, goal.limit
    mesh.counts[1], mesh.values[0] = 0, np.inf
    node, gap = 0, goal.worth
    for _ in range(visits):
        certificate = Certificate(nodes.power[node], nodes.d[node], nodes.pull[node])
        axis, sweeps = (
            (goal.axis, 1 if mesh.values[node] == np.inf else _REVISIT_SWEEPS) if node else (no_axis, _WHOLE_SWEEPS)
        )
        temperature = _TEMPERATURE * min(gap, goal.worth)
        value = tighten(channel, outline, certificate, axis, goal.reach * mesh.places[node], temperature, sweeps, work)
        if not value < np.inf:
            value = goal.limit
        else:
            q = _round(channel, certificate, furthest, work)
            if q > best - (_NEAR * goal.worth if node else 0.0):
                for m in range(len(work.u)):
                    certificate.power[m] += (_TANGENT_STEP if node else 1.0) * (abs2(work.u[m]) - certificate.power[m])
            best = max(best, q)
        gain, mesh.values[node] = mesh.values[node] - value, min(mesh.values[node], value)

        if node:
            nodes.failures[node] = 0 if gain > _NODE_PROGRESS * (value - best) else nodes.failures[node] + 1
        else:
            bound = min(bound, value)
            gap = bound - best
            if gain < _WHOLE_PROGRESS * (value - best):
                cover_square(mesh, bound)
                for corner in range(1, FIRST_NODES):
                    _add_node(mesh, nodes, corner, 0, 0)
        if mesh.counts[1]:
            node, gap, bound = _next_node(mesh, nodes, goal, best)
        if node < 0 or is_closed(bound, best, goal.rho_u):
            break
    return bound


@inner
def is_closed(bound: float, best: float, rho_u: float) -> bool:
    """Whether a bound on Q is within the tolerance of a Q that is reached."""
    se = se_from_quality(best, rho_u)
    return se_from_quality(bound, rho_u) - se <= TOLERANCE * min(se, 1.0)


@inner
def _round(channel: Channel, certificate: Certificate, furthest: Array, work: Work) -> float:
    """Q of the reachable coefficients that lie furthest along the relaxed problem's gradient, leaving their h in u."""
    h = work.u
    copy(channel.h_d, h)
    for n in range(len(work.means)):
        slope = certificate.pull[n] + certificate.d[n] * work.means[n]
        y = furthest[direction_bin(slope) if abs2(slope) > 0 else 0]
        for m in range(len(h)):
            h[m] += channel.columns[n, m] * y
    return quality(h, channel.rho, 1.0)


@inner
def _next_node(mesh: Mesh, nodes: Nodes, goal: Goal, best: float) -> tuple[int, float, float]:
    """Halve the highest triangles until one needs a visit: its node or -1, the gap to close there, and the bound."""
    while True:
        t = highest(mesh)
        bound, leg2 = mesh.heights[t], squared_leg(mesh, t) * goal.reach**2
        if is_closed(bound, best, goal.rho_u):
            return -1, 0.0, bound
        right, first, second = mesh.triangles[t, 0], mesh.triangles[t, 1], mesh.triangles[t, 2]
        top = first if mesh.values[first] > mesh.values[second] else second
        top = right if mesh.values[right] > mesh.values[top] else top
        if mesh.values[top] == np.inf:
            return top, leg2, bound
        height = peak(mesh.values[right], mesh.values[first], mesh.values[second], leg2)
        if height < bound:  # heights are brought up to date only as they come to the top
            mesh.heights[t] = height
            continue
        from_node, from_size = mesh.values[top] - best, height - mesh.values[top]
        if from_node > from_size and nodes.failures[top] < _PATIENCE:
            return top, from_node, bound
        if not from_size > _SETTLED * from_node or mesh.counts[0] == len(mesh.places):
            return -1, 0.0, bound
        if halve(mesh, t):
            _add_node(mesh, nodes, mesh.counts[0] - 1, first, second)


@inner
def _add_node(mesh: Mesh, nodes: Nodes, node: int, first: int, second: int) -> None:
    """Start a node from the mean of two others' certificates."""
    mesh.values[node], nodes.failures[node] = np.inf, 0
    for m in range(nodes.power.shape[1]):
        nodes.power[node, m] = 0.5 * (nodes.power[first, m] + nodes.power[second, m])
    for n in range(nodes.d.shape[1]):
        nodes.d[node, n] = 0.5 * (nodes.d[first, n] + nodes.d[second, n])
        nodes.pull[node, n] = 0.5 * (nodes.pull[first, n] + nodes.pull[second, n])
