"""Choose the setting with the highest mean SE over channels drawn from a posterior.

The SE is concave in the received power, so this spreads the beam over the places where the user may be, and the next
pilot then tells them apart. Several users get the rates of MMSE receivers on the dual uplink, -log E_kk with
E = (I + Gram)^-1, which a linear precoder reaches too. Each draw has its own powers, which improve with the setting.
"""

import numpy as np

from risgym.checks import Array
from risgym.envs.task import Task
from risgym.links.kernels import abs2
from solvers.numerics.table import furthest, table_of
from solvers.policies.estimators.statistics import dagger
from solvers.policies.optimism import extended

_STEPS = 12
_MOMENTUM = 0.9


def maximise_sampled(P: Array, exploration: float, thrifty: bool, task: Task, rng: np.random.Generator) -> Array:
    """(B, N) phases for the draws P (B, S, K, M, D), which are in units of the noise and in random order.

    `exploration` weighs the mean of log(1 + |h - h'|^2) over pairs of draws: what the pilot would teach. If
    `thrifty`, a difference counts less where it is small beside h, since resolving it would gain little.
    """
    (B, S, K, M, D), table = P.shape, table_of(task.planning_element)
    rows, shares = P.reshape(B, -1, D), np.full((B, S, K, 1), 1 / K)
    before, after = (np.arange(S) - 1) % S, (np.arange(S) + 1) % S
    direction = 1e-3 * rng.standard_normal((B, D - 1, 2)) @ [1, 1j]
    for _ in range(_STEPS):
        x = table.points[furthest(table, direction.ravel())].reshape(B, -1)
        h = (rows @ extended(x).astype(P.dtype)[..., None]).reshape(B, S, K, M).astype(complex)
        by_h, shares = _rate_gradient(h, shares, task)
        if exploration:
            apart = h - h[:, before]
            blur = 1 + abs2(apart).sum(axis=3, keepdims=True) + thrifty * abs2(h).sum(axis=3, keepdims=True)
            apart *= exploration * task.weights[:, None] / (K**2 * blur)
            by_h += apart - apart[:, after]
        gradient = (by_h.reshape(B, 1, -1).conj().astype(P.dtype) @ rows)[:, 0, :-1].conj()
        direction = _MOMENTUM * direction + gradient / (np.abs(gradient).mean(axis=1, keepdims=True) + 1e-30)
    return table.phases[furthest(table, direction.ravel())].reshape(B, -1)


def _rate_gradient(h: Array, shares: Array, task: Task) -> tuple[Array, Array]:
    """The weighted sum rate's gradient in h (..., K, M), and better shares (..., K, 1) of the power."""
    power = abs2(h).sum(axis=-1, keepdims=True)
    floor = 1 + (task.rho_u + task.rho_b / task.n_antennas + 1e-6) * power  # noise and distortion
    if task.n_users == 1:
        return h * (task.weights / (floor * (floor + power))), shares
    scale = np.sqrt(shares / floor)
    g = scale * h
    errors = np.linalg.inv(g @ dagger(g) + np.eye(task.n_users))
    by_h = (errors * (task.weights / np.einsum("...kk->...k", errors).real)[..., None, :]) @ errors @ g
    worth = (by_h * g.conj()).real.sum(axis=-1, keepdims=True).clip(0) + 1e-30
    return scale * by_h / floor, (shares + worth / worth.sum(axis=-2, keepdims=True)) / 2
