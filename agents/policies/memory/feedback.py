"""The memory of the "feedback" observation: a linear model of the received amplitude."""

import math
from typing import Any

import numpy as np

from agents.policies.memory.base import REAL, Fields, column_pair
from agents.policies.memory.regression import Regression, with_direct
from risgym import Task
from risgym.checks import Array
from risgym.links.kernels import abs2
from risgym.tensors import library

_MISFIT = 0.2  # the linear model's error variance per mean square of a move, in units of the prior
_FLOOR = 2e-3  # of that variance, which float32 needs


class FeedbackMemory(Regression):
    """|h| = Re(g^H [x; 1]) for g = [H, h_d]^H h / |h|, which changes little with x. The regression estimates g.

    The vector is the present setting. With several users it takes their mean rate for one user's.
    """

    def _fields(self) -> Fields:
        return super()._fields() | self._filter_fields(REAL, 1)

    def _sizes_on_curve(self) -> Array:
        blur = (self.task.feedback_noise_db or 0) + 20 * self._drift + self._shaking  # all call for larger probes
        return np.array([0.3, 0.2, 0.11, 0.04]) * min(1 + 2.5 * math.sqrt(blur), 5)

    def _start(self, now: Array, observation: Array) -> None:
        task, first = self.task, self._amplitude(observation) + 1e-6
        paths, zeros = task.n_elements + 1, np.zeros((len(now), 1))
        usual = task.n_antennas * paths * 10 ** (np.mean(task.snr_db) / 10)
        now["unit"], now["facts"][:, 0] = first / (2 * math.sqrt(paths)), np.tanh(np.log(first**2 / usual) / 2)
        now["setting"] = column_pair(observation, 0)
        self._regress(now, 1j * with_direct(now["setting"]), zeros, zeros[:, 0] + _FLOOR)  # g^H [x; 1] is real

    def _absorb(self, now: Array, observation: Array, dither: Array) -> None:
        x, reading = column_pair(observation, 0), self._amplitude(observation) / now["unit"]
        misread = reading * (math.log(10) / 20 * (self.task.feedback_noise_db or 0))
        noise = _MISFIT * abs2(x - now["setting"]).mean(axis=1) + misread**2 + self._shaking + _FLOOR
        self._regress(now, with_direct(x), reading[:, None], noise)
        now["setting"] = now["vectors"][:, 0] = x
        self._conclude(now, now["weights"][:, 0].view(x.dtype)[:, :-1] / REAL(math.sqrt(2)), dither)

    def _amplitude(self, observation: Array) -> Array:
        return amplitude(self.task.decode(observation)["se"], self.task)


def amplitude(se: Any, task: Task) -> Any:
    """|h| over the noise's amplitude, as far as a reported SE shows it. Arrays or tensors."""
    snr = library(se).expm1((se / task.weights.sum()).clip(1e-12, 100) * math.log(2))
    return (snr / (1 - task.rho_u * snr).clip(0.01)) ** 0.5
