"""The precoder and the reference against closed forms, other optimisers and exhaustive search."""

import itertools

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize

import risgym
import solvers

WATTS = {"snr_db": 20, "noise_power_dbm": 20}


def best(link):
    return solvers.solve(link, "best").value


def water_filled(gains, power):
    """The summed rate of parallel channels."""
    level = scipy.optimize.brentq(lambda level: (level - 1 / gains).clip(0).sum() - power, 0, power + (1 / gains).max())
    return np.log2((level * gains).clip(1)).sum()


@pytest.mark.parametrize(("S", "R", "M"), [(1, 3, 3), (1, 2, 4), (1, 4, 2), (6, 1, 2), (4, 2, 2)])
def test_one_user_gets_the_water_filling_capacity(system, S, R, M):
    found = solvers.solve(link := system(S=S, R=R, M=M, snr_db=-3), "ascent")
    h = link.h_d[:, :, 0] + np.einsum("bsmn,bn,bsrn->bsrm", link.G, np.exp(1j * found.theta), link.h_r[:, :, 0])
    gains = np.linalg.svd(h, compute_uv=False).reshape(3, -1) ** 2 / link.sigma2[:, None]
    capacity = [water_filled(own, S) / S for own in gains]
    assert found.value == pytest.approx(capacity, abs=0.005)
    assert link.value(found.theta) == pytest.approx(capacity, rel=0.003)


def test_secrecy_is_the_largest_generalised_eigenvalue(system):
    link = system(K=2, M=3, batch=8, snr_db=10, utility="secrecy")
    h = link.channel(np.zeros(4))[:, 0, :, 0]
    pairs = np.eye(3) + 10 * h[..., None] * h[:, :, None].conj()
    ideal = [np.log2(scipy.linalg.eigvalsh(*pair)[-1]) for pair in pairs]
    assert link.value(np.zeros(4)) == pytest.approx(ideal, rel=0.01)


def test_the_least_rate_is_that_of_uplink_downlink_duality(system):
    link = system(K=3, M=3, batch=8, snr_db=10, utility="min-rate")
    h, q = link.channel(np.zeros(4))[:, 0, :, 0] * np.sqrt(10), np.full((8, 3), 1 / 3)
    for _ in range(500):  # balance the uplink's SINRs
        shares = (
            q * np.einsum("bkm,bmk->bk", h.conj(), np.linalg.solve(np.eye(3) + h.mT * q[:, None] @ h.conj(), h.mT)).real
        )
        q = q * (1 - shares) / shares
        q /= q.sum(1, keepdims=True)
    assert link.value(np.zeros(4)) == pytest.approx(-np.log2(1 - shares[:, 0]), rel=0.01)


def test_one_users_most_efficient_power_is_found(system):
    link, power = system(M=1, utility="energy-efficiency", **WATTS), np.geomspace(1e-4, 1, 4000)[:, None]
    amplitude = abs(link.h_d).ravel() + abs(link.G[:, 0, 0] * link.h_r[:, 0, 0, 0]).sum(1)
    efficiency = np.log2(1 + 100 * power * amplitude**2) / (10 * power / 0.8 + 2 + 0.01 + 0.04)
    assert best(link) == pytest.approx(efficiency.max(0), abs=1e-3)


@pytest.mark.parametrize("utility", ["min-rate", "fair", "energy-efficiency", "secrecy"])
@pytest.mark.slow
def test_the_links_precoder_is_within_one_percent_of_scipys(system, utility):
    links = system(K=3, M=3, batch=4, utility=utility, rho_b=0.0025, rho_u=0.0025, **WATTS | {"snr_db": 15})
    theta, found = np.zeros(4), []
    for link in (links[k] for k in range(4)):

        def losses(v, link=link):
            W = v[..., :9] + 1j * v[..., 9:]
            return -link.value(theta, (W / np.linalg.norm(W, axis=-1, keepdims=True).clip(1)).reshape(-1, 1, 3, 3))

        def objective(v, losses=losses):
            values = losses(v + 1e-7 * np.eye(19, 18, -1))
            return values[0], (values[1:] - values[0]) / 1e-7

        starts = [np.append(W.real, W.imag) for W in (link.precoder(theta), link.precoder(theta, "rzf"))]
        options = {"jac": True, "method": "SLSQP", "options": {"maxiter": 60}}
        found.append(max(-scipy.optimize.minimize(objective, 0.99 * v, **options).fun for v in starts))
    assert links.value(theta).mean() > 0.99 * np.mean(found)


@pytest.mark.parametrize("options", [{"utility": "min-rate"}, {"utility": "secrecy"}, {"ris": "coupled"}], ids=str)
def test_best_matches_exhaustive_search_on_few_states(system, options):
    element = risgym.DiscreteElement([-2.0, 1.0], [0.6, 1.0])
    link = system(K=2, N=6, batch=6, snr_db=5, element=element, **options)
    every = np.array(list(itertools.product([-2.0, 1.0], repeat=6)))[:, None]
    assert best(link) == pytest.approx(link.value(every).max(0), abs=0.005)


@pytest.mark.slow
def test_a_users_corners_get_as_good_a_reference_as_the_least_rate(system):
    size = {"K": 3, "M": 3, "N": 8, "batch": 6}
    least = best(system(**size, utility="min-rate")).mean()
    for own in (
        lambda o: o.rates.min(-1).values,
        lambda o: o.rates[..., 0] - (o.rates[..., 0] - o.rates[..., 1:].amin(-1)).clip(0),
    ):
        assert best(system(**size, utility=own)).mean() > least - 0.005


def test_an_active_surface_reaches_its_closed_form(system):
    link = system(M=1, N=6, direct=0, snr_db=10, ris=risgym.ActiveSurface(power_share=0.2))
    g, f = 0.8 * abs(link.G[:, 0, 0]) ** 2, abs(link.h_r[:, 0, 0, 0]) ** 2
    assert best(link) == pytest.approx(np.log2(1 + (g * f / (0.1 * f + 0.1 * (g + 0.1) / 0.2)).sum(1)), abs=0.005)


@pytest.mark.parametrize("group", [2, 3, 6])
def test_a_connected_surface_reaches_its_closed_form(system, group):
    link = system(M=1, N=6, ris=risgym.ConnectedSurface(group=group))
    first, second = (np.linalg.norm(hop.reshape(3, -1, group), axis=2) for hop in (link.G, link.h_r))
    assert best(link) == pytest.approx(np.log2(1 + (abs(link.h_d).ravel() + (first * second).sum(1)) ** 2), abs=0.005)


@pytest.mark.parametrize(
    "ris",
    [
        *(risgym.StarSurface(behind=[], **mode) for mode in ({}, {"tied": True}, {"switching": True})),
        risgym.StarSurface(behind=[0]),
        risgym.CoupledSurface(np.zeros((4, 4))),
        lambda x: x,
    ],
)
def test_these_are_the_passive_surface(system, ris):
    assert best(system(ris=ris)) == pytest.approx(best(system()), abs=0.005)
