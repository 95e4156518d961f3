import numpy as np
import pytest
from scipy.io import savemat

from risgym import PracticalElement
from risgym.files.codebooks import read_phases

PHASES = np.array([[0.5, 1.5, -1.2, 2.2], [0.1, 0.2, 0.3, 0.4]])
ROWS = "0.5,1.5,-1.2,2.2\n0.1,0.2,0.3,0.4\n"
SQUARE = np.random.default_rng(0).uniform(-3, 3, (4, 4))


@pytest.fixture
def read(tmp_path):
    def run(content, name="codebook.csv", bits=None, **options):
        path, element = tmp_path / name, PracticalElement()
        if isinstance(content, str):
            path.write_text(content, encoding="utf-8")
        elif name.endswith(".mat"):
            savemat(path, content)
        else:
            np.savez(path, **content)
        return read_phases({"path": path, **options}, element.quantize(bits) if bits else element, (2, 2))

    return run


def rows(values, unit="", separator=","):
    return "".join(separator.join(f"{value}{unit}" for value in row) + "\n" for row in values)


@pytest.mark.parametrize(
    "text",
    [
        ROWS,
        f"0,1,2,3\n{ROWS}",
        f"1,2,3,4\n{ROWS}",
        f"V1,V2,V3,V4\n{ROWS}",
        "Measured at 5 GHz\n" + ROWS.replace(",", " "),
        f"Codebook 2024\nFor a surface of 10x10 at 5 GHz\n\n{ROWS}",
        ",0,1,2,3\n0,0.5,1.5,-1.2,2.2\n1,0.1,0.2,0.3,0.4\n",
        ",a,b,c,d\n7,0.5,1.5,-1.2,2.2\n9,0.1,0.2,0.3,0.4\n",
        "id,a,b,c,d\n1,0.5,1.5,-1.2,2.2\n2,0.1,0.2,0.3,0.4\n",
        "0.0,0.5,1.5,-1.2,2.2\n1.0,0.1,0.2,0.3,0.4\n",
        "left,0.5,1.5,-1.2,2.2\nright,0.1,0.2,0.3,0.4\n",
        rows(PHASES.T),
        ",0,1\n0,0.5,0.1\n1,1.5,0.2\n2,-1.2,0.3\n3,2.2,0.4\n",
        rows(1000 * PHASES, " mrad"),
        rows(np.degrees(PHASES), "°", ";").replace(".", ","),
        "# Phases (mrad)\n" + rows(1000 * PHASES, separator=" "),
        "# a (deg),b (deg),c (deg),d (deg)\n" + rows(np.degrees(PHASES) + 720),
        "a,b,c,d\npi,pi,pi,pi\n" + rows(PHASES / np.pi),
    ],
)
def test_a_table_is_read_in_its_units_and_without_its_labels(read, text):
    assert read(text) == pytest.approx(PHASES)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("V1 (V),V2 (V),V3 (V),V4 (V)\n0.5,1,0,5\n0,3.3,1,1\n", {}, r"'V1 \(V\)' is not an angle"),
        (f"bias_1,bias_2,bias_3,bias_4\n{ROWS}", {}, "'bias_1' is not an angle"),
        (f"a,b,c,d\nV,V,V,V\n{ROWS}", {}, "not an angle"),
        (f"Settings (mV),,,\n{ROWS}", {}, "not an angle"),
        (rows(PHASES, "V"), {}, "not an angle"),
        (f"a (rad),b (deg),c,d\n{ROWS}", {}, "different units"),
        ("beam 30 deg,beam 60 deg\n" + rows(PHASES.T), {}, "says degrees and stays below 2 pi"),
        (f"# in degrees, by hand\n{ROWS}", {}, "mentions degrees"),
        (rows(np.degrees(PHASES)), {}, "more than 2 pi"),
        ("0,1,1,0\n1,1,0,0\n", {}, "only whole numbers"),
        ("1,-1,1,-1\n1,1,-1,-1\n", {"bits": 1}, "only whole numbers"),
        ("0,1,1,0\n1,1,0,0\n", {"unit": "states"}, "set bits"),
        ("1,2,2,1\n1,1,2,2\n", {"bits": 1, "unit": "states"}, "2 is not one of the element's states, 0 to 1"),
        ("0,1,2,3\n0,2,0,2\n0,0,0,0\n", {"bits": 2}, "line 1 could be a pattern of states"),
        (f"{ROWS}0.1,x,0.3,0.4\n", {}, "codebook.csv: line 3: .*'x'"),
        (f"nan,nan,nan,nan\n{ROWS}", {}, "line 1: .*'nan'"),
        (f"{ROWS}0.1,0.2\n", {}, "line 3 has 2 values"),
        (ROWS, {"patterns_in": "columns"}, r"4 phases in columns.*\(2, 4\)"),
        (ROWS, {"unit": "volts"}, "unit"),
        (ROWS, {"transpose": True}, "transpose"),
        ("0x3\n0xa\n", {"bits": 1, "unit": "deg"}, "leave out unit"),
    ],
)
def test_a_doubtful_table_is_refused_by_name(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


def test_whole_numbers_are_states_or_what_the_option_says(read):
    states = np.array([[0, 1, 1, 0], [1, 1, 0, 0]])
    for text in (rows(states), "0,1,2,3\n" + rows(states)):
        assert read(text, bits=1) == pytest.approx(np.pi * (states - 1))
    assert read({"mask": states.astype(bool)}, "a.npz", bits=1) == pytest.approx(np.pi * (states - 1))
    assert read("0.0,1,2,3\n0,2,0,2\n", bits=2)[0] == pytest.approx(np.radians([-180, -90, 0, 90]))
    assert read(rows(states), unit="rad") == pytest.approx(states)
    assert read(rows(1 - 2 * states), unit="coefficients") == pytest.approx(np.pi * states)


def test_beams_are_read_as_matlab_stores_them(read):
    assert read({"W": np.exp(1j * PHASES.T) / 2}, "a.mat") == pytest.approx(PHASES)
    assert read({"W": SQUARE[:3].T.reshape(2, 2, 3)}, "a.mat") == pytest.approx(SQUARE[:3])
    assert read({"phase_deg": np.degrees(PHASES)}, "a.mat") == pytest.approx(PHASES)
    with pytest.raises(ValueError, match="'voltages' is not an angle"):
        read({"voltages": PHASES}, "a.mat")


@pytest.mark.parametrize(("name", "values"), [("a.mat", SQUARE), ("a.npz", np.exp(1j * SQUARE))])
def test_a_square_matrix_is_a_question(read, name, values):
    with pytest.raises(ValueError, match=r"rows or the columns.*patterns_in"):
        read({"W": values}, name)
    assert read({"W": values}, name, patterns_in="rows") == pytest.approx(SQUARE)
    assert read({"W": values}, name, patterns_in="columns") == pytest.approx(SQUARE.T)


def test_a_square_table_gets_a_warning_unless_it_is_symmetric(read, caplog):
    symmetric = (SQUARE + SQUARE.T) / 2
    assert read({"W": symmetric}, "a.mat") == pytest.approx(symmetric)
    assert "Warning" not in caplog.text
    assert read(rows(SQUARE)) == pytest.approx(SQUARE)
    assert "taken to be rows, not columns" in caplog.text
