"""The memory of the "features" observation: a running mean of the gradient, and the last few gradients and moves."""

import numpy as np

from agents.policies.memory.base import COMPLEX, REAL, TINY, Fields, Memory, column_pair, length
from risgym.checks import Array
from risgym.envs.sensors.base import FEATURES

_RATE = 0.5  # the least share of the newest gradient, where older ones go stale
_FAINT = 1e-5  # of the mean gradient; chance gives a fainter one to about one element in 10^10


class FeatureMemory(Memory):
    """The plain rule turns each element towards the running mean of its gradient. It also keeps:

        gradient  (N,)  the last gradient, scaled to a mean size of 1
        normal    (N,)  the unit direction that leads to the present setting
        pull      (N,)  the gradient's part across that normal, which is 0 at an optimum

    The vectors are the pull, the gradient's lead over its mean, and the last two changes of gradient and of normal.
    The facts are the time and the ratios from which a quasi-Newton method would choose its step.
    """

    n_vectors = 6
    n_facts = 8

    def _fields(self) -> Fields:
        by_element = (self.task.n_elements,)
        return super()._fields() | {
            "gradient": (COMPLEX, by_element),
            "normal": (COMPLEX, by_element),
            "pull": (REAL, by_element),
        }

    def _start(self, now: Array, observation: Array) -> None:
        now["gradient"], now["normal"] = self._gradient(observation), self.steering.normal(column_pair(observation, 4))

    def _absorb(self, now: Array, observation: Array, dither: Array) -> None:
        x, gradient, vectors = column_pair(observation, 4), self._gradient(observation), now["vectors"]
        normal, steps = self.steering.normal(x), now["steps"]
        pull, last_pull, move = (gradient * normal.conj()).imag, now["pull"], (normal * now["normal"].conj()).imag
        now["estimate"] += self._rate(steps)[:, None] * (gradient - now["estimate"])
        vectors[..., 4:] = vectors[..., 2:4]
        vectors[..., 0], vectors[..., 1] = 1j * normal * pull, gradient - now["estimate"]
        vectors[..., 2], vectors[..., 3] = gradient - now["gradient"], normal - now["normal"]
        size, last_size, moved = (length(values)[:, 0] for values in (pull, last_pull, move))

        def cosine(a: Array, b: Array, sizes: Array) -> Array:
            return np.vecdot(a, b) / (a.shape[1] * sizes + TINY)

        logarithms = [np.log(value + 0.01) / 2 + 0.7 for value in (size, last_size, moved)]
        cosines = [
            cosine(pull, move, size * moved),
            cosine(last_pull, move, last_size * moved),
            cosine(pull, last_pull, size * last_size),
        ]
        now["facts"] = np.stack([steps == 0, 3 / (2 + steps), *logarithms, *cosines], axis=1)
        now["setting"], now["gradient"], now["normal"], now["pull"] = x, gradient, normal, pull

    def _rate(self, steps: Array) -> Array:
        """(B,) the newest gradient's share of the running mean."""
        task = self.task
        noisy = task.csi_nmse_db is not None
        if not noisy and not task.several_users:
            return np.ones_like(steps)
        if noisy and not task.time_varying and not task.several_users:
            return 2 / (2 + steps)  # step t counts t + 1 times, since its setting is nearer the optimum
        return np.maximum(1 / (1 + steps), _RATE)

    def _gradient(self, observation: Array) -> Array:
        """(B, N), with an element that serves only users who are turned off counted as an average one.

        Its gradient all but vanishes, yet points the way that brings them back. At that size any learned correction
        would drown it, and no small trial would show the loss, since the users stay off.
        """
        strength = observation[:, 3::FEATURES].astype(REAL)
        if self.task.several_users:
            strength[(strength > 0) & (strength < _FAINT)] = 1
        return column_pair(observation, 0) * strength
