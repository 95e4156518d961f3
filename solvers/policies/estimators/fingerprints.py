"""Training channels as a mixture of neighbourhoods, each a few factors: a mixture of factor analysers.

A stored channel never recurs, because the user's next step turns each of its paths. What does recur is the space that
the channels near it span. So each fingerprint is made from one training channel and those most like it.
"""

from dataclasses import dataclass

import numpy as np

from risgym.checks import Array
from risgym.links.kernels import abs2
from solvers.policies.estimators.statistics import antenna_basis, dagger, normalised, row_covariance

# Tuned on places of the square outside its test blocks, and on validation episodes of the `site` study.
_MOST = 512
_MOST_ENTRIES = 2**21  # of all fingerprints' first factors
_NEIGHBOURS = (8, 32)  # the fewest and the most; between them, one in `_ONE_IN` of the sample
_ONE_IN = 128
_CASCADE_RANK, _DIRECT_RANK = 4, 2
_BY_POWER = (0.05, 0.02)  # distance for each squared natural log by which the powers of H, and of h_d, differ
_WIDER = 1.5  # a user stands further from the training channels than these from each other
_LEAST_REST = 0.01  # of the power
_MOST_STEADY = 0.95
_MOST_SIZE = 1e5  # in units of the noise, so that single precision will do


@dataclass(frozen=True, eq=False)
class Fingerprints:
    """C equally likely priors: basis^H P / unit is the sum of z_i factors_i, plus a Gaussian rest of independent rows.

    The weights z are CN(0, 1), but the last and strongest is steadier, as a line of sight is: it is `steady` times
    an unknown phase, plus CN(0, 1 - steady^2).

    Attributes:
        unit: 1, unless the channels are so far above the noise that more noise is assumed.
        basis: (M, M) unitary. factors: (C, rank, M, D). steady: (C,).
        rest: (C, M) the mean power of the rest of H in each row, whose elements correlate as `pattern` (N, N).
        direct_rest: (C, M) the same for h_d.
        power: (C,) the mean power of an entry of H.
    """

    unit: float
    basis: Array
    factors: Array
    steady: Array
    rest: Array
    pattern: Array
    direct_rest: Array
    power: Array

    @classmethod
    def fit(cls, channels: Array) -> "Fingerprints":
        """From a sample (T, M, D) in random order, in units of the pilots' noise."""
        (T, M, D), unit = channels.shape, max(float(np.abs(channels).max()) / _MOST_SIZE, 1.0)
        basis = antenna_basis(normalised(channels[:256, :, :-1]))[1].astype(np.complex64)
        channels = dagger(basis) @ (channels / unit).astype(np.complex64)
        H, h_d = np.ascontiguousarray(channels[..., :-1]).reshape(T, -1), channels[..., -1]
        count = min(_MOST, _MOST_ENTRIES // (M * D), 4 * M * D, T)
        near = min(int(np.clip(T // _ONE_IN, *_NEIGHBOURS)), T)
        first, second = min(_DIRECT_RANK, M, near), min(_CASCADE_RANK, near)
        factors, steady = np.zeros((count, first + second, M, D), np.complex64), np.zeros(count, np.float32)
        (rest, direct_rest, power), left = np.zeros((3, count, M), np.float32), np.zeros((count, M, D), complex)
        for c, members in enumerate(_neighbours(H, h_d, count, near)):
            factors[c, :first, :, -1], unexplained, _ = _components(rows := h_d[members], first)
            direct_rest[c] = _WIDER * abs2(unexplained).mean(axis=0) + _LEAST_REST * abs2(rows).mean()
            found, unexplained, z = _components(rows := H[members], second)
            factors[c, first:, :, :-1], left[c, :, :-1] = found.reshape(-1, M, D - 1), unexplained[0].reshape(M, -1)
            rest[c], power[c] = (abs2(part).reshape(near, M, -1).mean(axis=(0, 2)) for part in (unexplained, rows))
            steady[c] = _MOST_STEADY * np.clip(2 - (abs2(z) ** 2).mean(), 0, 1) ** 0.25  # E|z|^4 = 2 - steady^4
        pattern = row_covariance(normalised(left))[:-1, :-1]
        pattern = pattern / size if (size := pattern.diagonal().real.mean()) else np.eye(D - 1)
        rest = _WIDER * rest + _LEAST_REST * power
        return cls(unit, basis, factors, steady, rest, pattern.astype(np.complex64), direct_rest, power.mean(axis=1))


def _neighbours(H: Array, h_d: Array, count: int, near: int) -> Array:
    """(count, near) the channels most like each of the first `count`: in H up to a common phase, and in power."""
    directions = normalised(H)
    distance = 1 - abs2(directions[:count].conj() @ directions.T)
    for part, weight in zip((H, h_d), _BY_POWER, strict=True):
        logs = np.log(abs2(part).sum(axis=1) + 1e-3)  # what lies far below the noise is all alike
        distance += weight * (logs[:count, None] - logs) ** 2
    return np.argpartition(distance, near - 1, axis=1)[:, :near]


def _components(rows: Array, rank: int) -> tuple[Array, Array, Array]:
    """The principal components of `rows`, strongest last; what they leave; and each row's weight on the last."""
    mixing, root = np.linalg.eigh(rows @ dagger(rows))[1][:, -rank:], len(rows) ** 0.5
    found = dagger(mixing) @ rows
    return found / root, rows - mixing @ found, root * mixing[:, -1]
