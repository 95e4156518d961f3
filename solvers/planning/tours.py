"""Short tours past all the users, with the time that is left shared equally among the stops."""

import numpy as np

from risgym.checks import Array

_TRIES = 64  # nearest-neighbour tours on blurred distances, among which the shortest are taken
_BLUR = 0.6  # the spread of the logarithm of a distance


def short_tours(origins: Array, users: Array, count: int, rng: np.random.Generator) -> Array:
    """(B, count, K) different orders of the `users` (B, K, 2), from `origins` (B, 2). The shortest come first."""
    size, n_users, _ = users.shape
    tries = max(_TRIES, 2 * count)
    blur = np.linspace(0, _BLUR, tries)[:, None]
    members = np.arange(size)[:, None]
    here = np.repeat(origins[:, None], tries, axis=1)
    orders = np.empty((size, tries, n_users), int)
    barred = np.zeros((size, tries, n_users))
    lengths = np.zeros((size, tries))
    for stop in range(n_users):
        distances = np.linalg.norm(users[:, None] - here[:, :, None], axis=-1)
        first_is_free = 3 if stop == 0 else 1  # the nearest user is often a poor first stop
        blurred = distances * np.exp(first_is_free * blur * rng.standard_normal(distances.shape))
        orders[..., stop] = chosen = (blurred + barred).argmin(axis=2)
        np.put_along_axis(barred, chosen[..., None], np.inf, axis=2)
        lengths += np.take_along_axis(distances, chosen[..., None], axis=2)[..., 0]
        here = users[members, chosen]
    by_length = lengths.argsort(axis=1, kind="stable")
    repeats = np.diff(lengths[members, by_length], axis=1, prepend=-1) == 0
    return orders[members, by_length[members, repeats.argsort(axis=1, kind="stable")[:, :count]]]


def targets(origins: Array, stops: Array, reach: float, steps: int) -> Array:
    """(B, steps, 2) the one of its `stops` (B, n, 2) that a UAV heads for at each step, at `reach` metres a step.

    If the time is too short it turns away before it arrives.
    """
    legs = np.linalg.norm(np.diff(stops, axis=1, prepend=origins[:, None]), axis=-1) / reach
    spare = (steps - 1 - legs.sum(axis=1, keepdims=True)) / stops.shape[1]
    departures = np.maximum(legs + spare, 0).cumsum(axis=1)
    passed = (np.arange(steps)[:, None] + 0.5 > departures[:, None, :-1]).sum(axis=2)
    return stops[np.arange(len(stops))[:, None], passed]
