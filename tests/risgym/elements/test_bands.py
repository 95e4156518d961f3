import json

import numpy as np
import pytest

from risgym import PracticalElement, circuit_element, load_element
from risgym.files.elements.option import make_element

OFFSETS = np.array([-97e6, -33e6, 0, 12.5e6, 100e6])
HERTZ, PICOFARADS = np.linspace(2.2e9, 2.6e9, 201), np.geomspace(0.47, 2.35, 161).round(4)


def circuit(c_pf, hertz):
    omega = 2 * np.pi * np.asarray(hertz)[..., None]
    z = 1 / (1 / (1j * omega * 0.7e-9 + 1 / (1j * omega * c_pf * 1e-12) + 2.5) + 1 / (1j * omega * 2.5e-9))
    return (z - 377) / (z + 377)


def write_folder(folder, suffix, head, mark):
    """The circuit behind a cable and a mismatch, which both change with frequency."""
    cells = dict(zip(PICOFARADS, circuit(PICOFARADS, HERTZ).T, strict=True)) | {"metal": -1, "empty": 0}
    for name, x in cells.items():
        seen = 0.1j * HERTZ / 2e9 + 0.3 * np.exp(-4e-8j * HERTZ) * x
        rows = np.c_[HERTZ, seen.real, seen.imag]
        np.savetxt(folder / f"{name}{suffix}", rows, "%.10g", mark, header=head, comments="")
    options = {"reference": f"metal{suffix}", "background": f"empty{suffix}", "reference_reflection": -1}
    return {"path": folder} | options


@pytest.fixture(scope="module", params=["formula", "touchstone", "csv files", "table"])
def source(request, tmp_path_factory):
    """An element of the circuit, and how near to the formula it must come."""
    folder = tmp_path_factory.mktemp("cell")
    if request.param == "formula":
        return circuit_element(), 1e-4
    if request.param == "table":
        x, (c, f) = circuit(PICOFARADS, HERTZ).ravel(), np.meshgrid(PICOFARADS, HERTZ / 1e6)
        rows = np.random.default_rng(0).permutation(np.c_[f.flat, c.flat, 20 * np.log10(abs(x)), np.angle(x, True)])
        np.savetxt(folder / "a.csv", rows, "%.8g", ",", header="Freq (MHz),C (pF),Mag (dB),Phase (deg)")
        option = {"path": folder / "a.csv"}
    elif request.param == "touchstone":
        option = write_folder(folder, ".s1p", "# Hz S RI R 50", " ")
    else:
        option = write_folder(folder, ".csv", "Freq (Hz),re,im", ",")
    return make_element(option | {"frequency_hz": 2.4e9}), 0.02


def forms(curve):
    best = make_element(curve._to_dict_across(OFFSETS) | {"best_states": True})
    return curve, curve.quantize(3), curve.quantize(1, best=True), best, best.quantize(2)


def test_a_setting_keeps_its_capacitance_across_the_band(source):
    curve, tolerance = source
    for element in forms(curve):
        theta = element.nearest(np.linspace(-3.1, 3.1, 200))
        x = element._across(theta, OFFSETS)
        assert (element.dispersive, element.carrier_hz) == (True, 2.4e9)
        assert np.abs(x - circuit(element.control(theta), 2.4e9 + OFFSETS)).max() < tolerance
        assert (x[2] == element._coefficient(theta)).all()


def test_the_band_is_stored_only_on_request(source):
    for element in forms(source[0]):
        theta, stored = element.nearest(np.linspace(-3, 3, 20)), element._to_dict_across(OFFSETS)
        again, narrow = make_element(json.loads(json.dumps(stored))), make_element(element.to_dict())
        assert again._across(theta, OFFSETS) == pytest.approx(element._across(theta, OFFSETS), abs=1e-12)
        assert again._to_dict_across(OFFSETS) == stored
        assert make_element(element._to_dict_across(np.zeros(1))).dispersive
        assert (narrow, hash(narrow), narrow.dispersive, narrow.carrier_hz) == (element, hash(element), False, None)


def test_a_band_beyond_the_data_is_refused(source):
    curve, tolerance = source
    message = "above 0" if tolerance < 1e-3 else r"from -0.1 to 2.41 GHz.* from 2.2 to 2.6 GHz"
    with pytest.raises(ValueError, match=message):
        curve._across(curve.grid(4), np.array([-2.5e9, 1e7]))


def test_other_elements_are_flat(tmp_path, caplog):
    (tmp_path / "one.csv").write_text("f (GHz),bias,phase,mag\n5,0,10,1\n5,1,90,0.5\n")
    (tmp_path / "two.csv").write_text("f (GHz),phase,mag\n5,10,1\n5,90,0.5\n6,20,1\n6,99,0.5\n")
    tables = [load_element(tmp_path / name, frequency_hz=5e9) for name in ("one.csv", "two.csv")]
    assert "flat across a band" in caplog.text
    for made, carrier in zip([PracticalElement(), *tables], [None, 5e9, 5e9], strict=True):
        element, theta = make_element(made._to_dict_across(OFFSETS)), made.grid(5)
        assert (element.dispersive, element.carrier_hz) == (False, carrier)
        assert element._across(theta, OFFSETS) == pytest.approx(np.tile(made.coefficient(theta), (5, 1)), abs=1e-12)


def test_gain_off_the_carrier_is_refused_only_in_the_band(tmp_path):
    rows = "".join(f"{f},0,10,{top}\n{f},1,90,0.5\n" for f, top in ((4, 1), (5, 1), (6, 1), (7, 3)))
    (tmp_path / "a.csv").write_text(f"f (GHz),bias,phase,mag\n{rows}")
    element = load_element(tmp_path / "a.csv", frequency_hz=5e9)
    assert abs(element._across(element.phases, np.array([-1e9, 1e9]))) == pytest.approx(np.array([[1, 0.5]] * 2))
    with pytest.raises(ValueError, match="reaches 3 at 7 GHz"):
        element._across(element.phases, np.array([1.5e9]))
