"""Gaussian-process regression of the received power on the setting, from the SE that the user reports.

The power |P v|^2 is a quadratic form v^H A v. Let P be a plane wave along one beam, of second moment S, plus Gaussian
rows whose covariances sum to C, a share a of it along that beam. With c = v^H C v' and s = v^H S v', the power has

    mean    v^H (C + S) v           covariance    (a^2 + (1 - a)^2 / (M - 1)) |c|^2 + 2 a Re(c conj(s))

S is the mean over the wave's directions, weighted by how well each has forecast the readings. In the covariance, the
strongest part of the last estimate of A is added to S, since one user's A is nearly of rank one.
"""

import math

import numpy as np

from risgym.checks import Array
from risgym.envs.task import Task
from risgym.links.base import se_cap
from risgym.links.kernels import abs2
from solvers.policies.estimators import dynamics
from solvers.policies.estimators.sight import LineOfSightPrior
from solvers.policies.estimators.statistics import dagger, softmax
from solvers.policies.estimators.training import Prior

_WINDOWS = (128, 256)  # the fewest and the most readings kept
_FREEDOM = 8  # of Student's t, which scores the forecasts, since the power's tails are heavier than a Gaussian's
_TRUST = 1.5  # the forecasts' weight against the prior, for one user
_FOCUS = 2.0  # the weight of the estimate's strongest part, for one user
_MODEL_ERROR = 0.002  # relative error in a reading's power, from taking all antennas as equally strong
_SATURATED_ERROR = 0.1  # the same where distortion outweighs noise


class PowerModel:
    """A batch of posteriors of the received power, in units of the mean power of an entry of P."""

    def __init__(self, task: Task, prior: Prior[LineOfSightPrior], size: int) -> None:
        self._task, self._sight = task, prior.shape
        sight, M, D, alone = prior.shape, task.n_antennas, task.n_elements + 1, not task.several_users
        self._rest = sight.rest
        share = sight.on_beam[0, 0].real / self._rest[0, 0].real
        self._linear, self._quadratic = 2 * share, share**2 + (1 - share) ** 2 / max(M - 1, 1)
        self._trust, self._focus = _TRUST if alone else _TRUST / 3, _FOCUS * alone
        self._correlation = dynamics.correlation(task, False)
        self._jitter = dynamics.setting_variance(task) * (sight.size**2 + sight.on_beam[0, 0].real)

        prior = prior.at_snr(task.snr_db)
        spread = math.hypot(prior.log_spread, not alone)  # interference takes an unknown toll
        deviations = np.linspace(-2.5, 2.5, 2 * min(math.ceil(6 * spread), 10) + 1) * (spread > 0)
        self._logs = prior.log_power + spread * deviations
        self._odds = sight.direction_log_prior - deviations[:, None] ** 2 / 2
        self._misfit = np.zeros((size, *self._odds.shape))  # of each power and direction
        self._power = np.full((size, 1), math.exp(prior.log_power))

        window = min(int(np.clip(2 * D, *_WINDOWS)), task.episode_steps + 1)
        self._count = self._kept = 0
        self._times, (self._readings, self._errors) = np.zeros(window), np.zeros((2, size, window))
        self._v, self._gram = np.zeros((size, window, D), complex), np.zeros((size, window, window), complex)
        self._pulls = np.zeros_like(self._v)  # C v
        self._waves = np.zeros((size, window, sight.directions.count), np.float32)  # each direction's power at each v
        self._strongest = np.zeros((size, D, 1), complex)

    def update(self, time: float, v: Array, se: Array) -> None:
        """Take in the SE (B,) reported for the mean settings v (B, D) at step `time`."""
        t = self._count % len(self._times)  # the newest reading takes the oldest one's place
        self._count += 1
        self._kept = n = min(self._count, len(self._times))
        self._times[t], self._v[:, t] = time, v
        self._readings[:, t], self._errors[:, t] = _received(self._task, se)
        self._pulls[:, t] = v @ self._rest.T
        self._gram[:, t, :n] = (self._v[:, :n] @ self._pulls[:, t, :, None].conj())[..., 0]
        self._gram[:, :n, t] = self._gram[:, t, :n].conj()
        self._waves[:, t] = abs2(self._sight.directions.responses(self._sight.size * v))
        self._in_time = self._correlation(np.abs(self._times[:n] - self._times[:n, None]))
        self._gram_power = abs2(self._gram[:, :n, :n])
        self._weigh(t)

    def posterior(self, time: float) -> Array:
        """The mean (B, D, D) of A at step `time`."""
        n, size = self._kept, len(self._v)
        evidence = -(self._count + _FREEDOM) / 2 * np.log(_FREEDOM + self._misfit) - self._count * self._logs[:, None]
        chance = softmax((self._odds + self._trust * evidence).reshape(size, -1)).reshape(evidence.shape)
        self._power = np.exp(chance.sum(axis=2) @ self._logs)[:, None]
        self._wave_powers, self._focused = self._sight.size**2 * chance.sum(axis=1), self._focus**0.5 * self._strongest
        mean = self._sight.directions.covariance(self._wave_powers)

        v, back = self._v[:, :n].swapaxes(1, 2), self._v[:, :n].conj()
        self._rest_v, wave_v = self._pulls[:, :n].swapaxes(1, 2), mean @ v
        self._strong_v = wave_v + self._focused @ (dagger(self._focused) @ v)
        self._roots = self._factorise((self._gram[:, :n, :n].conj() * (back @ self._strong_v)).real)
        innovation = self._readings[:, :n] / self._power - np.einsum("bid,bdi->bi", back, self._rest_v + wave_v).real
        weights = _solve(self._roots, _solve(self._roots, innovation[..., None]), transposed=True)
        self._fresh = self._correlation(time - self._times[:n])
        half = self._rest_v * (self._quadratic * self._fresh) + self._linear * self._strong_v
        half = half @ (weights * self._fresh[:, None] / 2 * dagger(self._rest_v))
        for part in (self._rest, half, dagger(half)):
            mean += part
        return mean

    def focus(self, form: Array, v: Array) -> Array:
        """Note the rank-one part of the posterior mean `form` that its best settings v gather. Returns form v."""
        pull = form @ v[..., None]
        power = (v.conj()[:, None] @ pull).real
        self._strongest = pull * (power > 0) / np.sqrt(np.maximum(power, self._rest.trace().real))
        return pull[..., 0]

    def variance(self, v: Array) -> Array:
        """(B, C) variance of the power at settings v (B, C, D), under the last `posterior`."""
        back = v.conj()
        c, s = back @ self._rest_v, back @ self._strong_v
        shared = (self._quadratic * self._fresh * abs2(c) + self._linear * (c * s.conj()).real) * self._fresh
        c = ((back @ self._rest) * v).real.sum(axis=2)
        s = abs2(self._sight.directions.responses(v)) @ self._wave_powers[..., None] + abs2(back @ self._focused)
        s = s[..., 0]
        known = (_solve(self._roots, shared.swapaxes(1, 2)) ** 2).sum(axis=1)
        return np.maximum(c * (self._quadratic * c + self._linear * s) - known, 0)

    def relative_error(self) -> Array:
        """(B,) the typical error of a reading, over the power; at most 1."""
        level = (self._readings[:, : self._kept] / self._power).mean(axis=1)
        return np.sqrt(np.minimum(self._errors[:, : self._kept].mean(axis=1) + self._jitter / (level + 1e-100), 1))

    def _factorise(self, cross: Array) -> list[Array]:
        """The Cholesky factors of the readings' covariances, noise included, given Re(c conj(s)) (B, n, n)."""
        from scipy.linalg.lapack import dpotrf  # slow to import

        covariance = (self._quadratic * self._in_time**2) * self._gram_power + (self._linear * self._in_time) * cross
        readings, diagonal = self._readings[:, : self._kept] / self._power, np.einsum("bii->bi", covariance)
        level = (readings + readings.mean(axis=1, keepdims=True)) / 2  # a reading that is low by chance is no surer
        diagonal += 1e-6 * diagonal + self._errors[:, : self._kept] * level**2 + self._jitter * level
        return [dpotrf(one.T, lower=True, clean=False, overwrite_a=True)[0] for one in covariance]

    def _weigh(self, t: int) -> None:
        """Score each power and direction by its forecast of reading t, under one covariance that serves them all."""
        n, size = self._kept, len(self._v)
        roots = self._factorise(self._sight.size**2 / self._rest[0, 0].real * self._gram_power)
        newest = np.broadcast_to(np.eye(n)[:, t, None], (size, n, 1))
        weights = _solve(roots, _solve(roots, newest), transposed=True)
        weights /= np.sqrt(weights[:, t, None])
        weights = weights.swapaxes(1, 2)
        expected = weights @ self._waves[:, :n] + weights @ np.einsum("bii->bi", self._gram).real[:, :n, None]
        measured = weights @ self._readings[:, :n, None]
        self._misfit += (measured * np.exp(-self._logs)[:, None] - expected) ** 2


def _solve(roots: list[Array], right: Array, transposed: bool = False) -> Array:
    """Solve with each lower triangular root. LAPACK is called directly, since SciPy's checks cost more than it does."""
    from scipy.linalg.lapack import dtrtrs  # slow to import

    return np.array([dtrtrs(root, b, lower=True, trans=transposed)[0] for root, b in zip(roots, right, strict=True)])


def _received(task: Task, se: Array) -> tuple[Array, Array]:
    """Power over noise, were it the same at all antennas and users, and the variance of its relative error."""
    rho = task.rho
    sinr = np.expm1(math.log(2) * se / max(task.weights.sum(), 1e-300))
    reading = (task.feedback_noise_db or 0) * math.log(10) / 10 / math.sqrt(task.n_users)
    noise_share = 1 - sinr / (2 ** se_cap(task.n_antennas, rho, task.rho_u) - 1)
    noise_share = np.maximum(noise_share, np.clip(reading / 2, 1e-5, 0.5))
    model = _MODEL_ERROR + _SATURATED_ERROR * (1 - noise_share) ** 2
    return task.n_users * sinr / noise_share, (reading / noise_share) ** 2 + model**2
