"""Built-in utilities against their formulas, written out in NumPy."""

import numpy as np
import pytest

import risgym
import solvers


def test_each_state_of_an_element_draws_its_own_watts(system):
    element = risgym.DiscreteElement([-2.0, 0.5, 2.5], [1.0, 0.8, 0.9])
    model = {"efficiency": 0.5, "base_watts": 1.0, "user_watts": 0.25, "element_watts": [0.0, 0.3, 2.0]}
    link = system(M=1, element=element, utility={"type": "energy-efficiency"} | model, snr_db=10, noise_power_dbm=20)
    states = np.array([[0, 0, 0, 0], [0, 1, 2, 2], [2, 1, 1, 0]])
    theta, amplitudes = element.states[states], np.array([1.0, 0.8, 0.9])[states]
    h = link.h_d.ravel() + (link.G[:, 0, 0] * amplitudes * np.exp(1j * theta) * link.h_r[:, 0, 0, 0]).sum(1)
    rate = np.log2(1 + 10 * 0.36 * abs(h) ** 2)  # at 0.36 of the limit, which is 1 W
    watts = 0.36 / 0.5 + 1.0 + 0.25 + np.array([0.0, 4.3, 2.6])
    assert link.value(theta, np.full((1, 1, 1), 0.6)) == pytest.approx(rate / watts)


def test_the_optimiser_avoids_a_state_that_draws_much_and_lists_must_fit_the_states(system):
    def link(element_watts):
        utility = {"type": "energy-efficiency", "element_watts": element_watts}
        return system(element=risgym.DiscreteElement([-2.0, 1.0], [1, 1]), utility=utility, noise_power_dbm=20)

    assert solvers.solve(link([500, 0]), "best").theta == pytest.approx(np.ones((3, 4)))
    with pytest.raises(ValueError, match="lists 3 states, and the element has 2"):
        link([0, 1, 2])


def test_each_user_loses_what_the_strongest_of_several_eavesdroppers_decodes(system):
    link = system(K=4, M=3, batch=40, snr_db=10, utility={"type": "secrecy", "listeners": 2}, weights=[1, 2, 0, 0])
    rng, theta = np.random.default_rng(1), np.array([0.3, -1, 2, 0.1])
    W = rng.normal(size=(40, 1, 3, 4, 2)) @ [1, 1j]
    W /= np.linalg.norm(W, axis=(2, 3), keepdims=True)
    h = link.h_d[:, 0, :, 0] + np.einsum("bmn,n,bkn->bkm", link.G[:, 0], np.exp(1j * theta), link.h_r[:, 0, :, 0])
    powers = abs(h.conj() @ W[:, 0]) ** 2  # of each stream, at each receiver
    decoded = np.log2(1 + powers / (powers.sum(2, keepdims=True) - powers + 0.1))
    own, leaks = decoded[:, [0, 1], [0, 1]], decoded[:, 2:, :2]
    secret = (own - leaks.max(axis=1)).clip(0)
    assert set(leaks.argmax(axis=1)[secret > 0]) == {0, 1}, "each eavesdropper must matter somewhere"
    assert link.value(theta, W) == pytest.approx(secret @ [1, 2])
    assert link.rates(theta, W) == pytest.approx(np.pad(own, ((0, 0), (0, 2))))
