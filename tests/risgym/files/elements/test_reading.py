import json
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy.io import savemat

from risgym import load_element

SIZES = np.arange(4, 9.1, 0.5)
GIGAHERTZ = np.array([9.0, 9.5, 10.0])


def reflection(size, gigahertz=9.5):
    """A resonance near size 6.2, where the phase moves further between two rows than round the back of the circle."""
    detuning = 2 * (size - 6.2) + 3 * (gigahertz - 9.5)
    return (0.8 - 1j * detuning) / (1 + 1j * detuning)


X = reflection(SIZES)
DEGREES, DECIBELS = np.angle(X, deg=True), 20 * np.log10(abs(X))
POLAR = {"mag(S(1:1,1:1)) []": abs(X), "ang_deg(S(1:1,1:1)) [deg]": DEGREES}


def assert_is_the_resonator(element, controls=SIZES, x=X):
    np.testing.assert_allclose(element.coefficient(np.angle(x)), x, atol=1e-9)
    np.testing.assert_allclose(element.control(np.angle(x)), controls, atol=1e-9)
    assert np.ptp(element.arc) == pytest.approx(np.ptp(np.unwrap(np.angle(x))))


@pytest.fixture
def table(tmp_path):
    def read(content, **options):
        rows = (",".join(map(str, row)) for row in zip(*np.broadcast_arrays(*content.values()), strict=True))
        (path := tmp_path / "table.csv").write_text("\n".join([",".join(f'"{name}"' for name in content), *rows]))
        return load_element(path, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        {"Freq [GHz]": 9.5, "d [mm]": SIZES} | POLAR,
        {"Theta [deg]": 0, "Bias (V)": 3, "w": SIZES} | POLAR,
        {"": np.arange(11), "L": SIZES, "note": list("abcdefghijk")} | POLAR,
        {"len": [f"{size}mm" for size in SIZES]} | POLAR,
        {"Freq": ["9.5 GHz"] + [""] * 10, "d": SIZES} | POLAR,
        {"d": SIZES, "re(eps)": 4, "im(eps)": 0.1, "mag": abs(X), "theta": DEGREES},
        {"Cv": SIZES, "Re(S11)": X.real, "Im(S11)": X.imag},
        {"a": SIZES, "Phi [deg]": 90, "ReS11": X.real, "ImS11": X.imag, "dB(S11)": DECIBELS},
        {"a": SIZES, "s11_real": X.real, "s11_imag": X.imag, "angle": DEGREES},
        {"bias": SIZES, "re(Z11)": -SIZES, "im(Z11)": SIZES, "Resonant frequency (GHz)": SIZES} | POLAR,
    ],
)
def test_a_sweep_keeps_its_resonance(table, content):
    assert_is_the_resonator(table(content))


@pytest.mark.parametrize(
    ("content", "message", "columns"),
    [
        ({"a": SIZES, "b": SIZES**2} | POLAR, "'a' or 'b' is what tunes", "control=a"),
        ({"turn [deg]": SIZES} | POLAR, "look like the phase", "control=turn,phase=ang_deg(S(1:1,1:1))"),
        ({"Theta [deg]": SIZES, "mag": abs(X), "re": X.real, "im": X.imag}, "what tunes", {"control": 1}),
        ({"Wavelength": SIZES} | POLAR, "what tunes", "control=wavelength"),
        ({"f": SIZES} | POLAR, "one state's frequency sweep", "control=f"),
        ({"a": SIZES, "b": abs(X), "c": DEGREES}, "header row", "amplitude=b,phase=3"),
    ],
)
def test_doubtful_columns_stop_until_they_are_named(table, content, message, columns):
    with pytest.raises(ValueError, match=f"{message}.*--columns"):
        table(content)
    assert_is_the_resonator(table(content, columns=columns))


def test_a_row_number_matters_only_if_it_gives_another_arc(table):
    smooth = {"index": np.arange(5), "phase": [0, 30, 60, 90, 120], "amplitude": 0.9}
    assert table(smooth).controls is None
    resonant = {"index": np.arange(7), "phase": [165, 150, 110, -65, -110, -150, -165], "amplitude": 0.9}
    with pytest.raises(ValueError, match="in the order of 'index' the phase covers 330 deg, and without it 185"):
        table(resonant)
    assert table(resonant, columns="control=").controls is None


@pytest.mark.parametrize(("heading", "unit"), [("Freq [GHz]", 1), ("Frequency / MHz", 1e3), ("freq", 1), ("f", 1e9)])
def test_one_of_several_frequencies_is_chosen(table, heading, unit):
    sizes, gigahertz = (grid.ravel() for grid in np.meshgrid(SIZES, GIGAHERTZ))
    x = reflection(sizes, gigahertz)
    content = {heading: gigahertz * unit, "d": sizes, "re": x.real, "im": x.imag}
    with pytest.raises(ValueError, match=r"3 frequencies \(9.*, 9\.?5.*, 1.*--frequency"):
        table(content)
    with pytest.raises(ValueError, match=r"no measurement at 9\.6 GHz; the nearest is at 9\.5 GHz"):
        table(content, frequency_hz=9.6e9)
    assert_is_the_resonator(table(content, frequency_hz=9.5e9))
    assert_is_the_resonator(table(content, frequency_hz="10 GHz"), x=reflection(SIZES, 10))


def test_a_parameter_above_each_run_is_the_control(tmp_path):
    lines = []
    for size in SIZES:
        lines += [f"#Parameters = {{h=1.6; d={size}}}", '#"Frequency / GHz"\t"S1,1 [Re]"\t"S1,1 [Im]"', "#-----"]
        lines += [f"{f}\t{reflection(size, f).real}\t{reflection(size, f).imag}" for f in GIGAHERTZ]
    (path := tmp_path / "export.txt").write_text("\n".join(lines))
    assert_is_the_resonator(load_element(path, frequency_hz=9.5e9))


def test_a_table_of_phases_is_lossless_on_request(table):
    with pytest.raises(ValueError, match=r"no amplitude column.*--phase-only"):
        table({"d": SIZES, "phase": DEGREES})
    assert_is_the_resonator(table({"d": SIZES, "phase": DEGREES}, phase_only=True), x=X / abs(X))
    assert_is_the_resonator(table({"d": SIZES} | POLAR, phase_only=True), x=X / abs(X))


@pytest.mark.parametrize(
    "options", [{"frequency_hz": 9e9}, {"reference": "metal.s1p"}, {"s_parameter": "S21"}, {"phase_unit": "deg"}]
)
def test_an_option_that_does_not_apply_is_refused(table, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        table({"d": SIZES, "re": X.real, "im": X.imag}, **options)


@pytest.mark.parametrize("save", [lambda path, arrays: np.savez(path, **arrays), savemat])
@pytest.mark.parametrize(
    "arrays",
    [
        {"length": SIZES, "mag": abs(X), "phase": DEGREES, "freq": 9.5e9, "note": "text", "substrate": [1, 2]},
        {"bias": SIZES, "freq_GHz": GIGAHERTZ, "S11": reflection(SIZES[:, None], GIGAHERTZ)},
        {"bias": SIZES, "f": GIGAHERTZ * 1e9, "gamma": reflection(SIZES, GIGAHERTZ[:, None])},
    ],
)
def test_arrays_are_columns(tmp_path, save, arrays):
    with open(path := tmp_path / "table", "wb") as file:
        save(file, arrays)
    assert_is_the_resonator(load_element(path, frequency_hz=9.5e9))


def write_touchstone(path, values, style="RI"):
    pairs = {
        "RI": (values.real, values.imag),
        "MA": (abs(values), np.angle(values, deg=True)),
        "DB": (20 * np.log10(abs(values)), np.angle(values, deg=True)),
    }[style]
    two_port = path.suffix == ".s2p"  # in the order S11, S21, S12, S22
    rows = (
        f"{f * 1e3} {'1 0 ' * two_port}{a} {b}{' 1 0 1 0' * two_port}"
        for f, a, b in zip(GIGAHERTZ, *pairs, strict=True)
    )
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"! Made at 20 °C\n# MHz S {style} R 50\n" + "\n".join(rows), encoding="latin1")


def write_series(folder, name=lambda bias: f"{bias:g}.s1p", style="RI", seen=lambda x: x):
    for size in SIZES:
        write_touchstone(folder / name(size - 6), seen(reflection(size, GIGAHERTZ)), style)
    return folder


@pytest.mark.parametrize(
    ("name", "style", "lowest"),
    [
        (lambda bias: f"{bias:g}.s1p", "RI", -2),
        (lambda bias: f"bias_{bias}V.S1P" if bias else "0.s1p", "DB", -2),
        (lambda bias: f"cell3_{bias}V_130mm.s1p".replace(".", "p", 1).replace("-", "neg"), "MA", -2),
        (lambda bias: f"dut-{bias + 2:g}.s1p", "RI", 0),
        (lambda bias: f"{bias * 1000:g}mV.s1p" if abs(bias) < 1 else f"{bias:g}V.s1p", "RI", -2),
    ],
)
def test_a_folder_has_a_bias_in_each_name(tmp_path, name, style, lowest):
    write_series(tmp_path, name, style)
    (tmp_path / "README.txt").write_text("Measured on a Monday.")
    assert_is_the_resonator(load_element(tmp_path, frequency_hz=9.5e9), SIZES - 4 + lowest)
    with pytest.raises(ValueError, match=r"3 frequencies \(9 GHz, 9.5 GHz, 10 GHz\)"):
        load_element(tmp_path)


def test_a_plate_and_the_empty_fixture_calibrate_a_folder(cli):
    def seen(x):
        return 0.1 + 0.05j * GIGAHERTZ + 0.02 * np.exp(1j * GIGAHERTZ) * x

    folder = write_series(Path("cell"), lambda bias: f"{bias:g}.s2p", seen=seen)
    write_touchstone(folder / "metal.s2p", seen(1))
    write_touchstone(folder / "empty_1.s2p", seen(0))
    options = {"frequency_hz": 9.5e9, "reference": "metal.s2p", "background": "cell/empty_1.s2p", "s_parameter": "S21"}
    assert_is_the_resonator(element := load_element(folder, **options), SIZES - 6)
    assert gym.make("risgym/Link-v0", element={"path": "cell"} | options).unwrapped.core.scenario.element == element
    flags = ("--frequency", "9.5GHz", "--reference", "metal.s2p", "--background", "empty_1.s2p", "--s-parameter", "s21")
    assert json.loads(cli("fit", "cell", *flags, "--json").stdout)["alpha_min"] == pytest.approx(0.8, abs=0.05)
    for missing, message in (("background", "empty_1.s2p has a name unlike"), ("s_parameter", "2 ports")):
        with pytest.raises(ValueError, match=message):
            load_element(folder, **options | {missing: None})
    with pytest.raises(ValueError, match="one state"):
        load_element(folder / "1.s2p", frequency_hz=9.5e9)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a Touchstone file was unpickled",)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("metal.s1p", b"# GHz S RI R 50\n9.5 1 0", "metal.s1p has no number"),
        ("1.0.s1p", b"# GHz S RI R 50\n9.5 1 0", "both have the bias 1"),
        ("7.s1p", b"# GHz S RI R 50\n9.4 1 0", "7.s1p has no measurement at 9.5 GHz"),
        ("7.s1p", b"# GHz S RI R 50\n9.5 nan 0", "7.s1p has the value"),
        ("7.s1p", b"# GHz S RI R 50\n9 1 0\n9.5 1", "7.s1p: it is cut off"),
        ("7.s1p", b"9.5 1 0", "no option line"),
        ("7.s1p", b"# GHz Y RI R 50\n9.5 1 0", "Y-parameters"),
        ("7.s1p", pickle.dumps(Trap(), 0), "cannot read 7.s1p"),
    ],
)
def test_a_doubtful_file_in_a_folder_is_named(tmp_path, name, content, message):
    (write_series(tmp_path) / name).write_bytes(content)
    with pytest.raises(ValueError, match=message):
        load_element(tmp_path, frequency_hz=9.5e9)
