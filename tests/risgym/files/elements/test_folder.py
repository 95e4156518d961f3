import json
from pathlib import Path

import numpy as np
import pytest

from risgym import load_element

CELL = {0: 0.86655 - 0.42705j, 2: 0.57865 - 0.67416j, 4: -0.5 + 0j, 6: 0.57865 + 0.67416j, 8: 0.86655 + 0.42705j}


def folder(path, suffix, text, values=CELL):
    path.mkdir(exist_ok=True)
    for name, x in values.items():
        (path / f"{name}{suffix}").write_text(text(x))
    return path


def assert_is_the_cell(element, factor=1):
    x = factor * np.array([*CELL.values()])
    assert element.coefficient(np.angle(x)) == pytest.approx(x, abs=2e-5)
    assert element.control(np.angle(x)) == pytest.approx([*CELL], abs=1e-3)


def sweep(x, cells, mark=","):
    return "".join(mark.join(map(str, [f, *cells(x * turn)])) + "\n" for f, turn in ((3.4e9, 0.9j), (3.5e9, 1)))


def db_deg(x):
    return 20 * np.log10(abs(x)), np.angle(x, deg=True)


def keysight(x):
    return f"!CSV A.01.01\n!Source: Standard\n\nBEGIN CH1_DATA\nFreq(Hz),S11(DB),S11(DEG)\n{sweep(x, db_deg)}END\n\n"


def in_blocks(x):
    blocks = (
        f"Freq(Hz),S11({unit})\n{sweep(x, lambda x, i=i: [db_deg(x)[i]])}" for i, unit in enumerate(["DB", "DEG"])
    )
    return "".join(f"BEGIN CH{channel}_DATA\n{block}END\n\n" for channel, block in enumerate(blocks, 1))


def two_traces(x):
    rows = sweep(x, lambda x: (x.imag / 2, x.real / 2, x.real, x.imag, ""), ";")
    return f"# Version 1.00\n#\nfreq[Hz];re:Trc1_S11;im:Trc1_S11;re:Trc2_S21;im:Trc2_S21;\n{rows}"


def unnamed(x):
    return f'"# Channel 1"\n"# Trace 1"\nFrequency, Formatted Data, Formatted Data\n{sweep(x, db_deg, ", ")}'


@pytest.mark.parametrize(
    ("text", "suffix", "options"),
    [
        (keysight, "V.csv", {}),
        (keysight, ".txt", {"s_parameter": "S11", "phase_unit": "deg"}),
        (in_blocks, ".CSV", {}),
        (two_traces, ".csv", {"s_parameter": "S21"}),
        (unnamed, ".csv", {"columns": "amplitude=2,phase=3"}),
        (lambda x: f"freq (GHz),re,im\n3.5,{x.real},{x.imag}", ".csv", {}),
    ],
)
def test_an_analyser_leaves_a_csv_file_per_bias(tmp_path, text, suffix, options):
    (folder(tmp_path, suffix, text) / "README.txt").write_text("Measured on a Monday.")
    assert_is_the_cell(load_element(tmp_path, frequency_hz=3.5e9, **options))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (keysight(1).replace("3500000000.0", "3.6e9"), "9.csv has 0 rows at that frequency"),
        (keysight(1).replace("END", "3.5e9,0,0"), "9.csv has 2 rows"),
        (keysight(1).replace("END", "3.6e9,0"), "9.csv: line 8 has 2 values"),
        (keysight(1).replace("END", "3.6e9,0,x"), "9.csv, line 8: the phase must be a finite number"),
        (keysight(1).replace("DEG", "RAD"), r"9.csv, unlike the first file, has no column 'S11\(DEG\)'"),
        (in_blocks(1).replace("3400000000.0", "1", 1), "another sweep"),
    ],
)
def test_a_doubtful_csv_file_is_named(tmp_path, content, message):
    (folder(tmp_path, ".csv", keysight) / "9.csv").write_text(content)
    with pytest.raises(ValueError, match=message):
        load_element(tmp_path, frequency_hz=3.5e9)


def test_columns_are_matched_by_heading(tmp_path):
    rows = sweep(CELL[2], lambda x: (*db_deg(x)[::-1], "again"))
    (folder(tmp_path, ".csv", keysight) / "2.csv").write_text(f"FREQ(HZ),s11(deg),s11(db),remarks\n{rows}")
    assert_is_the_cell(load_element(tmp_path, frequency_hz=3.5e9))


def test_what_is_missing_is_asked_for(tmp_path):
    with pytest.raises(ValueError, match=r"S11, S21.*--s-parameter"):
        load_element(folder(tmp_path, ".csv", two_traces), frequency_hz=3.5e9)
    with pytest.raises(ValueError, match="a folder with such a file per bias"):
        load_element(folder(tmp_path, ".csv", keysight) / "4.csv")


def one_port(x, ohms=50):
    return f"# GHz S RI R {ohms}\n3.5 {x.real} {x.imag}\n"


@pytest.mark.parametrize(("suffix", "text"), [(".csv", keysight), (".s1p", one_port)])
def test_the_reference_has_a_reflection_of_its_own(cli, caplog, suffix, text):
    seen = {name: 0.1j + (2 - 1j) * x for name, x in (CELL | {"metal": -1, "empty": 0}).items()}
    path = folder(Path("cell"), suffix, text, seen)
    options = {"frequency_hz": 3.5e9, "reference": f"metal{suffix}", "background": f"empty{suffix}"}
    assert_is_the_cell(load_element(path, **options), -1)
    assert "Phases count from the reference's" in caplog.text
    assert_is_the_cell(load_element(path, **options, reference_reflection=-1))
    assert_is_the_cell(load_element(path, **options, reference_reflection="-0.6 + 0.8i"), 0.6 - 0.8j)
    flags = ("--frequency", 3.5e9, "--reference", options["reference"], "--background", options["background"], "--json")
    fits = [json.loads(cli("fit", path, *flags, "--reference-reflection", x).stdout)["phi"] for x in (1, -1)]
    assert abs(fits[0] - fits[1]) == pytest.approx(np.pi, abs=1e-3)
    for bad in (0, 180, "metal", True, float("nan")):
        with pytest.raises(ValueError, match="reference_reflection must be"):
            load_element(path, **options, reference_reflection=bad)
    with pytest.raises(ValueError, match="needs a reference"):
        load_element(path, reference_reflection=-1)


def version_2(numbers, ports=2, more=""):
    head = f"[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] {ports}\n[Number of Frequencies] 1\n{more}"
    return f"{head}[Network Data]\n3.5 {' '.join(f'{x.real} {x.imag}' for x in map(complex, numbers))}\n[End]\n"


@pytest.mark.parametrize("wanted", ["S21", "S12"])
@pytest.mark.parametrize("shape", ["Lower", "upper"])
@pytest.mark.parametrize("order", ["", "[Two-Port Data Order] 21_12\n", "[Two-Port Data Order] 12_21\n"])
def test_half_a_matrix_is_mirrored(tmp_path, order, shape, wanted):
    folder(tmp_path, ".s2p", lambda x: version_2([0.1, x, 0.2], more=f"{order}[Matrix Format] {shape}\n"))
    assert_is_the_cell(load_element(tmp_path, s_parameter=wanted))


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        (lambda x: version_2([0, 0, 0, 0, x, 0], 3, "[Matrix Format] Lower\n"), "S23"),
        (lambda x: version_2([0, x, 0, 0], more="[Two-Port Data Order] 12_21\n"), "S12"),
        (lambda x: version_2([0, x, 0, 0], more="[Two-Port Data Order] 21_12\n"), "S21"),
        (lambda x: version_2([x], 1, "[Begin Information]\n1 by 2.\n[End Information]\n"), None),
        (lambda x: one_port(x).replace("GHz S RI R 50", "R 50 RI"), None),
    ],
)
def test_other_forms_that_touchstone_allows(tmp_path, text, wanted):
    assert_is_the_cell(load_element(folder(tmp_path, ".ts" if wanted else ".s1p", text), s_parameter=wanted))


def test_a_file_of_another_impedance_is_renormalised(tmp_path, caplog):
    for name in (0, 2):  # the first file has no more say than any other
        z = 50 * (1 + CELL[name]) / (1 - CELL[name])
        (folder(tmp_path, ".s1p", one_port) / f"{name}.s1p").write_text(one_port((z - 75) / (z + 75), 75))
        assert_is_the_cell(load_element(tmp_path))
        assert f"50 ohm: {name}.s1p" in caplog.text
    assert_is_the_cell(load_element(folder(tmp_path, ".s1p", lambda x: one_port(x, 377))))


def test_each_port_is_renormalised_with_the_others(tmp_path):
    folder(tmp_path, ".s2p", lambda x: version_2([0.1, x, x, 0.2]))
    s, one, roots = np.array([[0.1, CELL[2]], [CELL[2], 0.2]]), np.eye(2), np.sqrt([75, 30])
    z = 50 * (one + s) @ np.linalg.inv(one - s) / np.outer(roots, roots)
    (tmp_path / "2.s2p").write_text(version_2(((z - one) @ np.linalg.inv(z + one)).flat, more="[Reference] 75 30\n"))
    assert_is_the_cell(load_element(tmp_path, s_parameter="S21"))


def test_a_calibration_above_1_is_scaled_on_request(tmp_path, caplog):
    folder(tmp_path, ".s1p", one_port, {name: 1.3 * x for name, x in CELL.items()})
    with pytest.raises(ValueError, match=r"reaches 1\.2.*--normalize"):
        load_element(tmp_path)
    assert_is_the_cell(load_element(tmp_path, normalize=True), 1 / abs(CELL[0]))
    assert "divided by 1.256" in caplog.text


@pytest.mark.parametrize("name", ["{bias}V_{k}", "sweep{k}_{bias}", "{bias} ({k})", "{bias}V_run{k}"])
def test_repeats_are_averaged_on_request(tmp_path, name):
    noise = {1: 0.02, 2: -0.01 + 0.03j, 3: -0.01 - 0.03j}
    values = {name.format(bias=bias, k=k): x + noise[k] for bias, x in CELL.items() for k in noise}
    with pytest.raises(ValueError, match="--average"):
        load_element(folder(tmp_path, ".s1p", one_port, values))
    assert_is_the_cell(load_element(tmp_path, average=True))
    rows = "".join(f"{bias},{(x + e).real},{(x + e).imag}\n" for e in noise.values() for bias, x in CELL.items())
    (tmp_path / "a.csv").write_text(f"bias,re,im\n{rows}")
    assert_is_the_cell(load_element(tmp_path / "a.csv", average=True))
