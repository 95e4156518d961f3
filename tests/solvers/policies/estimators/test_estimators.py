"""Each estimator against the same posterior worked out directly, with dense matrices or by enumeration."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import j0

from risgym.channels.stored import Channels
from risgym.envs.core import Core
from risgym.envs.scenario import Scenario
from solvers.policies.angular import AngularPolicy
from solvers.policies.estimators import dynamics, training
from solvers.policies.estimators.gaussian import GaussianBelief
from solvers.policies.estimators.mixture import MixtureBelief
from solvers.policies.estimators.moments import Moments
from solvers.policies.estimators.power import PowerModel
from solvers.policies.estimators.sight import Directions, LineOfSightPrior
from solvers.policies.estimators.statistics import dagger
from solvers.policies.lmmse import LMMSEPolicy

M, D, T = 3, 5, 6


def jakes(lags):
    return j0(0.3 * lags)


def positive(gaussian, seed):
    root = gaussian(seed, D, 2 * D)
    return root @ dagger(root) / (2 * D)


def conditioned(mean, covariance, correlation, v, y, now):
    """The mean (M, D) and covariance (M D, M D) of P at step `now`, and the pilots' log density, in one dense solve.

    `mean(t)` is the prior mean, `covariance` is E[vec P vec P^H], and pilot t is of step t.
    """
    times, A = np.arange(len(v)), np.concatenate([np.kron(np.eye(M), row) for row in v])
    lags = np.repeat(times, M)
    pilots = A @ covariance @ dagger(A) * correlation(np.abs(lags - lags[:, None])) + np.eye(len(A))
    cross = covariance @ dagger(A) * correlation(now - lags)
    surprise = np.concatenate([y[t] - mean(t) @ v[t] for t in times])
    weights = np.linalg.solve(pilots, surprise)
    posterior = covariance - cross @ np.linalg.solve(pilots, dagger(cross))
    return mean(now) + (cross @ weights).reshape(M, D), posterior, -(surprise.conj() @ weights).real


def over_rows(covariance):
    return np.einsum("mimj->ji", covariance.reshape(M, D, M, D))


def after(belief, v, y, now):
    for t in range(len(v)):
        belief.add(t, v[None, t], y[None, t])
    return [part[0] for part in belief.posterior(now)]


@pytest.mark.parametrize("moving", [False, True])
def test_gaussian_belief_is_the_dense_lmmse_estimate(gaussian, moving):
    basis, v, y = np.linalg.qr(gaussian(0, M, M))[0], gaussian(1, T, D), gaussian(2, T, M)
    if moving:
        groups = (slice(0, 1), 4 * positive(gaussian, 3)), (slice(1, M), positive(gaussian, 4))
        moments, correlation = Moments(basis, np.zeros((M, D), complex), groups, np.zeros((0, M, D))), jakes
    else:
        groups = ((slice(0, M), positive(gaussian, 3)),)
        moments, correlation = Moments(basis, gaussian(4, M, D), groups, gaussian(5, 4, M, D)), np.ones_like
    factors = (basis @ moments.factors).reshape(-1, M * D)
    covariance = factors.T @ factors.conj() + sum(np.kron(basis[:, r] @ dagger(basis[:, r]), C.T) for r, C in groups)
    mean, spread, _ = conditioned(lambda t: basis @ moments.mean, covariance, correlation, v, y, T)
    found = after(GaussianBelief(moments, correlation, 1, T), v, y, T)
    assert np.allclose(found[0], mean)
    assert np.allclose(found[1], over_rows(spread))


@pytest.mark.parametrize(("correlation", "turns"), [(np.ones_like, [0.0]), (jakes, [0.3]), (jakes, [-0.3, 0.0, 0.3])])
def test_mixture_belief_matches_enumerating_every_direction_phase_and_turn(gaussian, correlation, turns):
    directions, beam = Directions(Scenario(n_elements=D - 1).surface), np.exp(1j * np.arange(M)) / np.sqrt(M)
    on, off, waves = positive(gaussian, 0), positive(gaussian, 1) / 2, directions.combine(np.eye(directions.count))
    odds = gaussian(2, directions.count).real
    sight = LineOfSightPrior(beam[None], np.zeros(1), directions, odds, 2.0, on, off)
    v = gaussian(3, T, D)
    y = np.outer(2 * v @ waves[7] * np.exp(1j * turns[-1] * np.arange(T)), beam) + gaussian(4, T, M)
    along = np.outer(beam, beam.conj())
    covariance = np.kron(along, on.T) + np.kron(np.eye(M) - along, off.T)
    means, logs = [], []
    for turn in turns:
        for wave, prior in zip(waves, odds, strict=True):
            for phase in np.arange(16) * np.pi / 8:
                first = 2 * np.outer(beam, wave) * np.exp(1j * phase)
                mean, spread, log = conditioned(
                    lambda t, first=first, turn=turn: first * np.exp(1j * turn * t), covariance, correlation, v, y, T
                )
                means.append(mean)
                logs.append(log + prior)
    chance = np.exp(np.array(logs) - max(logs))
    chance /= chance.sum()
    mean = np.tensordot(chance, means, 1)
    spread = over_rows(spread) + np.einsum("h,hmi,hmj->ij", chance, np.conj(means - mean), means - mean)
    found = after(MixtureBelief(sight, correlation, np.array(turns), 1, T), v, y, T)
    assert np.linalg.norm(found[0] - mean) < 0.03 * np.linalg.norm(mean)  # the Bessel functions are approximated
    assert np.linalg.norm(found[1] - spread) < 0.1 * np.linalg.norm(spread)


def test_sight_finds_the_rician_model_in_its_channels():
    scenario = Scenario.from_options({"n_antennas": 4, "rician_factor": {"bs_ris": 3, "ris_user": 4}})
    sight = training.priors(scenario, LineOfSightPrior.fit)[0].shape
    assert sight.size**2 == pytest.approx(4 * 0.75 * 0.8, rel=0.08)
    # What the grid of directions misses of the wave counts as scattered.
    assert sight.size**2 + sight.on_beam[0, 0].real == pytest.approx(4 * 0.75 + 0.25, rel=0.03)
    assert sight.off_beam[0, 0].real == pytest.approx(0.25, rel=0.05)


def test_fitted_moments_estimate_as_well_as_the_true_covariance_where_antennas_are_coupled(gaussian):
    G, v = gaussian(0, M, D), 3 * gaussian(1, 2, D)  # with G fixed, two pilots show all five unknowns
    channels = G * gaussian(2, 500, 1, D) + 1
    test = channels[:100]
    y = (test @ v.T + gaussian(3, 100, M, 2)).swapaxes(1, 2)
    belief = GaussianBelief(Moments.fit(channels[100:]), np.ones_like, 100, 2)
    for t in range(2):
        belief.add(t, np.tile(v[t], (100, 1)), y[:, t])
    covariance = np.outer(G, G.conj()) * np.kron(np.ones((M, M)), np.eye(D))
    best = [conditioned(lambda t: np.ones((M, D)), covariance, np.ones_like, v, pilots, 2)[0] for pilots in y]
    assert np.linalg.norm(belief.posterior(2)[0] - test) < 1.05 * np.linalg.norm(best - test)


def test_priors_see_each_training_channel_once_and_no_other(gaussian):
    channels = Channels(gaussian(0, 40, 2), gaussian(1, 40, 2, 3))
    scenario = Scenario.from_options({"channels": channels, "split": "test", "split_seed": 5})
    assert np.array_equal(training.training_channels(scenario)[:, 0, :, :3], channels.H[channels.indices("train", 5)])


def pilot_scenario(**options):
    small = {"n_antennas": M, "n_elements": D - 1, "rho_b": 0, "rho_u": 0, "snr_db": 0}
    return Scenario.from_id("Pilot-v0", small | options)


@pytest.mark.parametrize("baseline", [LMMSEPolicy, AngularPolicy])
@pytest.mark.parametrize("speed_mps", [0, 1])
def test_single_precision_is_close_up_to_the_snr_at_which_it_is_used(gaussian, monkeypatch, baseline, speed_mps):
    scenario = pilot_scenario(episode_steps=20, snr_db=12, speed_mps=speed_mps, mobility="doppler")
    trackers = baseline.trackers(scenario, 1)
    monkeypatch.setattr("solvers.policies.estimators.tracker._SINGLE_SNR", 0)
    trackers += baseline.trackers(scenario, 1)
    assert [tracker._single for tracker in trackers] == [True, False]
    for t, v in enumerate(gaussian(0, 20, 1, D)):
        for tracker in trackers:
            tracker.update(t, v, 4 * v @ gaussian(1, D, M))
    for single, double in zip(*(tracker.posterior(20) for tracker in trackers), strict=True):
        assert np.linalg.norm(single - double) < 1e-3 * np.linalg.norm(double)


def test_merging_the_pilots_of_a_long_episode_loses_nothing(gaussian, monkeypatch):
    monkeypatch.setattr("solvers.policies.estimators.tracker._SINGLE_SNR", 0)
    scenario, steps = pilot_scenario(episode_steps=250), 250
    (tracker,), v, y = LMMSEPolicy.trackers(scenario, 1), gaussian(0, steps, D), gaussian(1, steps, M)
    prior = replace(tracker.prior, log_spread=0.0)
    tracker = type(tracker)(scenario, prior, LMMSEPolicy._belief, 1)
    for t in range(steps):
        tracker.update(t, v[None, t], y[None, t])
    size = np.exp(prior.log_power / 2)
    mean, spread = after(GaussianBelief(prior.shape, np.ones_like, 1, steps), size * v, y, steps)
    assert dynamics.window(scenario) < steps / 2
    assert np.allclose(tracker.posterior(steps)[0], size * mean, atol=1e-6)
    assert np.allclose(tracker.posterior(steps)[1], size**2 * spread, atol=1e-6)


def test_tracker_finds_an_unknown_snr(gaussian):
    snr_db = np.repeat([-10, 10, 30], 30)
    P = gaussian(0, 90, M, D) * 10 ** (snr_db[:, None, None] / 20)
    (tracker,) = LMMSEPolicy.trackers(pilot_scenario(snr_db=[-15, 35], rician_factor=0), 90)
    for t, v in enumerate(gaussian(1, 4, 90, D)):
        tracker.update(t, v, (P @ v[..., None])[..., 0] + gaussian(2 + t, 90, M))
    mean, spread = tracker.posterior(4)
    power = ((np.abs(mean) ** 2).sum(axis=(1, 2)) + np.trace(spread, axis1=1, axis2=2).real) / (M * D)
    assert np.median(10 * np.log10(power).reshape(3, -1), axis=1) == pytest.approx([-10, 10, 30], abs=3)


@pytest.mark.parametrize("mobility", ["gauss-markov", "doppler"])
def test_assumed_correlation_is_the_simulated_one(mobility):
    scenario = pilot_scenario(speed_mps=8, mobility=mobility, rician_factor={"bs_ris": 2, "ris_user": 0.5})
    core = Core(scenario, 1000)
    core.seed(0)
    core.reset()
    first, measured = core.truth[1], []
    for _ in range(12):
        measured.append(np.vdot(first, core.truth[1]).real / np.vdot(first, first).real)
        core.move()
    assert measured == pytest.approx(dynamics.correlation(scenario, True)(np.arange(12.0)), abs=0.04)


def test_power_model_predicts_unseen_settings_once_the_readings_fix_the_quadratic_form():
    scenario = Scenario.from_id("Feedback-v0", {"n_antennas": 2, "n_elements": 4, "rho_b": 0, "rho_u": 0.01})
    core, rng = Core(scenario, 8), np.random.default_rng(0)
    core.seed(0)
    core.reset()
    model = PowerModel(scenario, training.priors(scenario, LineOfSightPrior.fit)[0], 8)
    for t in range(61):
        core.step(rng.uniform(-1, 1, (8, 4)))
        v = np.concatenate([core.x, np.ones((8, 1))], axis=1)
        if t < 60:
            model.update(t, v, core.se)
        form = model.posterior(t)
        if t == 0:
            first = model.variance(np.ones((8, 1, 5), complex))
    predicted = np.einsum("bi,bij,bj->b", v.conj(), form, v).real * model._power[:, 0]
    assert predicted == pytest.approx((np.abs(core.result.h) ** 2).sum(axis=1) / core.sigma2, rel=0.03)
    assert (model.variance(v[:, None]) < 0.01 * first).all()
