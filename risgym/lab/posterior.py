"""A posterior of the channel, from readings of its power alone.

A reading's amplitude is y = |d + sum_n h_n c[state_n]|. With u the phase that the last estimate gives that sum, y is
nearly Re(conj(u) sum), which is linear in the unknowns, so each `refit` is one Gauss-Newton step. The unknowns are

    the sizes of the waves that make up h, a white rest of h, the direct path d, errors in c, and the meter's drift,

all Gaussian. Their variances and the noise are re-estimated at each step, as in sparse Bayesian learning.
The constants were chosen on the simulated rooms 1000 to 1063.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from risgym.checks import Array
from risgym.lab.field import Field
from risgym.lab.panel import Panel
from risgym.lab.waves import Waves
from risgym.links.kernels import abs2

# Variances of a real part. The first three are in units of the highest power, as far as the surface sways it.
_FIRST_WAVES, _LEAST_WAVES = 10.0, 0.02  # of all waves together
_LEAST_WHITE = 25.0  # over the number of readings, so that a search which has found nothing yet stays bold
_DIRECT = 0.05  # a larger one, or one that is re-estimated, lets the steps run away
_STEADIEST, _SWAY = 0.9, 1.3  # a stronger direct path shrinks that unit, within these limits
_STATE_ERROR = {False: 0.6**2, True: 0.05**2}  # by whether the states were measured; if not, even their order may err
_DRIFT = (1e-6, 1e-2)  # the least and the most, for the change of gain in `_DRIFT_READINGS`
_DRIFT_READINGS = 64
_FIRST_NOISE = np.array([0.03, 0.1]) ** 2  # the meter's relative error, and the error of linearising a weak reading
_FIRST_NOISE_READINGS = 3  # what that guess counts for

_PACE = 0.4  # how much of the way a variance moves to its new estimate, in logarithm
_THRIFT, _CAUTION = 1.15, 1.5  # against fitting the noise: the waves' estimates are divided, and the noise's multiplied
_PROBES = 48  # random projections that stand in for the readings, when there are more of those
_ALL_WAVES_READINGS, _WAVES = 96, 256  # past so many readings, only the strongest waves are fitted one by one
_OUTLIER = 16.0  # a reading whose squared error, when left out, exceeds this many variances is trusted less
Blocks = dict[str, Array]  # something for each kind of unknown


class _Step(NamedTuple):
    """readings = Re(design @ z) + noise, where z has unit variance; and what follows for z."""

    design: Array  # (T, 2 U): real and imaginary parts in turn
    noise: Array
    whitening: Array  # the inverse Cholesky factor of the readings' covariance
    weights: Array  # the inverse covariance times the readings
    precisions: Array  # its diagonal

    @classmethod
    def solve(cls, design: Array, noise: Array, y: Array) -> "_Step":
        from scipy.linalg.lapack import dtrtri  # slow to import

        signal = (design @ design.T).astype(float)
        noise = noise + 1e-5 * signal.diagonal().max()  # more than single precision loses
        for _ in range(2):
            whitening = dtrtri(np.linalg.cholesky(signal + np.diag(noise)), lower=True)[0]
            step = cls(design, noise, whitening, whitening.T @ (whitening @ y), (whitening**2).sum(axis=0))
            excess = (step.weights**2 / step.precisions - _OUTLIER) / step.precisions
            if excess.max() <= 0:
                break
            noise = noise + 4 * excess * (excess >= excess.max() / 2)
        return step

    def explained(self, weights: Array) -> Array:
        """(U,) the complex z that these weights on the readings stand for."""
        return (weights.astype(np.float32) @ self.design).view(np.complex64).conj().astype(complex)

    def probes(self, rng: np.random.Generator) -> Array:
        """Weights on the readings: the mean's, and then rows P with P^T P about the inverse covariance."""
        rows, count = self.whitening, len(self.noise)
        if count > _PROBES:
            rows = rng.choice([-1, 1], (_PROBES, count)) @ rows / np.sqrt(_PROBES)
        return np.vstack([self.weights, rows]).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Prior:
    """What is believed before a step. Amplitudes must be scaled so that the highest is about 1 at the first.

    Attributes:
        drifts: Whether the meter's gain may change slowly from reading to reading.
        mean: The field over the elements, around which the next step is linear.
        steady: The share of the power that no pattern has changed so far. Near 1, a direct path outshines the surface.
    """

    panel: Panel
    waves: Waves
    drifts: bool
    variances: Blocks
    noise: Array
    mean: Field
    steady: float = 1.0

    @classmethod
    def of(cls, panel: Panel, drifts: bool) -> Self:
        """What is known before any reading."""
        waves = Waves(panel.shape, mirrored=panel.states > 2)
        variances = {
            "waves": np.full(waves.count, _FIRST_WAVES / waves.count),
            "white": np.array(1.0),
            "drift": np.array(np.sqrt(np.prod(_DRIFT))),
        }
        mean = Field(1, np.zeros(panel.groups.size, complex), panel.centred)
        return cls(panel, waves, drifts, variances, _FIRST_NOISE, mean)

    def refit(self, patterns: Array, y: Array, rng: np.random.Generator) -> "Posterior":
        """One step on flat patterns (T, N) and their amplitudes y (T,), in the order in which they were read."""
        first, (low, top) = not self.mean.gains.any(), np.sort(y)[[1, -2]]  # the extremes may be glitches
        steady = min(self.steady, (low / top) ** 2, _STEADIEST)
        unit = (top * min(_SWAY * (1 - steady), 1)) ** 2
        variances = {name: value * (unit if first and name != "drift" else 1) for name, value in self.variances.items()}
        chosen, used = _pruned(variances, len(y))
        used |= {"direct": (_DIRECT + steady**2) * top**2, "states": np.array(_STATE_ERROR[self.panel.measured])}
        responses, expected = self._responses(patterns, chosen)
        deviations = {name: np.broadcast_to(np.sqrt(used[name]), part.shape[1]) for name, part in responses.items()}
        design = np.concatenate(list(responses.values()), axis=1, dtype=np.complex64).view(np.float32)
        design *= np.concatenate(list(deviations.values()), dtype=np.float32).repeat(2)

        level = y if first else (y + expected) / 2  # a reading that is low by chance is no surer
        shapes = np.array([level**2, top**2 * (np.maximum(1 - level / top, 0) + 0.05)])
        errors = (self.mean.coefficients - self.panel.centred)[: len(deviations["states"])]
        step = _Step.solve(design, _CAUTION * self.noise @ shapes, y + (responses["states"] @ errors).real)
        found, allowed = _CAUTION**2 * self.noise * (shapes @ step.weights**2), _CAUTION * (shapes @ step.precisions)
        found += _FIRST_NOISE_READINGS * _FIRST_NOISE / self.noise
        noise = self.noise * np.sqrt(found / (self.noise * allowed + _FIRST_NOISE_READINGS))

        z = step.explained(step.weights)
        if first:  # this step has found no imaginary part, and no later one would leave that saddle
            z += 0.1j * np.abs(z) * rng.standard_normal(len(z))
        variances = self._renewed(variances, responses, step.probes(rng), unit)
        drift = responses["drift"] @ (deviations["drift"] * _split(z, deviations)["drift"].real)
        after = replace(self, variances=variances, noise=noise, steady=steady, mean=self.field(z, deviations, chosen))
        return Posterior(after, y - step.noise * step.weights - drift, step, z, deviations, chosen)

    def field(self, z: Array, deviations: Blocks, chosen: Array) -> Field:
        """The field whose unknowns are z times their deviations, with the `chosen` waves."""
        value = {name: part * deviations[name] for name, part in _split(z, deviations).items()}
        gains = self.waves.gains(value["waves"], chosen) + value["white"] / len(value["white"])
        return Field(value["direct"][0], gains, self.panel.centred + (value["states"] if self.panel.states > 2 else 0))

    def _responses(self, patterns: Array, chosen: Array) -> tuple[Blocks, Array]:
        """What each unknown adds to conj(u) times the field, (T, ...) for each kind; and the expected amplitudes."""
        count, size = patterns.shape
        x = self.mean.coefficients.astype(np.complex64).take(patterns)
        field = self.mean.direct + x @ self.mean.gains.astype(np.complex64)
        back = np.exp(-1j * np.angle(field))[:, None].astype(np.complex64)
        x *= back
        age = np.arange(count)[::-1, None] / _DRIFT_READINGS
        responses = {
            "waves": self.waves.responses(x, chosen),
            "white": x / size,
            "direct": back,
            # Whatever two states are, h and d can make up for it.
            "states": back * self.mean.by_state(patterns) if self.panel.states > 2 else back[:, :0],
            "drift": np.abs(field)[:, None] * (age - np.arange(np.ceil(age.max()) * self.drifts)).clip(0, 1),
        }
        return responses, np.abs(field)

    def _renewed(self, old: Blocks, responses: Blocks, probes: Array, unit: float) -> Blocks:
        """MacKay's update: the square of an unknown's mean, over the share of it that the readings determine."""
        white, blurred = (probes @ responses["white"].view(np.float32)).view(np.complex64), self.waves.blurred
        seen = {
            "white": white,
            "waves": self.waves.responses(white * len(white.T)),
            "drift": probes @ responses["drift"],
        }
        squares = {name: abs2(part) for name, part in seen.items()}
        found = {name: old[name] * part[0] for name, part in squares.items()}
        learned = {name: old[name] * part[1:].sum(axis=0) for name, part in squares.items()}
        aim = {name: old[name] * (found[name].sum() + 1e-9) / (learned[name].sum() + 1e-9) for name in old}
        aim["waves"] = blurred(old["waves"] * found["waves"]) / (_THRIFT * blurred(learned["waves"]) + 1e-30)
        new = {name: old[name] ** (1 - _PACE) * aim[name] ** _PACE for name in old}
        return {
            "waves": np.maximum(new["waves"], _LEAST_WAVES * unit / self.waves.count),
            "white": np.maximum(new["white"], _LEAST_WHITE * unit / min(len(probes.T), 256)),
            "drift": np.clip(new["drift"], *_DRIFT),
        }


class Posterior(NamedTuple):
    """The outcome of a step.

    Attributes:
        prior: For the next step. Its `mean` is the likeliest field.
        fitted: (T,) the amplitudes, less their noise and the drift.
    """

    prior: Prior
    fitted: Array
    step: _Step
    z: Array
    deviations: Blocks
    chosen: Array

    def sample(self, rng: np.random.Generator, exploration: float) -> Field:
        """A draw of the field, at `exploration` times its distance from the mean."""
        step = self.step
        draw = rng.standard_normal(step.design.shape[1:], np.float32)
        readings = step.design @ draw + np.sqrt(step.noise) * rng.standard_normal(len(step.noise))
        unexplained = draw.view(np.complex64).conj() - step.explained(step.whitening.T @ (step.whitening @ readings))
        return self.prior.field(self.z + exploration * unexplained, self.deviations, self.chosen)


def _pruned(variances: Blocks, count: int) -> tuple[Array, Blocks]:
    """The waves to fit, and the variances to use. All waves at one variance add up to white, so the weak join that."""
    waves = variances["waves"]
    if count <= _ALL_WAVES_READINGS or len(waves) <= _WAVES:
        return np.arange(len(waves)), dict(variances)
    chosen = np.argsort(-waves, kind="stable")[:_WAVES]
    weak = waves[waves <= waves[chosen[-1]]].mean()
    return chosen, variances | {"waves": np.abs(waves[chosen] - weak), "white": variances["white"] + weak * len(waves)}


def _split(values: Array, like: Blocks) -> Blocks:
    return dict(zip(like, np.split(values, np.cumsum([len(part) for part in like.values()])[:-1]), strict=True))
