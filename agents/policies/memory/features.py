"""The memory of the "features" observation: a running mean of the gradient, and the last few gradients and moves."""

from typing import Any

from agents.policies.memory.base import COMPLEX, REAL, TINY, Fields, Memory
from agents.policies.pairs import Pair, feature_pair
from risgym.checks import Array
from risgym.envs.sensors.base import FEATURES
from risgym.tensors import library

_RATE = 0.5  # the least share of the newest gradient, where older ones go stale
_FAINT = 1e-5  # of the mean gradient; chance gives a fainter one to about one element in 10^10


class FeatureMemory(Memory):
    """The plain rule turns each element towards the running mean of its gradient. It also keeps:

        gradient  (N,)  the last gradient, scaled to a mean size of 1
        normal    (N,)  the unit direction that leads to the present setting
        pull      (N,)  the gradient's part across that normal, which is 0 at an optimum

    The vectors are the pull, the gradient's lead over its mean, and the last two changes of gradient and of normal.
    The facts are the time and the ratios from which a quasi-Newton method would choose its step.

    `first` and `updated` hold the rule. They take arrays in training, and tensors when the agent is exported.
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

    def first(self, observation: Any) -> dict[str, Any]:
        """The fields that are assumed before an episode's first observation (B, D). Complex ones are pairs."""
        gradient = self._gradient(observation)
        zero = library(observation).zeros_like(gradient.real)
        return {
            "steps": zero[:, 0],
            "estimate": Pair(zero, zero),
            "vectors": Pair.stack([Pair(zero, zero)] * self.n_vectors, 1),
            "gradient": gradient,
            "normal": self.steering.normal(feature_pair(observation, 4)),
            "pull": zero,
        }

    def updated(self, before: dict[str, Any], observation: Any) -> dict[str, Any]:
        """All fields after one more observation (B, D). Those `before` it already count its step."""
        xp, steps = library(observation), before["steps"]
        x, gradient = feature_pair(observation, 4), self._gradient(observation)
        normal = self.steering.normal(x)
        pull, last_pull = gradient.cross(normal), before["pull"]
        move = normal.cross(before["normal"])
        estimate = before["estimate"] + (gradient - before["estimate"]) * self._rate(steps)[:, None]
        vectors = [
            Pair(-normal.imag, normal.real) * pull,
            gradient - estimate,
            gradient - before["gradient"],
            normal - before["normal"],
            before["vectors"][:, 2],
            before["vectors"][:, 3],
        ]
        size, last_size, moved = ((_mean_product(v, v) + TINY) ** 0.5 for v in (pull, last_pull, move))
        facts = [
            (1 - steps).clip(min=0),  # 1 at the first step, and 0 afterwards
            3 / (2 + steps),
            *(xp.log(value + 0.01) / 2 + 0.7 for value in (size, last_size, moved)),
            _mean_product(pull, move) / (size * moved),
            _mean_product(last_pull, move) / (last_size * moved),
            _mean_product(pull, last_pull) / (size * last_size),
        ]
        return {
            "steps": steps,
            "setting": x,
            "estimate": estimate,
            "vectors": Pair.stack(vectors, 1),
            "facts": xp.stack(facts, 1),
            "gradient": gradient,
            "normal": normal,
            "pull": pull,
        }

    def _start(self, now: Array, observation: Array) -> None:
        _store(now, self.first(observation.astype(REAL, copy=False)))

    def _absorb(self, now: Array, observation: Array, dither: Array) -> None:
        before = {
            name: Pair.of(now[name]) if kind is COMPLEX else now[name] for name, (kind, _) in self._fields().items()
        }
        _store(now, self.updated(before, observation.astype(REAL, copy=False)))

    def _rate(self, steps: Any) -> Any:
        """(B,) the newest gradient's share of the running mean."""
        task = self.task
        noisy = task.csi_nmse_db is not None
        if not noisy and not task.several_users:
            return library(steps).ones_like(steps)
        if noisy and not task.time_varying and not task.several_users:
            return 2 / (2 + steps)  # step t counts t + 1 times, since its setting is nearer the optimum
        return (1 / (1 + steps)).clip(min=_RATE)

    def _gradient(self, observation: Any) -> Pair:
        """(B, N), with an element that serves only users who are turned off counted as an average one.

        Its gradient all but vanishes, yet points the way that brings them back. At that size any learned correction
        would drown it, and no small trial would show the loss, since the users stay off.
        """
        strength = observation[:, 3::FEATURES]
        if self.task.several_users:
            strength = library(strength).where((strength > 0) & (strength < _FAINT), 1.0, strength)
        return feature_pair(observation, 0) * strength


def _mean_product(a: Any, b: Any) -> Any:
    """(B,) over the elements of real (B, N) values."""
    return library(a).linalg.vecdot(a, b) / a.shape[1]


def _store(records: Array, fields: dict[str, Any]) -> None:
    for name, values in fields.items():
        if isinstance(values, Pair):
            records[name].real, records[name].imag = values.real, values.imag
        else:
            records[name] = values
