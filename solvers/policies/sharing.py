"""Choose a setting for several users whose channels are uncertain.

It maximises the weighted sum of -log E_kk, which are the rates of regularised zero forcing with E = (I + Gram / K)^-1
for the Gram matrix of the users' channels. A user's unknown part has no direction, so it adds to the diagonal alone,
and only by the share that lies outside the beam which all users compete for.
"""

import numpy as np

from risgym.checks import Array
from risgym.envs.task import Task
from risgym.links.kernels import abs2
from solvers.numerics.table import furthest, table_of
from solvers.policies.estimators.statistics import dagger
from solvers.policies.optimism import TINY, extended

# Tuned on validation episodes of Pilot-v0 with four users, where probing costs more and gains less than with one.
_STEPS = 8
_MOMENTUM = 0.6
_USEFUL = 0.6  # of the power outside the shared beam
_OPTIMISM_SHARE = 0.4
_MOST_OPTIMISM = 1.5


def maximise_shared(mean: Array, spread: Array, optimism: float, in_beam: float, task: Task, x: Array) -> Array:
    """(B, N) phases, starting from the coefficients x (B, N).

    `mean` (B, K, M, D) and `spread` (B, K, D, D) are in units of the noise. `in_beam` is the share of a channel's power
    that lies along its strongest beam.
    """
    table, K = table_of(task.planning_element), task.n_users
    useful, optimism = max(_USEFUL * (1 - in_beam), 0.3 / K), min(_OPTIMISM_SHARE * optimism, _MOST_OPTIMISM)
    back, direction = mean.reshape(len(x), -1, mean.shape[3]).conj(), np.zeros_like(x)
    for _ in range(_STEPS):
        v = extended(x)[:, None, :, None]
        h, spread_v = (mean @ v)[..., 0], useful * (spread @ v)[..., 0]
        unknown = np.maximum((v[..., 0].conj() * spread_v).real.sum(axis=2), TINY)
        power = abs2(h).sum(axis=2) + unknown
        floor = K + unknown + (task.rho_u + task.rho_b + 1e-9) * power / K
        errors = np.linalg.inv(h @ dagger(h) + floor[..., None] * np.eye(K))
        by_gram = (errors * (task.weights / np.einsum("bkk->bk", errors).real)[:, None]) @ errors
        by_unknown = np.einsum("bkk->bk", by_gram).real * (1 + optimism * np.sqrt(power / unknown))
        gradient = (by_gram @ h).reshape(len(x), 1, -1) @ back + by_unknown[:, None] @ spread_v
        direction = _MOMENTUM * direction + gradient[:, 0, :-1]
        k = furthest(table, direction.ravel()).reshape(x.shape)
        x = table.points[k]
    return table.phases[k]
