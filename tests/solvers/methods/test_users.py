import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import check_grad

from risgym import MultiUserLink, draw_links
from risgym.links.base import SEVERAL_USERS
from risgym.links.sum_rate import fill_gradients, new_sum_rate, value
from risgym_scripts.benchmarks.peers import joint_lbfgs, joint_loss_and_gradient
from solvers import METHODS, solve
from solvers.dispatch import methods_for

SEARCHING = ("joint", "wmmse", "best")


def test_the_reference_optimiser_has_the_links_value_and_an_exact_gradient(gaussian):
    users = draw_links(1, seed=0, n_users=3, n_antennas=2, n_elements=4, rho_b=0.05, user_weights=[1, 2, 3])[0]
    function, theta, W = joint_loss_and_gradient(users), np.arange(4.0), gaussian(0, 2, 3)
    variables = np.concatenate([theta, W.ravel().view(float)])
    assert function(variables)[0] == pytest.approx(-users.spectral_efficiency(theta, W))
    assert check_grad(lambda v: function(v)[0], lambda v: function(v)[1], variables) < 1e-5


@pytest.mark.parametrize(("K", "M"), [(2, 3), (3, 2)])
def test_the_steered_objective_has_exact_slopes(gaussian, K, M):
    f = new_sum_rate(np.arange(1.0, K + 1), M, 0.06, 0.03, False)

    def objective(variables):
        f.prices[:], f.amplitudes[:], f.h.flat = variables[:K], variables[K : 2 * K], variables[2 * K :].view(complex)
        return value(f)

    def gradient(variables):
        objective(variables), fill_gradients(f)
        return np.concatenate([f.by_prices, f.by_amplitudes, 2 * f.by_h.ravel().view(float)])

    variables = np.concatenate([np.linspace(0.5, 2, 2 * K), 2 * gaussian(0, K * M).view(float)])
    assert check_grad(objective, gradient, variables) < 1e-5


def test_joint_and_scipy_agree_on_an_optimum_and_best_is_above_both():
    users = draw_links(16, seed=0, n_users=4)
    peer = users.spectral_efficiency([joint_lbfgs(users[i]) for i in range(16)])
    joint, alternating, best = (solve(users, method).se for method in SEARCHING)
    assert np.median(abs(joint - peer)) < 1e-3  # on a few channels they find different local optima
    assert np.median(abs(alternating - joint)) < 0.01
    assert (best >= joint).all()
    assert (best > np.maximum(peer, alternating) - 1e-3).all()


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({"n_users": 2, "n_antennas": 2, "n_elements": 5, "bits": 2, "snr_db": 0}, 30),
        ({"n_users": 3, "n_antennas": 2, "n_elements": 9, "bits": 1, "snr_db": 10, "user_weights": [1, 2, 3]}, 30),
        ({"n_users": 4, "n_antennas": 4, "n_elements": 3, "bits": 3, "rician_factor": 0}, 30),
    ],
)
def test_best_matches_exhaustive_search(options, count):
    users = draw_links(count, seed=0, **options)
    settings = np.array(list(itertools.product(users.element.states, repeat=users.n_elements)))
    optimum = users.spectral_efficiency(settings[:, None]).max(axis=0)
    assert solve(users, "best").se == pytest.approx(optimum, abs=1e-6)


@pytest.mark.parametrize("method", methods_for(SEVERAL_USERS))
def test_answers_are_reachable_and_scored_as_an_env_would(method, element):
    users = draw_links(4, seed=0, n_users=3, n_antennas=2, n_elements=6, element=element, user_weights=[1, 0, 2])
    solution = solve(users, method, history=True)
    assert np.exp(1j * element.nearest(solution.theta)) == pytest.approx(np.exp(1j * solution.theta))
    assert solution.se == pytest.approx(users.spectral_efficiency(solution.theta), abs=1e-7)
    assert solution.se == pytest.approx(users.spectral_efficiency(solution.theta, solution.precoder))
    assert np.linalg.norm(solution.precoder, axis=(1, 2)) == pytest.approx(1)
    assert solution.history[:, -1] == pytest.approx(solution.se)
    if method in SEARCHING:
        assert solution.converged.all()
        assert solution.se.mean() > solve(users, "peak").se.mean() + 0.2
        best = solve(users, "best")
        assert (solve(users, method, start=best.theta).se >= best.se - 1e-7).all()


@pytest.mark.parametrize("method", SEARCHING)
def test_scale_threads_and_the_rest_of_the_batch_change_nothing(method):
    users = draw_links(6, seed=0, n_users=3, n_antennas=3, n_elements=8)
    one = solve(users, method, threads=1)
    assert np.array_equal(one.theta, solve(users, method, threads=3).theta)
    assert np.array_equal(one.theta[3], solve(users[3], method).theta)
    scaled = replace(users, h_d=users.h_d * 1e-7, H=users.H * 1e-7, snr_db=130, weights=np.full(3, 1e-4))
    assert solve(scaled, method).se == pytest.approx(1e-4 * one.se, rel=1e-4)


@pytest.mark.parametrize("method", SEARCHING)
@pytest.mark.parametrize("alive", [(1, 0), (0, 0)])
def test_users_with_no_channel_leave_the_problem_of_the_others(gaussian, method, alive):
    heard = np.array(alive)[:, None]
    users = MultiUserLink(gaussian(0, 2, 3) * heard, gaussian(1, 2, 3, 4) * heard[..., None])
    assert solve(users, method).se == pytest.approx(solve(users.user(0), "best").se, abs=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_one_weighted_user_and_some_refuse_more(method):
    link = draw_links(3, seed=0, n_antennas=2, n_elements=4)
    alone = solve(link, method, history=True)
    weighted = solve(MultiUserLink(link.h_d[:, None], link.H[:, None], weights=[2]), method, history=True)
    assert np.array_equal(weighted.theta, alone.theta)
    assert weighted.history == pytest.approx(2 * alone.history)
    assert weighted.precoder == pytest.approx(link.precoder(alone.theta)[..., None])
    assert weighted.se == pytest.approx(2 * link.spectral_efficiency(alone.theta))
    if method not in (*SEARCHING, "ascent", "peak", "random"):
        with pytest.raises(
            ValueError, match=f"'{method}' is for one user.*for several users choose from best, .*joint"
        ):
            solve(draw_links(1, seed=0, n_users=2), method)


@pytest.mark.parametrize("bits", [None, 1])
def test_a_link_with_zero_forcing_is_solved_for_it(bits):
    usual = draw_links(8, seed=0, n_users=3, n_antennas=3, n_elements=6, snr_db=0, bits=bits, user_weights=[1, 2, 0])
    users = replace(usual, precoding="rzf")
    best = solve(users, "best")
    assert best.se == pytest.approx(usual.spectral_efficiency(best.theta, "rzf"))
    assert best.se.mean() > users.spectral_efficiency(solve(usual, "best").theta).mean() + 0.01
    if bits:
        others = np.array(list(itertools.product(users.element.states, repeat=6)))[:, None]
    else:
        others = best.theta + 0.02 * np.concatenate([np.eye(6), -np.eye(6)])[:, None]
    assert (users.spectral_efficiency(others) <= best.se + 1e-9).all()


@pytest.mark.parametrize("method", ["joint", "wmmse"])
def test_ideal_transceivers_at_an_absurd_snr_keep_the_optimal_precoder(method):
    link = draw_links(2, seed=0, n_antennas=3, n_elements=4, snr_db=200, rho_b=0, rho_u=0)
    solution = solve(link, method)
    assert solution.se == pytest.approx(link.spectral_efficiency(solution.theta))


@pytest.mark.parametrize("method", methods_for(SEVERAL_USERS))
def test_an_empty_batch_gives_empty_answers(method):
    solution = solve(draw_links(1, seed=0, n_users=2, n_antennas=3, n_elements=4)[:0], method)
    assert (solution.theta.shape, solution.precoder.shape) == ((0, 4), (0, 3, 2))
