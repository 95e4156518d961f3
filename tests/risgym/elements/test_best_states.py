import itertools
import json

import gymnasium as gym
import numpy as np
import pytest
from scipy.spatial import ConvexHull

from risgym import MeasuredElement, PracticalElement, circuit_element
from risgym.files.elements.option import make_element


def wide_arc():
    return MeasuredElement(np.radians([-165, 165]), [0.9, 0.9], [0, 11])


def perimeter(x):
    return 2 * abs(x[0] - x[1]) if len(x) == 2 else ConvexHull(np.c_[x.real, x.imag]).area


def test_a_wide_arc_gets_opposite_states_only_on_request(caplog):
    element = wide_arc()
    best = element.quantize(1, best=True)
    assert np.degrees(best.states) == pytest.approx([-90, 90])
    assert best.controls == pytest.approx([2.5, 8.5])
    assert not caplog.text
    assert np.degrees(element.quantize(1).states) == pytest.approx([-165, 165])
    assert f"{-20 * np.log10(np.sin(np.radians(15))):.1f} dB less" in caplog.text


@pytest.mark.parametrize("bits", [1, 2])
def test_no_other_states_enclose_more(element, bits):
    if element.states is not None:
        with pytest.raises(ValueError, match="already has discrete states"):
            make_element(element.to_dict() | {"best_states": True})
        return
    best = element.quantize(bits, best=True)
    x = element.coefficient(np.linspace(*element.arc or (-np.pi, np.pi), 200 if bits == 1 else 30))
    sets = np.array(list(itertools.combinations(x, 2**bits)))  # in order of phase, so a convex one is its own hull
    sides = np.roll(sets, -1, axis=1) - sets
    convex = ((np.roll(sides, -1, axis=1) * sides.conj()).imag >= -1e-12).all(axis=1)
    assert perimeter(best.coefficient(best.states)) > 0.995 * abs(sides).sum(axis=1)[convex].max()
    assert best.amplitudes == pytest.approx(element.amplitude(best.states))


@pytest.mark.parametrize("bits", range(3, 9))
def test_many_states_are_no_worse_than_even_ones(bits):
    element = circuit_element()
    even, best = (element.quantize(bits, best=best) for best in (False, True))
    assert len(best.states) == 2**bits
    assert perimeter(best.coefficient(best.states)) > 0.9998 * perimeter(even.coefficient(even.states))


@pytest.mark.parametrize(
    ("options", "warnings"),
    [
        ({"element": "circuit", "bits": 1}, 1),
        ({"phi": 0, "bits": 1}, 1),
        ({"phi": 0, "element": {"best_states": True}, "bits": 1}, 0),
        ({"element": {"type": "circuit", "best_states": True}, "bits": 1}, 0),
        ({"element": MeasuredElement([0, 2], [1, 1]), "bits": 1}, 0),
        *(({"element": name, "bits": bits}, 0) for name in ("practical", "ideal") for bits in (1, 2, 3)),
    ],
)
def test_an_env_warns_once_of_poor_states(caplog, options, warnings):
    gym.make("risgym/Link-v0", **options).reset(seed=0)
    assert caplog.text.count("--best-states") == warnings


@pytest.mark.parametrize("curve", [wide_arc(), PracticalElement(phi=0)])
def test_the_key_changes_only_what_bits_gives_and_is_stored(curve):
    element, theta = make_element(curve.to_dict() | {"best_states": True}), np.linspace(-3, 3, 50)
    for method in ("coefficient", "amplitude", "slope", "control"):
        np.testing.assert_array_equal(getattr(element, method)(theta), getattr(curve, method)(theta))
    assert make_element(json.loads(json.dumps(element.to_dict()))).quantize(1) == curve.quantize(1, best=True)
    assert make_element(curve.to_dict() | {"best_states": False}) == curve
    env = gym.make("risgym/Discrete-v0", element=element, phase_error={"uniform": 0.1})
    env.reset(seed=0)
    assert np.isfinite(env.step(env.action_space.sample())[1])


@pytest.mark.filterwarnings("error")
def test_the_key_warns_if_there_are_no_bits():
    gym.make("risgym/Discrete-v0", element={"best_states": True})
    with pytest.warns(UserWarning, match="no effect without bits"):
        gym.make("risgym/Link-v0", element={"best_states": True})


def test_the_flag_reaches_the_solver(cli, channel_file):
    command = ("solve", channel_file, "--element", "circuit", "--bits", 1, "--snr-db", 0, "--certify", 0, "--json")
    even, best = cli(*command), cli(*command, "--best-states")
    assert ("Warning" in even.stderr, "Warning" in best.stderr) == (True, False)
    for result, states in ((even, circuit_element().quantize(1)), (best, circuit_element().quantize(1, best=True))):
        assert np.unique(json.loads(result.stdout)["phases"]) == pytest.approx(states.states)
