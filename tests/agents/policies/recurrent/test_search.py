import numpy as np
import pytest
import torch

from agents.policies.kalman import unexplained
from agents.policies.recurrent.filter import Filter
from agents.policies.recurrent.prior import fit_prior, signatures
from agents.policies.recurrent.signatures import Signatures
from risgym.tensors import as_pairs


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
    assert unexplained(known.gains, torch.eye(6, dtype=torch.complex128)[None])[0].numpy() == pytest.approx(
        covariance.T
    )


def test_the_atoms_find_channels_that_are_not_plane_waves(gaussian):
    kinds, picks = gaussian(0, 3, 16), np.random.default_rng(0).integers(3, size=300)
    rows = kinds[picks] * gaussian(1, 300, 1) + 0.02 * gaussian(2, 300, 16)
    prior = fit_prior(np.pad(rows[:, None] * [[1], [1j]], [(0, 0), (0, 0), (0, 1)]), (4, 4), 1, 16, 16)
    match = abs(kinds.conj() @ (prior.atoms @ prior.root).T).max(axis=1) / np.linalg.norm(kinds, axis=1)
    assert match == pytest.approx(1, abs=0.01)
    assert abs([1, 1j] @ prior.basis) == pytest.approx([2**0.5, 0])


def test_a_signatures_evidence_is_that_of_a_ridge_regression_with_a_direct_path(gaussian):
    rows, x, y, noise = gaussian(0, 2, 3, 5), gaussian(1, 4, 5), gaussian(2, 4, 2), 0.2
    module, sums = Signatures(5, 1, 3).double(), None
    module.rows.copy_(torch.tensor(as_pairs(rows)))
    for setting, pilot in zip(torch.tensor(x), torch.tensor(y), strict=True):
        sums = module.absorb(sums, setting[None], pilot[None, None], 1.0)

    def left(*columns):
        A = np.vstack([np.column_stack(columns), 0.3**0.5 * np.eye(len(columns))])
        return np.linalg.lstsq(A, np.pad(y.ravel(), (0, len(columns))))[1][0]

    direct = np.tile(np.eye(2), 4)
    explained = np.array([left(*direct) - left(*direct, (x @ row.T).ravel()) for row in rows.swapaxes(0, 1)])
    logits = module(sums, torch.zeros(1, 1, 1).double(), torch.tensor(noise))[0, 0].detach().numpy()
    assert logits == pytest.approx(-np.log(1.02 - explained / (left(*direct) + 2 * noise)))


def test_the_signatures_hold_both_beams_of_each_kind_of_channel(gaussian):
    kinds, picks = gaussian(0, 3, 2, 16) * [[3], [1]], np.random.default_rng(0).integers(3, size=300)
    channels = np.pad(kinds[picks] * gaussian(1, 300, 1, 1), [(0, 0), (0, 0), (0, 1)])
    prior = fit_prior(channels, (4, 4), 1, 16, 16)
    found = (prior.basis.conj() @ signatures(channels, prior, 2).swapaxes(0, 1)).reshape(16, -1)
    match = abs(kinds.reshape(3, -1).conj() @ found.T).max(axis=1) / np.linalg.norm(kinds, axis=(1, 2))
    assert match == pytest.approx(1, abs=0.01)
