import numpy as np
import pytest
import torch

from agents.policies.recurrent.filter import Filter
from agents.policies.recurrent.prior import fit_prior


@pytest.mark.parametrize("fade", [1.0, 0.9])
def test_the_filter_is_the_dense_gaussian_posterior(gaussian, fade):
    v, y, noise = gaussian(0, 4, 6), gaussian(1, 4, 3), 0.3
    known = Filter.empty(torch.tensor(y[:1, None]), 6)
    for setting, reading in zip(torch.tensor(v), torch.tensor(y), strict=True):
        known, _ = known.absorb(setting[None], reading[None, None], torch.tensor(noise, dtype=torch.float64), fade)
    steps = np.arange(4)
    cross = v.conj().T * fade ** (3 - steps)
    readings = v @ v.conj().T * fade ** abs(steps - steps[:, None]) + noise * np.eye(4)
    assert known.mean[0, 0].numpy() == pytest.approx((cross @ np.linalg.solve(readings, y)).T)
    covariance = np.eye(6) - cross @ np.linalg.solve(readings, cross.conj().T)
    assert known.unexplained(torch.eye(6, dtype=torch.complex128)[None])[0].numpy() == pytest.approx(covariance.T)


def test_the_atoms_find_channels_that_are_not_plane_waves(gaussian):
    kinds, picks = gaussian(0, 3, 16), np.random.default_rng(0).integers(3, size=300)
    rows = kinds[picks] * gaussian(1, 300, 1) + 0.02 * gaussian(2, 300, 16)
    prior = fit_prior(np.pad(rows[:, None] * [[1], [1j]], [(0, 0), (0, 0), (0, 1)]), (4, 4), 1, 16, 16)
    match = abs(kinds.conj() @ (prior.atoms @ prior.root).T).max(axis=1) / np.linalg.norm(kinds, axis=1)
    assert match == pytest.approx(1, abs=0.01)
    assert abs([1, 1j] @ prior.basis) == pytest.approx([2**0.5, 0])
