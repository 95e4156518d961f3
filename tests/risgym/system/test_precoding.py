"""The compiled parts of the search for a precoder against torch, and what the search finds against closed forms."""

import itertools

import numpy as np
import pytest
import torch

import risgym
from risgym.system.precoding.base import Precoding
from risgym.system.precoding.problem import PrecoderProblem, transposed
from risgym.system.precoding.rates import rates_of
from risgym.tensors import host, working

DISTORTED = {"rho_b": 0.02, "rho_u": 0.01, "snr_db": 10, "noise_power_dbm": 20}
UTILITIES = ["sum-rate", "min-rate", "fair", "energy-efficiency", {"type": "secrecy", "listeners": 2}]
UTILITIES += [lambda o: o.rates.sum(-1) - 3 * (1 - o.rates).clip(min=0).sum(-1)]
SURFACES = ["passive", "star", {"type": "star", "tied": True}, {"type": "star", "switching": True}]
SURFACES += [{"type": "active", "power_share": 0.3}]
CASES = [
    {"utility": utility, "ris": ris, "R": 1 + k % 2, "S": 1 + k % 3 // 2}
    for k, (ris, utility) in enumerate(itertools.product(SURFACES, UTILITIES))
]


def operating_point(link, rng, as_tensors=False, W=None):
    x = link.element.coefficient(rng.uniform(-3, 3, (3, link.n_phases)))
    controls = link.checked_controls(rng.uniform(-0.9, [[0.9], [-0.1], [0.5]], (3, len(link.blind_controls))))
    return link.precoder_search.operating_point(
        *link.flattened(slice(None)), torch.from_numpy(x) if as_tensors else x, controls, W
    )


def random_precoder(link, rng):
    W = rng.normal(size=(3, *link.precoder_search.shape, 2)) @ [1, 1j]
    return host(link.precoder_search.at_power(torch.from_numpy(W)))


@pytest.mark.parametrize("case", CASES)
def test_the_compiled_utility_and_its_gradients_are_those_of_torch(system, case):
    link = system(K=3, M=3, element="circuit", **DISTORTED | case)
    chain, W = link.chain, random_precoder(link, np.random.default_rng(1))
    on_arrays, in_torch = (operating_point(link, np.random.default_rng(0), kind, W) for kind in (False, True))
    width, everyone = chain.utility.guide_width, np.arange(3)
    leaf = torch.from_numpy(W).requires_grad_()
    outcome = chain.outcome(in_torch.state, leaf)
    value = chain.smooth(outcome, width)
    assert chain.value(chain.outcome(on_arrays.state, W)) == pytest.approx(host(chain.value(outcome)), rel=1e-10)

    problem = PrecoderProblem(chain, on_arrays.state)
    rates = problem.rates(everyone, transposed(W))
    assert rates[:, : chain.n_data_users] == pytest.approx(host(outcome.rates), rel=1e-9)
    if not chain.utility.chooses_power:
        by_beams = rates_of(problem.channels, everyone, transposed(W), problem.rate_gradient(rates, width), False)[1]
        assert transposed(by_beams) == pytest.approx(host(torch.autograd.grad(value.sum(), leaf)[0]), abs=1e-9)

    with working(gradient=False):
        fast = np.hstack([host(part) for part in link.precoder_search.direction(on_arrays)])
        exact = np.hstack([host(part) for part in Precoding.direction(link.precoder_search, in_torch)])
    fast, exact = (part / np.linalg.norm(part, axis=1, keepdims=True) for part in (fast, exact))
    assert fast == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize("snr_db", [20, 60])
def test_the_gradient_stays_true_where_the_nulls_are_deep(snr_db):
    options = {"n_users": 3, "n_antennas": 4, "n_elements": 6, "utility": "fair", "rho_b": 0, "rho_u": 0}
    link = risgym.draw_links(3, seed=0, snr_db=snr_db, element="ideal", **options)
    point = operating_point(link, np.random.default_rng(0))
    theta, steps = np.angle(point.state.x), 1e-2 * np.eye(6)[:, None]
    differences = (link.value(theta + steps) - link.value(theta - steps)).T / 2e-2
    assert link.gradient(theta) == pytest.approx(differences, abs=3e-3)
    fast = (link.precoder_search.direction(point)[0].conj() * 1j * point.state.x).real
    assert fast == pytest.approx(differences, abs=3e-3)


def test_one_antenna_serves_the_strongest_user_on_each_subcarrier(system):
    link = system(S=8, K=3, M=1, snr_db=40)
    gains = np.abs(link.channel(np.zeros(4))[..., 0, 0]) ** 2
    assert link.value(np.zeros(4)) == pytest.approx(np.log2(1 + 1e4 * gains.max(2)).mean(1), rel=1e-4)


def test_at_a_high_snr_the_best_pair_of_users_is_served(system):
    link = system(K=5, M=2, batch=8, snr_db=60)
    h = link.channel(np.zeros(4))[:, 0, :, 0]
    costs = [(np.abs(np.linalg.inv(h[:, pair])) ** 2).sum(1) for pair in itertools.combinations(range(5), 2)]
    zero_forcing = np.log2(1 + 5e5 / np.array(costs)).sum(2).max(0)
    assert link.value(np.zeros(4)) == pytest.approx(zero_forcing, rel=1e-3)


def test_a_function_with_floors_gets_the_optimum_of_its_power_split():
    gains = np.array([1.0, 40.0, 6.0])  # of three users who do not hear each other's beams
    h_d = np.diag(np.sqrt(gains)).reshape(1, 3, 1, 3)

    def floors(outcome):
        return outcome.rates.sum(-1) - 10 * (1 - outcome.rates).clip(min=0).sum(-1)

    options = {"snr_db": 10 * np.log10(2), "rho_b": 0, "rho_u": 0}
    link = risgym.System(h_d, np.zeros((1, 3, 2)), np.zeros((1, 3, 1, 2)), utility=floors, **options)
    level = (1 + 1 / 40 + 1 / 6) / 2  # the weakest needs a power of 1, and the others fill water with the rest
    assert link.value(np.zeros(2)) == pytest.approx(1 + np.log2(40 * level) + np.log2(6 * level), abs=2e-3)


def test_priorities_steer_the_precoder_and_leave_the_value_as_it_is(system):
    plain, weighted = system(K=2, snr_db=5, ris="active"), system(K=2, snr_db=5, ris="active", weights=[5, 1])
    x, controls, priorities = np.ones((3, 4), complex), np.zeros((3, 4)), np.tile([5, 1], (3, 1))
    point = plain.precoder_search.operating_point(*plain.flattened(slice(None)), x, controls, None, priorities)
    value = plain.chain.value(plain.chain.outcome(point.state, point.choice.W))
    assert value == pytest.approx(weighted.rates(np.zeros(4)).sum(1), rel=1e-6)
