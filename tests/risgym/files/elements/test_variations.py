import numpy as np
import pytest

from risgym import load_element

SIZES, GIGAHERTZ = [4, 5, 5.5, 6, 7], [9, 9.5, 10]
TRACE = "(S(FloquetPort1:1,FloquetPort1:1))"
POLAR = {f"dB{TRACE} []": lambda x: 20 * np.log10(abs(x)), f"ang_deg{TRACE} [deg]": lambda x: np.angle(x, deg=True)}
PARTS = {"re(S(1,1)) []": np.real, "im(S(1,1)) []": np.imag}


def reflection(size, gigahertz):
    detuning = 2 * (np.array(size) - 5.6) + 3 * (gigahertz - 9.5)
    return (0.8 - 1j * detuning) / (1 + 1j * detuning)


def export(path, first, columns):
    lines = [[f'"{heading}"' for heading in first | columns], *zip(*(first | columns).values(), strict=True)]
    path.write_text("\n".join(",".join(map(str, line)) for line in lines))
    return path


def per_size(quantities, more=""):
    return {
        f"{name} - $L='{size}mm'{more}": [value(reflection(size, f)) for f in GIGAHERTZ]
        for name, value in quantities.items()
        for size in SIZES
    }


def assert_is_the_cell(element, sizes=SIZES):
    x = reflection(sizes, 9.5)
    assert element.coefficient(np.angle(x)) == pytest.approx(x)
    assert element.control(np.angle(x)) == pytest.approx(sizes)
    assert len(element.phases) == len(sizes)


@pytest.mark.parametrize("quantities", [POLAR, PARTS])
def test_hfss_has_a_column_per_size(tmp_path, quantities):
    path = export(tmp_path / "a.csv", {"Freq [GHz]": GIGAHERTZ}, per_size(quantities, " Phi='0deg' h='1.6mm'"))
    assert_is_the_cell(load_element(path, frequency_hz=9.5e9))
    with pytest.raises(ValueError, match="3 frequencies"):
        load_element(path)
    heading, rows = path.read_text().split("\n", 1)  # saved again by a spreadsheet with decimal commas
    path.write_text(heading.replace('","', '";"') + "\n" + rows.replace(",", ";").replace(".", ","))
    assert_is_the_cell(load_element(path, frequency_hz=9.5e9))


def test_hfss_has_a_column_per_frequency(tmp_path):
    columns = {
        f"{name} - Freq='{f}GHz'": value(reflection(SIZES, f)) for name, value in POLAR.items() for f in GIGAHERTZ
    }
    path = export(tmp_path / "a.csv", {"L [mm]": SIZES}, columns)
    assert_is_the_cell(load_element(path, frequency_hz=9.5e9))
    assert_is_the_cell(load_element(path, columns="control=1,amplitude=3,phase=6"))


def test_a_variation_that_was_not_solved_is_blank_and_half_of_one_is_refused(tmp_path):
    columns = per_size(PARTS) | {"re(S(1,1)) [] - $L='7mm'": [""] * 3}
    with pytest.raises(ValueError, match="line 2: the real must be a finite number"):
        load_element(export(tmp_path / "a.csv", {"Freq [GHz]": GIGAHERTZ}, columns), frequency_hz=9.5e9)
    columns["im(S(1,1)) [] - $L='7mm'"] = [""] * 3
    path = export(tmp_path / "a.csv", {"Freq [GHz]": GIGAHERTZ}, columns)
    assert_is_the_cell(load_element(path, frequency_hz=9.5e9), SIZES[:-1])


def test_two_swept_parameters_are_not_one_element(tmp_path):
    path = export(
        tmp_path / "a.csv", {"Freq [GHz]": GIGAHERTZ}, per_size(PARTS, " h='1mm'") | per_size(PARTS, " h='2mm'")
    )
    with pytest.raises(ValueError, match=r"whether '\$L \(mm\)' or 'h \(mm\)' is what tunes"):
        load_element(path, frequency_hz=9.5e9)
