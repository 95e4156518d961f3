import numpy as np
import pytest

import risgym
from risgym import load_element

AMPLITUDES = np.array([0.9, 0.5, 0.8])


@pytest.fixture
def read(tmp_path):
    def table(content, **options):
        columns = {"Phase (deg)": [90, 180, 250]} | content
        lines = [columns, *zip(*np.broadcast_arrays(*columns.values()), strict=True)]
        (path := tmp_path / "a.csv").write_text("\n".join(";".join(map(str, line)) for line in lines), encoding="utf-8")
        return load_element(path, **options)

    return table


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        *((h, AMPLITUDES**2) for h in ("abs(S11)^2", "|S11|²", "S11**2", "mag_squared", "Power (linear)")),
        *((h, AMPLITUDES**2) for h in ("Reflected power", "Reflectance", "efficiency", "Efficiency (%)")),
        ("Reflectance [%]", 100 * AMPLITUDES**2),
        ("Efficiency", ["81%", "25 %", "64%"]),
        ("Amplitude (%)", 100 * AMPLITUDES),
        ("sqrt(abs(S11)^2)", AMPLITUDES),
        *((h, 20 * np.log10(AMPLITUDES)) for h in ("Power (dB)", "abs(S11)^2 [dB]", "Reflectance")),
    ],
)
def test_a_power_is_the_square_of_the_amplitude(read, heading, values):
    assert read({"bias": [0, 1, 2], heading: values}).amplitudes == pytest.approx(AMPLITUDES)


def test_the_option_overrules_the_heading(read):
    options = {"columns": "amplitude=R", "amplitude_unit": "power"}
    assert read({"bias": [0, 1, 2], "R": AMPLITUDES**2}, **options).amplitudes == pytest.approx(AMPLITUDES)
    assert read({"bias": [0, 1, 2], "power": AMPLITUDES}, amplitude_unit="linear").amplitudes == pytest.approx(
        AMPLITUDES
    )


@pytest.mark.parametrize("control", ["Area (mm²)", "square side", "Laser power", "Power (mW)"])
def test_a_power_beside_an_amplitude_is_neither_that_nor_the_control(read, control):
    element = read({control: [4, 5, 6], "abs(S11)^2": [0.1, 0.2, 0.3], "efficiency": [3, 1, 2], "mag": AMPLITUDES})
    assert element.amplitudes == pytest.approx(AMPLITUDES)
    assert element.controls.tolist() == [4, 5, 6]


@pytest.mark.parametrize("heading", ["Power (dBm)", "Absorbed power", "Input power"])
def test_other_powers_are_no_reflection(read, heading):
    with pytest.raises(ValueError, match="no amplitude column"):
        read({"bias": [0, 1, 2], heading: AMPLITUDES})


@pytest.mark.parametrize("seed", range(200))
def test_a_table_in_any_dialect_is_read_back(dialect, tmp_path, seed):
    rng = np.random.default_rng(seed)
    phases, amplitudes = np.linspace(-2.5, 2.5, 8), rng.uniform(0.2, 0.9, 8)
    angles = {"deg": np.degrees(phases), "rad": phases, "mrad": 1e3 * phases, "mdeg": 1e3 * np.degrees(phases)}
    sizes = {"dB": 20 * np.log10(amplitudes), "-dB": -20 * np.log10(amplitudes), "mU": 1e3 * amplitudes}
    sizes |= {"%": 100 * amplitudes, "Np": np.log(amplitudes)}
    angle, size = rng.choice(list(angles)), rng.choice(list(sizes))
    columns = {("Bias", "mV"): np.arange(8), ("Phase", angle): angles[angle], ("Amplitude", size): sizes[size]}
    (path := tmp_path / "table.csv").write_bytes(dialect(columns, rng).encode())
    element = risgym.load_element(path, discrete=True)
    assert element.coefficient(np.asarray(element.states)) == pytest.approx(amplitudes * np.exp(1j * phases))


@pytest.mark.parametrize("heading", ["Attenuation (dB)", "RL (dB)"])
def test_a_small_attenuation_is_no_gain(tmp_path, heading):
    (path := tmp_path / "a.csv").write_text(f"Phase (deg),{heading}\n0,0.2\n90,0.8\n180,0.4\n")
    assert load_element(path).amplitude(np.pi / 2) == pytest.approx(10 ** (-0.8 / 20))
