"""Means and covariances from a finite sample, with the sampling noise shrunk away."""

import numpy as np

from risgym.checks import Array
from risgym.links.kernels import abs2


def dagger(matrices: Array) -> Array:
    """The conjugate transpose of each matrix in a stack."""
    return matrices.conj().swapaxes(-1, -2)


def softmax(log_weights: Array) -> Array:
    """Weights that sum to 1 along the last axis."""
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def _real_share(total: float, noise: float) -> float:
    """The James-Stein factor: how much of a squared size `total` is not explained by sampling `noise`."""
    return 1 - noise / total if total > noise else 0.0


def shrunk_mean(samples: Array) -> Array:
    """The mean over the first axis, and zero if it is no larger than chance would make it."""
    mean = samples.mean(axis=0)
    return mean * _real_share(abs2(mean).sum(), 2 * abs2(samples - mean).sum() / len(samples) ** 2)


def row_covariance(rows: Array) -> Array:
    """(D, D) E[p^H p] of the rows p in (..., D), shrunk towards independent elements of equal power.

    The weight is that of Schaefer and Strimmer, "A Shrinkage Approach to Large-Scale Covariance Matrix Estimation and
    Implications for Functional Genomics". It is found on correlations, so a strong direct path does not sway it.
    """
    rows = rows.reshape(-1, rows.shape[-1])
    power = abs2(rows).mean(axis=0)
    power[:-1] = power[:-1].mean()
    size = np.sqrt(power)
    rows = rows / np.where(size > 0, size, 1)
    target = np.diag(size > 0).astype(float)
    sample = dagger(rows) @ rows / len(rows)
    noise = ((abs2(rows).sum(axis=1) ** 2).mean() - abs2(sample).sum()) / (len(rows) - 1) if len(rows) > 1 else np.inf
    kept = _real_share(abs2(sample - target).sum(), max(noise, 0.0))
    return (kept * sample + (1 - kept) * target) * np.outer(size, size)


def antenna_basis(channels: Array) -> tuple[Array, Array]:
    """The eigenvalues (M,) and eigenvectors (M, M), strongest first, of E[P P^H] over `channels` (T, M, D)."""
    columns = channels.swapaxes(0, 1).reshape(channels.shape[1], -1)
    power, basis = np.linalg.eigh(columns @ dagger(columns) / len(channels))
    return power[::-1], basis[:, ::-1]


def normalised(arrays: Array) -> Array:
    """Each of `arrays` scaled to norm 1, or left at 0."""
    size = np.sqrt(abs2(arrays).sum(axis=tuple(range(1, arrays.ndim)), keepdims=True))
    return arrays / np.where(size > 0, size, 1)
