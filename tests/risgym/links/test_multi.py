import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from risgym import Link, MultiUserLink, PracticalElement
from risgym.links.multi_kernels import overall, rate_gradient, user_rates
from risgym.links.precoders import PRECODERS


@pytest.fixture
def users(gaussian):
    def make(*shape, **options):
        return MultiUserLink(gaussian(0, *shape[:-1]), gaussian(1, *shape), **options)

    return make


def phases(*shape):
    return np.random.default_rng(2).uniform(-np.pi, np.pi, shape)


def differences(function, theta, step=1e-6):
    return np.stack([(function(theta + d) - function(theta - d)) / (2 * step) for d in step * np.eye(len(theta))], -1)


def textbook_wmmse(link, theta, rounds):
    """The M x M iteration with no shortcuts, from regularised zero forcing."""
    h, c, gains = link.channel(theta), np.ones(link.n_users), np.ones(link.n_users)
    floor = link.rho * abs(h) ** 2 + link.sigma2
    for _ in range(rounds + 1):
        W = np.linalg.solve((1 + link.rho_u) * (h.T * c) @ h.conj() + np.diag(c @ floor), h.T * gains)
        Z = h.conj() @ (W := W / np.linalg.norm(W))
        total = (1 + link.rho_u) * (abs(Z) ** 2).sum(axis=1) + floor @ (abs(W) ** 2).sum(axis=1)
        u, o = Z.diagonal() / total, link.weights * total / (total - abs(Z.diagonal()) ** 2)
        c, gains = o * abs(u) ** 2, o * u
    return W


def test_rates_match_a_simulation_of_the_symbols(users, gaussian):
    link, theta, count = users(3, 2, 5, snr_db=3, rho_b=0.1, rho_u=0.05), phases(5), 200_000
    h, W = link.channel(theta), gaussian(3, 2, 3)
    W /= np.linalg.norm(W)
    symbols = gaussian(4, 3, count)
    sent = W @ symbols
    sent += np.sqrt(link.rho_b * sent.var(axis=1, keepdims=True)) * gaussian(5, 2, count)
    heard = h.conj() @ sent
    heard += np.sqrt(link.rho_u * heard.var(axis=1, keepdims=True)) * gaussian(6, 3, count)
    heard += np.sqrt(link.sigma2) * gaussian(7, 3, count)
    wanted = (heard * symbols.conj()).mean(axis=1, keepdims=True) * symbols
    measured = np.log2(1 + wanted.var(axis=1) / (heard - wanted).var(axis=1))
    assert link.rates(theta, W) == pytest.approx(measured, abs=0.01)


def test_one_user_is_exactly_a_link(users, element):
    several = users(4, 1, 3, 5, element=element, snr_db=np.arange(4.0), rho_b=0.05)
    one = Link(several.h_d[:, 0], several.H[:, 0], element=element, snr_db=np.arange(4.0), rho_b=0.05)
    theta = phases(4, 5)
    assert np.array_equal(several.spectral_efficiency(theta), one.spectral_efficiency(theta))
    assert np.array_equal(several.precoder(theta)[..., 0], one.precoder(theta))
    assert several.cap == one.cap
    h, hardware = several.channel(theta), (one.rho, one.rho_u, one.sigma2.copy())
    for precoder in PRECODERS.values():  # the general kernels reach the closed form too
        rates = user_rates(h, precoder(h, np.ones(1), *hardware), *hardware)
        assert rates[:, 0] == pytest.approx(one.spectral_efficiency(theta), rel=1e-10)


def test_gradients_match_finite_differences(users, gaussian, element):
    link, theta = users(3, 2, 6, element=element, snr_db=5, rho_b=0.05, weights=[1, 2, 0.5]), phases(6)
    theta[0] = 0.1  # in the gap of the arc
    if element.states is not None:
        for refusing in (link, link.user(0)):
            with pytest.raises(ValueError, match="discrete states has no gradient"):
                refusing.gradient(theta)
        return
    W, one = gaussian(3, 2, 3), link.user(1)
    held = differences(lambda t: link.spectral_efficiency(t, W), theta)
    assert link.gradient(theta, W) == pytest.approx(held, abs=1e-6)
    assert link.gradient(theta) == pytest.approx(differences(link.spectral_efficiency, theta, 1e-5), abs=1e-3)
    assert one.gradient(theta) == pytest.approx(differences(one.spectral_efficiency, theta), abs=1e-6)


@pytest.mark.parametrize(("K", "M", "weights"), [(3, 2, [1, 2, 0.5]), (3, 5, [1, 0, 3]), (4, 4, None)])
@pytest.mark.parametrize(("snr_db", "rho"), [(-20, 0.0025), (5, 0.2), (40, 0)])
def test_the_gradient_lets_zero_forcing_follow_the_phases(users, K, M, weights, snr_db, rho):
    link, theta = users(K, M, 6, snr_db=snr_db, rho_b=rho, rho_u=rho, weights=weights, precoding="rzf"), phases(6)
    true = pytest.approx(differences(link.spectral_efficiency, theta, 1e-4), abs=1e-5)
    assert link.gradient(theta) == true
    assert link.gradient(theta, "rzf") == true
    assert link.gradient(theta, link.precoder(theta)) != true


def test_batches_broadcast_and_index(users):
    link, theta = users(2, 3, 4, 2, 5, snr_db=np.arange(6.0).reshape(2, 3)), phases(7, 1, 1, 5)
    rates, gradient, W = link.rates(theta), link.gradient(theta), link.precoder(theta)
    assert (rates.shape, gradient.shape, W.shape) == ((7, 2, 3, 4), (7, 2, 3, 5), (7, 2, 3, 2, 4))
    assert link[1, 2].rates(theta[6, 0, 0]) == pytest.approx(rates[6, 1, 2])
    assert link[1, 2].gradient(theta[6, 0, 0]) == pytest.approx(gradient[6, 1, 2])
    assert link.rates(theta, 1e200 * W) == pytest.approx(rates)
    assert link[:0].rates(theta[0, 0, 0]).shape == (0, 3, 4)
    x = link.element.coefficient(phases(3, 5))
    assert overall(link.h_d[0].copy(), link.H[0].copy(), x) == pytest.approx(link[0].channel(phases(3, 5)))


def test_an_all_zero_precoder_sends_nothing(users):
    link, silent = users(1, 2, 3, 4), np.zeros((1, 3, 2), complex)
    assert not link.rates(phases(4), silent).any()
    assert not rate_gradient(link.H.copy(), link.channel(phases(4)), silent, np.ones(2), 0.0, 0.0, np.ones(1)).any()


@pytest.mark.parametrize(("K", "M", "snr_db"), [(3, 4, -10), (3, 4, 5), (4, 2, -5)])
def test_the_precoders_are_the_textbook_ones(users, K, M, snr_db):
    link, theta = users(4, K, M, 6, snr_db=snr_db, rho_b=0.02, weights=np.linspace(1, 2, K)), phases(6)
    for i in range(4):
        assert link[i].precoder(theta, "rzf") == pytest.approx(textbook_wmmse(link[i], theta, 0))
        limit = link[i].spectral_efficiency(theta, textbook_wmmse(link[i], theta, 500))
        assert link[i].spectral_efficiency(theta) == pytest.approx(limit, abs=1e-5)


@pytest.mark.parametrize("snr_db", [-5, 10, 60])
def test_users_who_cannot_disturb_each_other_get_water_filling(snr_db):
    gains, weights = np.array([4, 1, 0.05]), np.array([1, 2, 1.0])
    link = MultiUserLink(np.diag(gains**0.5), np.zeros((3, 3, 1)), snr_db=snr_db, rho_b=0, rho_u=0, weights=weights)
    floors = link.sigma2 / gains
    level = min((1 + floors[:n].sum()) / weights[:n].sum() for n in (1, 2, 3))
    assert link.rates([0]) == pytest.approx(np.log2(np.maximum(weights * level / floors, 1)), abs=1e-4)


@pytest.mark.parametrize("precoder", PRECODERS)
def test_a_user_with_no_channel_or_no_weight_changes_nothing(users, precoder):
    link, theta, heard = users(3, 2, 5, snr_db=5), phases(5), np.array([1, 1, 0])
    without = MultiUserLink(link.h_d[:2], link.H[:2], snr_db=5).rates(theta, precoder)
    deaf = MultiUserLink(link.h_d * heard[:, None], link.H * heard[:, None, None], snr_db=5)
    for other in (deaf, MultiUserLink(link.h_d, link.H, snr_db=5, weights=heard)):
        assert other.rates(theta, precoder) == pytest.approx([*without, 0])


@given(
    st.integers(2, 6), st.integers(1, 4), st.floats(-300, 300), st.sampled_from([0, 1e-160, 1e-20, 1, 1e20]),
    st.sampled_from([0, 0.0025, 1]), st.integers(0, 99),
)  # fmt: skip
def test_any_link_has_a_unit_precoder_between_rzf_and_the_cap(gaussian, K, M, snr_db, scale, rho, seed):
    h_d, H = scale * gaussian(seed, K, M), scale * gaussian(seed + 1, K, M, 3)
    link, theta = MultiUserLink(h_d, H, snr_db=snr_db, rho_b=rho, rho_u=rho), phases(3)
    assert np.linalg.norm(link.precoder(theta)) == pytest.approx(1)
    slack = 1e-9 if link.rates(theta).max() < 60 else 0.05  # above 180 dB, rounding decides how deep the nulls are
    assert link.spectral_efficiency(theta, "rzf") * (1 - slack) <= link.spectral_efficiency(theta) <= link.cap
    assert np.isfinite([link.gradient(theta), link.gradient(theta, "rzf")]).all()
    assert np.linalg.norm(link.user(0).precoder(theta)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda make: make(65, 1, 1), "number of users K must be an integer from 1 to 64"),
        (lambda make: make(2, 3), r"shape \(..., K, M\)"),
        (lambda make: make(2, 3, 4, weights=[1, 2, 3]), "one number for each of the 2 users"),
        (lambda make: make(2, 3, 4, weights=[1, -1]), "each of weights"),
        (lambda make: make(2, 3, 4, weights=[0, 0]), "not all be zero"),
        (lambda make: make(2, 3, 4, precoding="zf"), "unknown precoding"),
        (lambda make: make(2, 3, 4, element=PracticalElement), "element must be"),
        (lambda make: make(2, 3, 4).rates(np.zeros(3)), "theta must have shape"),
        (lambda make: make(2, 3, 4).rates(np.zeros(4), np.ones((2, 3))), r"\(..., M, K\) = \(3, 2\)"),
        (lambda make: make(2, 3, 4).rates(np.zeros(4), np.full((3, 2), np.nan)), "precoder must be finite"),
        (lambda make: make(1, 3, 4).rates(np.zeros(4), "zf"), "did you mean 'rzf'"),
    ],
)
def test_bad_input_is_named(users, call, message):
    with pytest.raises(ValueError, match=message):
        call(users)
