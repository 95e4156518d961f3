"""What the recurrent search takes from training channels before it learns: a basis, a covariance and its atoms."""

import math
from typing import NamedTuple

import numpy as np

from agents.policies.memory.base import TINY
from risgym.channels.plane_waves import PlaneWaves
from risgym.checks import Array
from risgym.links.kernels import abs2
from solvers.policies.estimators.statistics import antenna_basis, dagger, normalised, row_covariance

_FLOOR = 0.03  # of the mean variance is left to every direction
_ROUNDS = 6  # of k-means
_OVERSAMPLING = (4, 3)  # of the grids of plane waves that are tried as atoms


class Prior(NamedTuple):
    """A user's cascade along its strongest beam is the row `unit` z `root`, where z has independent unit entries."""

    basis: Array  # (M, M) turns a pilot into the cascade's principal beams
    shares: Array  # (M,) their amplitudes over the first's
    unit: float
    direct: float  # the direct path's usual amplitude along that beam, over that of the first pilot
    root: Array  # (rank, N)
    atoms: Array  # (count, rank) typical values of z
    odds: Array  # (count,) their log probabilities
    levels: Array  # (3, count) the mean log power of their rows, and the mean and spread of that of the first pilot


def fit_prior(channels: Array, surface: tuple[int, int], first: complex, rank: int, count: int) -> Prior:
    """From training channels (T, M, N + 1) in units of the noise. `first` is each coefficient at a reset."""
    h_d, H = channels[..., -1], channels[..., :-1]
    power, basis = antenna_basis(normalised(H))
    beam = dagger(np.linalg.eigh(H @ dagger(H))[1][..., -1:])
    rows, pilot = (beam @ H)[:, 0], abs2(h_d + first * H.sum(axis=2)).sum(axis=1) + len(basis)
    powers = abs2(rows).sum(axis=1)
    unit, direct = np.median(powers) + TINY, np.median(abs2(beam @ h_d[..., None]).ravel() / pilot)
    rows = normalised(rows)
    variances, axes = np.linalg.eigh(row_covariance(np.pad(rows, [(0, 0), (0, 1)]))[:-1, :-1])
    sizes, axes = np.sqrt(variances[-rank:].clip(0) + _FLOOR / rows.shape[1]), axes[:, -rank:]
    atoms = _atoms(rows, surface, count)
    nearest = abs2(rows @ dagger(atoms)).argmax(axis=1)
    members = np.bincount(nearest, minlength=count)

    def by_atom(values: Array) -> Array:
        return (np.bincount(nearest, values, count) + values.mean()) / (members + 1)

    logs = np.log(pilot / unit + 1e-3)
    spread = by_atom((logs - by_atom(logs)[nearest]) ** 2) + 0.3
    levels = np.stack([by_atom(np.log(powers / unit + 1e-3)), by_atom(logs), spread])
    shares = np.sqrt(power.clip(0) / (power[0] or 1))
    root = sizes[:, None] * dagger(axes)
    scales = math.sqrt(unit), math.sqrt(direct)
    return Prior(basis.conj(), shares, *scales, root, atoms @ axes / sizes, np.log(members + 0.3), levels)


def _atoms(rows: Array, surface: tuple[int, int], count: int) -> Array:
    """(count, N) plane waves or the centres of k-means, whichever explain more of rows that they have not seen."""
    held, rows = rows[: len(rows) // 8 + 1], rows[len(rows) // 8 :]
    candidates = [_plane_waves(rows, surface, factor, count) for factor in _OVERSAMPLING]
    for centres in (np.resize(rows, candidates[0].shape), candidates[-1]):
        for _ in range(_ROUNDS):
            centres = normalised(_gathered(rows @ dagger(centres), rows) + 1e-6 * centres)
        candidates.append(centres)
    return max(candidates, key=lambda atoms: abs2(held @ dagger(atoms)).max(axis=1).mean())


def _plane_waves(rows: Array, surface: tuple[int, int], oversampling: int, count: int) -> Array:
    """The `count` waves of a grid that are most often a row's strongest."""
    grid = PlaneWaves(surface, oversampling)
    peaks = [abs2(grid.responses(row)).argmax() for row in rows]
    usual = np.resize(np.argsort(-np.bincount(peaks, minlength=grid.count), kind="stable"), count)
    return normalised(grid.rows(usual).conj())


def signatures(channels: Array, prior: Prior, beams: int) -> Array:
    """(beams, count, N) each atom's cascade in the strongest `beams`: the mean of the channels that are nearest it."""
    H, atoms = normalised((prior.basis.T @ channels[..., :-1])[:, :beams]), prior.atoms @ prior.root
    sums = _gathered(H[:, 0] @ dagger(atoms), H.reshape(len(H), -1)).reshape(len(atoms), beams, -1)
    sums[:, 0] += 1e-3 * atoms
    return normalised(sums).swapaxes(0, 1)


def _gathered(matches: Array, rows: Array) -> Array:
    """For each column of `matches`, the sum of the `rows` that match it best, turned into phase with it."""
    strength = abs2(matches)
    return dagger(matches * (strength == strength.max(axis=1)[:, None])) @ rows
