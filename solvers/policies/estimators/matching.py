"""Weigh fingerprints by how well they explain one user's pilots, and draw channels from the posterior.

Under one fingerprint the pilots are y = R z + noise, where R holds the factors' own pilots and the noise includes the
rest. Once that noise is whitened, the Cholesky factor of I + [R, y]^H [R, y] holds both the evidence and the posterior
of z. Arrays have the axes: episode B, fingerprint C, pilot t, row M, and factor.
"""

from typing import Any, NamedTuple

import numpy as np

from risgym.checks import Array
from risgym.envs.task import Task
from risgym.links.kernels import abs2
from solvers.policies.estimators import dynamics
from solvers.policies.estimators.fingerprints import Fingerprints
from solvers.policies.estimators.statistics import dagger, softmax

_WINDOW = 24  # pilots; what older ones said of the place is kept
_STALE = 0.7  # a pilot leaves the window sooner if the channel's correlation with it falls below this
_ALL_KEPT = 3  # after this many pilots, the fingerprints kept fall as 1 / pilots^2
_FEWEST = 24
_RULED_OUT = 15.0  # nats below the likeliest
_LEAST_NOISE = 1e-4  # of a pilot's power, for single precision


class _Whitened(NamedTuple):
    """The pilots under each fingerprint, turned so that the rest of H adds independent noise to each."""

    columns: Array  # (B, C, M, rank + 1, t) [R, y] over that noise's amplitude
    scale: Array  # (B, C, M, t) one over that amplitude
    ones: Array  # (B, C, M, t) the same column for a change in h_d
    along: Array  # (B, C, M, rank + 1) its products with the columns
    spread: Array  # (B, C, M) the posterior variance of the rest of h_d, given z
    root: Array  # (B, C, rank + 1, rank + 1) the Cholesky factor
    misfit: Array  # (B, C) minus the log evidence, but for the last factor's part


class Matcher:
    """A batch of posteriors of one user's P = [H, h_d], in units of the pilots' noise."""

    def __init__(self, task: Task, prints: Fingerprints, size: int) -> None:
        count, rank, M, D = prints.factors.shape
        self._prints, self._jitter = prints, dynamics.setting_variance(task)
        self._distortion = dynamics.distortion(task) + _LEAST_NOISE
        fresh = dynamics.correlation(task, True)(np.arange(float(_WINDOW)))
        self._fresh = fresh[: np.cumprod(fresh > _STALE).sum()][::-1]  # the correlation with each pilot, newest last
        self._kept, (self._odds, self._earlier) = np.tile(np.arange(count), (size, 1)), np.zeros((2, size, count))
        self._v, self._pulls, self._y = (np.zeros((size, 0, width), np.complex64) for width in (D, D - 1, M))
        self._responses, self._seen = np.zeros((size, count, M, rank, 0), np.complex64), 0

    def update(self, v: Array, y: Array) -> None:
        """Take in the pilots y (B, M) that came through the mean settings v (B, D)."""
        prints, members, window = self._prints, np.arange(len(v))[:, None], len(self._fresh)
        count, rank, M, D = prints.factors.shape
        self._seen += 1
        if self._seen > window:  # each pilot counts once, over the windows that hold it
            self._earlier = self._earlier + (self._odds - self._earlier) / window
        alive = (self._odds > self._odds.max(axis=1, keepdims=True) - _RULED_OUT).sum(axis=1).max()
        if (keep := max(min(count * _ALL_KEPT**2 // self._seen**2, alive), _FEWEST)) < self._kept.shape[1]:
            best = members, np.argpartition(-self._odds, keep, axis=1)[:, :keep]
            self._kept, self._responses, self._earlier = self._kept[best], self._responses[best], self._earlier[best]
        v = v.astype(np.complex64)
        new = (v @ prints.factors.reshape(-1, D).T).reshape(len(v), count, rank, M, 1)[members, self._kept]
        self._responses = np.concatenate([self._responses, new.swapaxes(2, 3)], axis=4)[..., -window:]
        self._v, self._pulls, self._y = (
            np.concatenate([old, one[:, None]], axis=1, dtype=np.complex64)[:, -window:]
            for old, one in [
                (self._v, v),
                (self._pulls, v[:, :-1].conj() @ prints.pattern),
                (self._y, y @ prints.basis.conj() / prints.unit),
            ]
        )

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """(B, count, M, D) draws from the posterior, in random order. Of the rest of H they hold only its mean."""
        prints, (size, _, M, rank, t) = self._prints, self._responses.shape
        turn, white = self._whiten()
        steady = _Steady(prints.steady[self._kept], white.root)
        self._odds = self._earlier + steady.evidence() - white.misfit
        marks = (rng.permutation(count) + rng.random((size, 1))) / count  # systematic sampling
        chosen = [np.searchsorted(*pair) for pair in zip(softmax(self._odds).cumsum(axis=1), marks, strict=True)]
        c = np.arange(size)[:, None], np.minimum(chosen, self._odds.shape[1] - 1)
        own, white = self._kept[c], _Whitened(*(part[c] for part in white))

        draws = rng.standard_normal((size, count, 2 * (rank + M)), np.float32).view(np.complex64) * 0.5**0.5
        z = -np.ones((size, count, rank + 1), np.complex64)  # ending in -1, so that the columns give R z - y
        z[..., -2] = steady.draw(c, draws[..., rank - 1], rng)
        for i in reversed(range(rank - 1)):
            later = (white.root[..., i + 1 :, i].conj() * z[..., i + 1 :]).sum(axis=2)
            z[..., i] = (draws[..., i] - later) / white.root[..., i, i]
        direct = np.sqrt(white.spread) * draws[..., rank:] - white.spread * (white.along @ z[..., None])[..., 0]
        misses = np.einsum("bsmit,bsi->bsmt", white.columns, z) + white.ones * direct[..., None]
        weights = (prints.rest[own][..., None] * white.scale * misses).reshape(size, -1, t)
        P = (z[:, :, None, :-1] @ prints.factors[own].reshape(size, count, rank, -1)).reshape(size, count, M, -1)
        P[..., :-1] -= (weights @ (turn.conj() @ self._pulls)).reshape(size, count, M, -1)
        P[..., -1] += direct
        return prints.basis * prints.unit @ P

    def _whiten(self) -> tuple[Array, _Whitened]:
        """The (B, t, t) matrix that scales and turns the settings, and the result."""
        prints, kept, (size, count, M, rank, t) = self._prints, self._kept, self._responses.shape
        fresh = self._fresh[-t:]  # an old pilot sees part of the present channel, and the remainder as noise
        noise = np.sqrt(1 + (self._distortion + (1 - fresh**2) / M**0.5) * abs2(self._y).sum(axis=2))[..., None]
        seen = fresh[:, None] / noise
        strengths, axes = np.linalg.eigh((seen * self._v[..., :-1]) @ (seen * self._pulls).swapaxes(1, 2))
        turn = (dagger(axes) * seen.swapaxes(1, 2)).astype(np.complex64)
        variance = prints.rest[kept][..., None] * strengths.clip(0).astype(np.float32)[:, None, None]
        variance += 1 + self._jitter * prints.power[kept][..., None, None] * (seen**2).mean(axis=1)[:, None, None]
        scale, columns = 1 / np.sqrt(variance), np.empty((size, count, M, rank + 1, t), np.complex64)
        columns[..., :-1, :] = (self._responses.reshape(size, -1, t) @ turn.swapaxes(1, 2)).reshape(
            size, count, M, -1, t
        )
        columns[..., -1, :] = (dagger(axes) @ (self._y / noise)).swapaxes(1, 2)[:, None]
        columns *= scale[..., None, :]

        # The rest of h_d is the same in every pilot, so it adds a term of rank one to each row's noise.
        ones, prior = turn.sum(axis=2)[:, None, None] * scale, prints.direct_rest[kept]
        along, growth = np.einsum("bcmit,bcmt->bcmi", columns, ones.conj()), 1 + prior * abs2(ones).sum(axis=3)
        flat = columns - (along * (prior / (growth + np.sqrt(growth)))[..., None])[..., None] * ones[..., None, :]
        flat = flat.swapaxes(2, 3).reshape(size, count, rank + 1, -1)
        gram = (flat.conj() @ flat.swapaxes(2, 3)).astype(complex)
        diagonal = np.einsum("bcii->bci", gram)
        diagonal += 1 + 1e-5 * diagonal  # which keeps it positive through rounding
        root = np.linalg.cholesky(gram)
        misfit = np.log(variance).sum(axis=(2, 3)) + np.log(growth).sum(axis=2) + abs2(root[..., -1, -2:]).sum(axis=2)
        misfit += 2 * np.log(np.einsum("bcii->bci", root).real[..., :-2]).sum(axis=2)
        return turn, _Whitened(columns, scale, ones, along, prior / growth, root, misfit)


class _Steady:
    """The last weight z. With the others integrated out, its likelihood is exp(2 Re(conj(match) z) - A |z|^2)."""

    def __init__(self, steady: Array, root: Array) -> None:
        last = root[..., -2, -2].real
        self._steady, self._loose = steady, 1 - steady**2
        self._A, self._match = last**2 - 1, root[..., -1, -2].conj() * last
        self._wide = 1 + self._A * self._loose
        self._pull = 2 * steady * np.abs(self._match) / self._wide  # the concentration of its steady part's phase

    def evidence(self) -> Array:
        from scipy.special import i0e  # slow to import

        fit = (self._loose * abs2(self._match) - self._steady**2 * self._A) / self._wide
        return fit + self._pull + np.log(i0e(self._pull) / self._wide)

    def draw(self, c: Any, noise: Array, rng: np.random.Generator) -> Array:
        phase, loose = (
            np.exp(1j * rng.vonmises(np.angle(self._match[c]), self._pull[c])),
            self._loose[c] / self._wide[c],
        )
        return self._steady[c] * phase / self._wide[c] + loose * self._match[c] + np.sqrt(loose) * noise
