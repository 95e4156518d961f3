"""The precoder and the optimiser under constraints, against convex programmes and closed forms."""

import cvxpy as cp
import numpy as np
import pytest
import torch

import risgym
import solvers

RATES = [{"of": "rates", "at_least": 2}]


def decibels(power):
    return 10 * np.log10(power)


def least_power_db(h, rates):
    """The second-order cone programme for channels h (K, M) over the noise's amplitude."""
    K, M = h.shape
    W = cp.Variable((M, K), complex=True)
    received = h.conj() @ W
    cones = [
        cp.norm(cp.hstack([received[k], 1])) <= np.sqrt(1 + 1 / (2 ** rates[k] - 1)) * cp.real(received[k, k])
        for k in range(K)
    ]
    return 2 * decibels(cp.Problem(cp.Minimize(cp.norm(W, "fro")), cones).solve(cp.CLARABEL))


def lit(outcome):
    """The SNR at the last user."""
    return (outcome.channels[:, 0, -1].conj() @ outcome.precoder[:, 0]).abs().square().sum((1, 2)) / outcome.noise


@pytest.mark.parametrize(("K", "M", "rates"), [(3, 4, [1, 2, 4]), (4, 2, [0.5] * 4), (2, 2, [8, 0.1])])
def test_the_least_power_is_that_of_the_cone_programme(system, K, M, rates):
    link = system(K=K, M=M, snr_db=60, utility="power", constraints=[{"of": "rates", "at_least": rates}])
    found = solvers.solve(link, "ascent")
    assert found.feasible.all()
    assert (found.rates > np.multiply(rates, 0.999)).all()
    for theta, value in ((found.theta, found.value), (np.zeros(4), link.value(np.zeros(4)))):
        exact = [least_power_db(h, rates) for h in link.channel(theta)[:, 0, :, 0]]
        assert -value == pytest.approx(exact, abs=0.02)
    assert (found.value > link.value(np.zeros(4))).all()


def test_one_user_needs_its_snr_over_the_best_gain_and_its_multiplier_is_the_slope(system):
    link = system(M=1, snr_db=30, noise_power_dbm=-80, utility="power", constraints=RATES)
    gain = (abs(link.h_d).ravel() + abs(link.G[:, 0, 0] * link.h_r[:, 0, 0, 0]).sum(1)) ** 2
    found = solvers.solve(link, "ascent")
    assert link.utility.unit == "dBm"
    assert -found.value == pytest.approx(decibels(3 / gain) - 80, abs=0.02)
    assert found.multipliers["rates"] == pytest.approx([decibels(2) * 4 / 3] * 3, rel=0.02)


@pytest.mark.parametrize("share", [0.3, 0.9])
def test_one_user_and_a_target_get_the_rate_of_the_semidefinite_programme(system, share):
    options = {"K": 2, "M": 3, "batch": 1, "snr_db": 10, "utility": {"type": "sum-rate", "listeners": 1}}
    user, target = system(**options).channel(np.zeros(4))[0, 0, :, 0] * np.sqrt(10)
    bound = share * np.vdot(target, target).real
    T = cp.Variable((3, 3), hermitian=True)
    laws = [T >> 0, cp.real(cp.trace(T)) <= 1, cp.real(target.conj() @ T @ target) >= bound]
    snr = cp.Problem(cp.Maximize(cp.real(user.conj() @ T @ user)), laws).solve(cp.CLARABEL)
    link = system(**options, constraints=[{"of": lit, "at_least": bound}])
    found = link.assess(np.zeros(4))
    assert found.feasible.all()
    assert decibels(2**found.value - 1) == pytest.approx(decibels(snr), abs=0.02)
    assert link.spectral_efficiency(np.zeros(4)) == pytest.approx(found.value)


def test_a_bound_that_cannot_be_met_is_reported_with_the_least_violation(system):
    link = system(M=1, constraints=[{"of": "rates", "at_least": 20, "penalty": 3}])
    most = solvers.solve(system(M=1), "ascent").value
    found = solvers.solve(link, "ascent")
    assert not found.feasible.any()
    assert not found.converged.any()
    assert found.cost == pytest.approx(20 - most, abs=0.01)
    assert link.assess(found.theta, found.precoder).penalty == pytest.approx(3 * found.cost)


def test_a_power_split_is_chosen_with_the_precoder(system):
    def decoded(outcome):
        return torch.log2(1 + outcome.variables[:, 0] * lit(outcome))

    def harvested(outcome):
        return 1e-6 * (1 - outcome.variables[:, 0]) * lit(outcome)

    utility = {"type": decoded, "variables": 1, "smooth": True}
    link = system(M=1, snr_db=10, utility=utility, constraints=[{"of": harvested, "at_least": 1e-5}])
    snr = 10 * (abs(link.h_d).ravel() + abs(link.G[:, 0, 0] * link.h_r[:, 0, 0, 0]).sum(1)) ** 2
    found = solvers.solve(link, "ascent")
    assert found.variables[:, 0] == pytest.approx(1 - 10 / snr, abs=2e-3)
    assert found.value == pytest.approx(np.log2(1 + snr - 10), abs=5e-3)
    assert link.value(found.theta) == pytest.approx(found.value, abs=5e-3)
    with pytest.raises(ValueError, match="given together with a precoder"):
        link.value(found.theta, found.precoder)


def test_an_upper_bound_lowers_the_power_and_a_metric_changes_nothing(system):
    link = system(M=1, snr_db=10, constraints=[{"of": "incident", "at_most": 0.01}, {"of": "rates"}])
    power = 0.01 / (abs(link.G[:, 0, 0]) ** 2).max(1)
    rate = np.log2(1 + 10 * power * abs(link.channel(np.zeros(4))).ravel() ** 2)
    found = link.assess(np.zeros(4))
    assert found.metrics["incident"].max(1) == pytest.approx([0.01] * 3, rel=1e-3)
    assert found.metrics["rates"] == pytest.approx(rate, rel=2e-3)
    plain, reported = (system(K=2, constraints=own).value(np.zeros(4)) for own in ([], [{"of": "rates"}]))
    assert np.array_equal(plain, reported)


def test_the_gradient_is_that_of_the_constrained_optimum(system):
    link = system(K=2, M=2, snr_db=30, utility="power", constraints=RATES)
    theta, steps = np.ones(4), 0.05 * np.eye(4)[:, None]
    differences = (link.value(theta + steps) - link.value(theta - steps)).T / 0.1
    assert link.gradient(theta) == pytest.approx(differences, rel=0.03, abs=0.06)


@pytest.mark.parametrize("utility", ["sum-rate", "min-rate", "fair", lambda o: o.rates.log().sum(-1)])
def test_a_listener_gets_no_data_under_any_utility(system, utility):
    both = system(K=3, M=3, snr_db=10, utility={"type": utility, "listeners": 1})
    options = {"snr_db": 10, "rho_b": 0, "rho_u": 0, "element": "ideal", "utility": utility}
    alone = risgym.System(both.h_d[:, :, :2], both.G, both.h_r[:, :, :2], **options)
    assert both.value(np.zeros(4)) == pytest.approx(alone.value(np.zeros(4)), abs=2e-3)
    assert not both.rates(np.zeros(4))[:, 2].any()


def test_smooth_overrides_the_guess(system):
    widths = [system(utility={"type": lit} | own).utility.widths for own in ({}, {"smooth": True})]
    assert [len(own) for own in widths] == [3, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"utility": "power"}, "add a bound"),
        ({"constraints": "rates"}, "list of tables"),
        ({"constraints": [{"of": "channels", "at_least": 1}]}, "must be one of"),
        ({"constraints": [{"of": "rates", "atleast": 1}]}, "atleast"),
        ({"constraints": [{"of": "rates", "at_least": [1, 2, 3]}]}, "2 value"),
        ({"constraints": [{"of": "rates", "at_least": 2, "at_most": 1}]}, "never be met"),
        ({"constraints": [{"of": "rates", "penalty": 2}]}, "no bound"),
        ({"constraints": RATES * 2}, 'own "name"'),
        ({"constraints": [{"of": "watts"}]}, "powers in dBm"),
        ({"constraints": [{"of": lambda o: o.rates.detach(), "at_most": 1}]}, "no gradient"),
        ({"utility": lambda o: o.variables.sum(-1)}, "no variables"),
        ({"utility": {"type": lit, "variables": 1}}, "reads outcome.variables"),
        ({"utility": {"type": "fair", "listeners": 2}}, "at least 3"),
    ],
)
def test_what_cannot_work_is_refused_by_name(system, options, message):
    with pytest.raises(ValueError, match=message):
        system(K=2, **options)


def test_more_users_than_antennas_get_their_rates_at_a_very_high_snr(system):
    rates = [1.4, 1.7, 1.8, 4.2, 1.7]  # feasible, as their SINR / (1 + SINR) sum to less than the 4 antennas
    link = system(K=5, M=4, snr_db=80, constraints=[{"of": "rates", "at_least": rates}])
    assert link.assess(np.zeros(4)).feasible.all()
