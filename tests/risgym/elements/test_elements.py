import json

import numpy as np
import pytest

from risgym import DiscreteElement, MeasuredElement, PracticalElement, circuit_element, fit_element
from risgym.files.elements.option import make_element

THETA = np.linspace(-7, 7, 1001)


@pytest.mark.parametrize(("alpha_min", "phi", "gamma"), [(0.2, 1.35, 1.6), (0, 0, 0.3), (1, 2, 2), (0.5, -1, 0)])
def test_the_practical_element_follows_its_formula(alpha_min, phi, gamma):
    element = PracticalElement(alpha_min, phi, gamma)
    alpha = (1 - alpha_min) * ((np.sin(THETA - phi) + 1) / 2) ** gamma + alpha_min
    assert element.coefficient(THETA) == pytest.approx(alpha * np.exp(1j * THETA), abs=1e-9)
    assert element.amplitude(element.peak_phase) == pytest.approx(1)


def test_quantising_keeps_the_amplitudes():
    element = PracticalElement().quantize(2)
    assert element.states == pytest.approx(-np.pi + np.arange(4) * np.pi / 2)
    assert element.amplitude(element.states) == pytest.approx(PracticalElement().amplitude(element.states))
    assert element.nearest([0.7, 0.9, 3.0]) == pytest.approx([0, np.pi / 2, -np.pi])


def test_every_element_is_passive_peaks_where_it_says_and_survives_json(element):
    assert element.amplitude(THETA).max() <= element.amplitude(element.peak_phase) + 1e-12 <= 1 + 1e-9
    assert element.coefficient(element.nearest(THETA)) == pytest.approx(element.coefficient(THETA))
    assert make_element(json.loads(json.dumps(element.to_dict()))) == element


def test_an_arc_interpolates_and_stops_at_its_ends():
    element = MeasuredElement([2, 3, 4], [0.2, 0.4, 1], [0, 10, 30])
    assert element.amplitude([2.5, 3.5 - 2 * np.pi, 1, -1.5]) == pytest.approx([0.3, 0.7, 0.2, 1])
    assert element.control([2.5, 3.5]) == pytest.approx([5, 20])


def test_the_circuit_has_the_published_dip_and_its_control_gives_its_coefficient():
    element, omega = circuit_element(), 2 * np.pi * 2.4e9
    assert element.amplitude(THETA).min() == pytest.approx(0.198, abs=5e-4)
    series = 1j * omega * 0.7e-9 + 1 / (1j * omega * element.control(THETA) * 1e-12) + 2.5
    z = 1 / (1 / series + 1 / (1j * omega * 2.5e-9))
    assert element.coefficient(THETA) == pytest.approx((z - 377) / (z + 377), abs=1e-4)


def test_the_fit_recovers_known_parameters_and_the_noise():
    phases = np.linspace(-2.5, 2.9, 400)
    noise = 0.01 * np.random.default_rng(0).standard_normal(400)
    fitted, residual = fit_element(MeasuredElement(phases, PracticalElement(0.3, 4.0, 2.2).amplitude(phases) + noise))
    assert (fitted.alpha_min, fitted.phi, fitted.gamma) == pytest.approx((0.3, 4.0, 2.2), rel=0.02)
    assert residual == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: PracticalElement(alpha_min=1.5), "alpha_min must be a finite number from 0 to 1"),
        (lambda: PracticalElement(gamma=-1), "gamma"),
        (lambda: PracticalElement().quantize(9), "bits must be an integer from 1 to 8"),
        (lambda: PracticalElement().quantize(2).quantize(1), "already has 4"),
        (lambda: MeasuredElement([0, 90], [1, 1]), "radians"),
        (lambda: DiscreteElement([0, 1], [1, 3]), "amplitude"),
        (lambda: DiscreteElement([1, 1], [1, 1]), "twice"),
        (lambda: make_element("circiut"), "did you mean 'circuit'"),
        (lambda: fit_element(PracticalElement()), "at least 4 rows"),
    ],
)
def test_bad_elements_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
