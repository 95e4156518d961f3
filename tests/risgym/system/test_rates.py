"""The chain against simulated symbols, the compiled links and finite differences."""

import numpy as np
import pytest

import risgym
import solvers

SURFACES = ["passive", "star", {"type": "star", "tied": True}, {"type": "star", "switching": True}, "coupled"]
SURFACES += [{"type": "connected", "group": 2}, "connected", {"type": "active", "power_share": 0.3, "noise_db": -3}]


def setting(link, rng, *batch):
    chain = link.chain
    return rng.uniform(-np.pi, np.pi, (*batch, chain.n_phases)), rng.uniform(-1, 1, (*batch, len(chain.blind)))


def noise(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def rate_of(sent, received):
    """What the best linear estimate of `sent` (D, T) from `received` (R, T) leaves of its entropy."""
    error = sent - np.linalg.lstsq(received.T, sent.T, rcond=None)[0].T @ received
    return -np.log2(np.linalg.det(error @ error.conj().T / sent.shape[1]).real)


@pytest.mark.parametrize("R", [1, 2])
@pytest.mark.parametrize("ris", SURFACES, ids=str)
def test_rates_and_powers_are_those_of_simulated_symbols(system, ris, R):
    link, rng, T = system(K=2, R=R, M=3, ris=ris, snr_db=8, rho_b=0.05, rho_u=0.03)[0], np.random.default_rng(1), 60_000
    theta, controls = setting(link, rng)
    W, x = link.precoder(theta, "rzf", controls=controls)[0], link.coefficients(theta, "rzf", controls=controls)[0]
    symbols, sigma, active = noise(rng, 2 * R, T), np.sqrt(link.sigma2), isinstance(link.ris, risgym.ActiveSurface)
    sent = W @ symbols + np.sqrt(0.05 * (abs(W) ** 2).sum(1))[:, None] * noise(rng, 3, T)
    arriving = link.G[0].conj().T @ sent + active * sigma * 10 ** (-3 / 20) * noise(rng, 4, T)
    for k in range(2):
        Theta = np.diag(x[k]) if isinstance(link.ris, risgym.StarSurface) else x if x.ndim == 2 else np.diag(x)
        leaving = Theta.conj().T @ arriving
        y = link.h_d[0, k].conj() @ sent + link.h_r[0, k].conj() @ leaving
        y += np.sqrt(0.03 * np.mean(abs(y) ** 2, axis=1, keepdims=True)) * noise(rng, R, T) + sigma * noise(rng, R, T)
        rate = link.rates(theta, "rzf", controls=controls)[k]
        assert rate == pytest.approx(rate_of(symbols[k * R : (k + 1) * R], y), abs=0.03)
    assert np.sum(abs(W) ** 2) == pytest.approx(0.7 if active else 1)
    assert not active or np.mean(abs(leaving) ** 2) * 4 < 0.3 * 1.02


def test_subcarriers_are_those_of_ofdm_with_a_cyclic_prefix():
    rng, S, taps, T = np.random.default_rng(0), 16, 3, 3000
    direct, first, second = noise(rng, taps), noise(rng, 2, taps), noise(rng, 2, taps)
    h_d, G, h_r = (np.fft.fft(part, S).T.conj() for part in (direct, first, second))
    options = {"snr_db": 3, "rho_b": 0, "rho_u": 0, "element": "ideal"}
    link, theta = risgym.System(h_d.reshape(S, 1, 1, 1), G[:, None], h_r[:, None, None], **options), np.array([1, -2])
    symbols = noise(rng, T, S)
    blocks = np.fft.ifft(symbols * link.precoder(theta)[:, 0, 0], norm="ortho")
    signal = np.hstack([blocks[:, -2 * taps :], blocks]).ravel()
    received = np.convolve(signal, direct)[: len(signal)] + noise(rng, len(signal)) * np.sqrt(link.sigma2)
    for n in range(2):
        received += np.convolve(np.convolve(signal, first[n]) * np.exp(-1j * theta[n]), second[n])[: len(signal)]
    y = np.fft.fft(received.reshape(T, -1)[:, 2 * taps :], norm="ortho")
    rates = [rate_of(symbols[None, :, s], y[None, :, s]) for s in range(S)]
    assert link.value(theta) == pytest.approx(np.mean(rates), abs=0.03)


@pytest.mark.parametrize("n_users", [1, 3])
def test_the_compiled_links_equal_the_chain(n_users):
    fast = risgym.draw_links(8, seed=0, n_users=n_users, n_antennas=4, n_elements=9, snr_db=5)
    h_d, H = fast.h_d.reshape(8, 1, n_users, 1, 4), fast.H.reshape(8, 1, n_users, 1, 4, 9)
    link, theta = risgym.System(h_d, H, None, snr_db=5), np.random.default_rng(0).uniform(-3, 3, (8, 9))
    assert link.value(theta, fast.precoder(theta).reshape(8, 1, 4, -1)) == pytest.approx(
        fast.spectral_efficiency(theta)
    )
    assert link.value(theta) == pytest.approx(fast.spectral_efficiency(theta), rel=1e-4)
    assert link.gradient(theta) == pytest.approx(fast.gradient(theta), abs=2e-3)
    assert solvers.solve(link, "ascent").value.mean() > solvers.solve(fast, "joint").se.mean() - 0.02


@pytest.mark.parametrize("ris", SURFACES[:3] + SURFACES[4:], ids=str)
def test_the_gradient_is_that_of_finite_differences(system, ris):
    link = system(S=3, K=2, R=2, ris=ris, utility="fair", element="practical", rho_b=0.01, rho_u=0.02)[0]
    theta, controls = setting(link, np.random.default_rng(0))
    steps = np.append(theta, 0.9 * controls) + 1e-6 * np.multiply.outer([1, -1], np.eye(len(theta) + len(controls)))
    up, down = link.value(steps[..., : len(theta)], "rzf", controls=steps[..., len(theta) :])
    assert link.gradient(theta, "rzf", controls=0.9 * controls) == pytest.approx((up - down) / 2e-6, abs=1e-6)


@pytest.mark.parametrize("ris", SURFACES, ids=str)
def test_no_action_in_the_box_breaks_a_surfaces_law(system, ris):
    link, rng = system(K=2, ris=ris)[0], np.random.default_rng(0)
    theta, controls = setting(link, rng, 300)
    controls[:100] = controls[:100].round()
    x, W = (read(theta, "rzf", controls=controls)[:, 0] for read in (link.coefficients, link.precoder))
    if isinstance(link.ris, risgym.StarSurface):
        assert (abs(x) ** 2).sum(1) == pytest.approx(np.ones((300, 4)))
        assert not link.ris.tied or abs((x[:, 0] * x[:, 1].conj()).real).max() < 1e-12
        assert not link.ris.switching or not x.prod(1).any()
    elif isinstance(link.ris, risgym.ActiveSurface):
        incident = (abs(link.G[0].conj().T @ W) ** 2).sum(2) + link.sigma2 * 10**-0.3
        assert (abs(x) ** 2 * incident).sum(1).max() == pytest.approx(0.3)
    elif isinstance(link.ris, risgym.ConnectedSurface):
        assert x == pytest.approx(x.mT)
        assert x @ x.conj().mT == pytest.approx(np.tile(np.eye(4), (300, 1, 1)))
    elif isinstance(link.ris, risgym.CoupledSurface):
        S, bounce = link.ris._S, np.exp(1j * theta)[:, :, None] * np.eye(4)
        assert np.linalg.norm(S, 2) < 1
        assert x == pytest.approx(sum(np.linalg.matrix_power(bounce @ S, k) for k in range(200)) @ bounce)
    else:
        assert x == pytest.approx(np.exp(1j * theta))


def test_two_dipoles_have_the_textbooks_mutual_impedance():
    from risgym.system.surfaces.dipoles import dipole_scattering

    S = dipole_scattering((1, 2), (0.5, 0.5))
    Z = np.linalg.solve(np.eye(2) - S, np.eye(2) + S)
    assert Z[0, 1] / Z[0, 0].real == pytest.approx((-12.5 - 29.9j) / 73.1, rel=0.015)  # ours have a little loss
