"""The fingerprints' posterior, against dense Gaussian algebra."""

import numpy as np
import pytest

from risgym.envs.scenario import Scenario
from solvers.policies.estimators.fingerprints import Fingerprints
from solvers.policies.estimators.matching import Matcher

C, RANK, M, N, PILOTS = 3, 3, 2, 4, 3


def test_draws_have_the_exact_posteriors_weights_and_mean(gaussian):
    """The steady weight's unknown phase is summed over a grid, and each term is then an ordinary Gaussian."""
    factors, root, basis = (
        0.4 * gaussian(0, C, RANK, M, N + 1),
        gaussian(1, N, N) / 2,
        np.linalg.qr(gaussian(2, M, M))[0],
    )
    rest, direct_rest = 0.3 * np.random.default_rng(0).random((2, C, M))
    steady, pattern = np.array([0, 0.6, 0.95]), root.conj().T @ root
    prints = Fingerprints(1.0, basis, factors, steady, rest, pattern, direct_rest, np.ones(C))
    v, y = np.c_[np.exp(3j * gaussian(3, PILOTS, N).real), np.ones(PILOTS)], 2 * gaussian(4, PILOTS, M)
    matcher = Matcher(
        Scenario.from_id("Pilot-v0", {"surface": (1, N), "n_antennas": M, "rho_b": 0, "rho_u": 0}), prints, 1
    )
    for setting, pilot in zip(v, y, strict=True):
        matcher.update(setting[None], pilot[None])
    draws = matcher.sample(40_000, np.random.default_rng(0))[0]

    measure, seen = np.kron(np.eye(M), v), (y @ basis.conj()).T.ravel()
    weights, means, direct_powers = [], [], []
    for c in range(C):
        F = factors[c].reshape(RANK, -1).T
        prior = (F * [1, 1, 1 - steady[c] ** 2]) @ F.conj().T + np.kron(np.diag(rest[c]), np.pad(pattern.T, (0, 1)))
        prior += np.kron(np.diag(direct_rest[c]), np.diag([0] * N + [1]))
        inverse = np.linalg.inv(measure @ prior @ measure.conj().T + np.eye(M * PILOTS))
        gain = prior @ measure.conj().T @ inverse
        for phasor in np.exp(2j * np.pi * np.arange(64) / 64):
            miss = seen - measure @ (mean := steady[c] * phasor * F[:, -1])
            weights.append((np.exp(-miss.conj() @ inverse @ miss) * np.linalg.det(inverse)).real)
            means.append(mean + gain @ miss)
            direct_powers.append(
                (abs(means[-1]) ** 2 + (prior - gain @ measure @ prior).diagonal().real)[N :: N + 1].sum()
            )
    shares = np.reshape(weights, (C, -1)).sum(axis=1) / sum(weights)
    assert np.exp(matcher._odds[0]) / np.exp(matcher._odds).sum() == pytest.approx(shares, abs=0.003)
    assert shares.max() < 0.95
    assert draws.mean(axis=0) == pytest.approx(basis @ np.average(means, 0, weights).reshape(M, -1), abs=0.01)
    assert (abs(draws[..., -1]) ** 2).sum(axis=1).mean() == pytest.approx(
        np.average(direct_powers, 0, weights), rel=0.02
    )


def test_fingerprints_find_the_places_behind_channels_of_random_phase(gaussian):
    places, turns = gaussian(0, 5, 2, 9), np.exp(2j * np.pi * np.random.default_rng(0).random((400, 1, 1)))
    prints = Fingerprints.fit(np.tile(places, (80, 1, 1)) * turns + 0.01 * gaussian(1, 400, 2, 9))
    for own, place in zip(prints.basis @ prints.factors[:5, -1, :, :-1], places[..., :-1], strict=True):
        assert abs(np.vdot(own, place)) == pytest.approx(np.vdot(place, place).real, rel=0.01)
    assert prints.steady.min() > 0.9
