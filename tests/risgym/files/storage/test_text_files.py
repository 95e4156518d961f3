import numpy as np
import pytest

from risgym import load_element
from risgym.files.storage.text import read_toml
from risgym.files.storage.writing import atomic

SAVED_AS = {
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "blank rows": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
}
TYPED_AS = {
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "semicolons, and commas in the headings": lambda text: (
        text.replace(",", ";").replace(".", ",").replace("Magnitude", "mag(S(1,1))").replace("Phase", "ang(S(1,1))")
    ),
    "units in the cells": lambda text: text.replace(" (V)", "").replace(".0,", ".0 V,"),
    "tabs": lambda text: text.replace(",", "\t"),
    "aligned by spaces": lambda text: text.replace(",", "   "),
    "padded": lambda text: text.replace(",", " , "),
    "capitals": str.upper,
    "a title": lambda text: "Amplitude, phase at 11 GHz\n,,\n" + text,
    "a commented header": lambda text: "# " + text,
    "a row of units": lambda text: text.replace(
        "Bias (V),Magnitude (dB),Phase (deg)", "Bias,Magnitude,Phase\nV,dB,deg"
    ),
    "no units": lambda text: text.replace(" (dB)", "").replace(" (deg)", ""),
    "code names": lambda text: text.replace("Bias (V),Magnitude (dB),Phase (deg)", "v_bias,magdB,phaseDeg"),
    "a degree sign": lambda text: text.replace("deg", "°"),
    "shuffled": lambda text: "\n".join(np.array(text.splitlines())[[0, 4, 2, 6, 1, 3, 5]]),
}


@pytest.mark.parametrize("variant", [*SAVED_AS, *TYPED_AS])
def test_a_table_reads_the_same_however_it_is_saved(element_file, variant):
    clean, text = load_element(element_file), element_file.read_text()
    element_file.write_bytes(
        SAVED_AS[variant](text) if variant in SAVED_AS else TYPED_AS[variant](text).encode("cp1252")
    )
    assert load_element(element_file) == clean


def test_the_control_says_which_way_the_arc_runs(element_file):
    element = load_element(element_file)
    assert np.degrees(element.arc) == pytest.approx([30, 320])  # though the widest gap is from 100 to 220
    assert element.amplitude(np.radians([160, -40])) == pytest.approx([0.125, 0.99], abs=1e-6)
    assert element.control(np.radians(160)) == pytest.approx(5.5)
    assert len(load_element(element_file, discrete=True).states) == 6


def table(tmp_path, text, **options):
    (tmp_path / "table.csv").write_text(text.replace(" ", "\n"))
    return load_element(tmp_path / "table.csv", **options)


def test_without_a_control_the_widest_gap_is_left_out(tmp_path):
    assert table(tmp_path, "phase,amplitude 3,0.5 -3,0.6 2,0.4 -2,1").arc == pytest.approx((2, 2 * np.pi - 2))
    closed = table(tmp_path, "phase,amplitude -180,1 -90,0.5 0,0.2 90,0.6 180,1")
    assert closed.arc is None
    assert closed.amplitude(np.radians(135)) == pytest.approx(0.8)


def test_ripple_is_left_out_and_a_loss_is_negative(tmp_path, caplog):
    element = table(tmp_path, "bias,loss_dB,phase 0,20,100 1,6,50 2,1,10 3,0.9,11")
    assert element.controls.tolist() == [2, 1, 0]
    assert element.amplitude(np.radians(100)) == pytest.approx(0.1)
    assert "1 row(s)" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("10,0.5 20,0.6", "header row"),
        ("phase,amplitude 10,0.5 20,nan", "line 3: the amplitude must be a finite number"),
        ("phase,amplitude #note #DIV/0!,0.4 10,0.5 20,0.6", "line 3: the phase must be a finite number"),
        ("phase,amplitude 10,0.5 20", "line 3 has 1 values"),
        ("phase,amplitude 10,0,5 20,0,6", "decimal marks"),
        ("phase;amplitude 1.000;0,5 20;0,6", "both"),
        ("phase,amplitude 10,0.5 90,50", "amplitude reaches 50"),
        ("phase,amplitude_dB 10,-3 90,6", "reaches 6 dB"),
        ("phase_rad,amplitude 10,0.5 90,0.6", "--phase-unit"),
        ("phase_deg,amplitude 1,0.5 3,0.6", "--phase-unit"),
        ("phase,phase2,amplitude 10,1,0.5 90,2,0.6", "keep one"),
        ("phase,amplitude 10,0.5 10,0.9 90,1", "two different amplitudes"),
        ("bias,phase,amplitude 0,0,1 1,90,0.5 2,40,0.2 3,120,1", "turns back by 50"),
        ("bias,phase,amplitude 0,170,1 1,166,1 2,-160,1 3,-164,1", "1 and 2, where it may have moved by 326 deg"),
        ("phase,amplitude 0,1 10,1 20,1 170,1 180,1 190,1", "where the arc ends"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        table(tmp_path, text)


@pytest.mark.parametrize("variant", SAVED_AS)
def test_toml_reads_the_same_however_it_is_saved(tmp_path, variant):
    (path := tmp_path / "a.toml").write_bytes(SAVED_AS[variant]("[options]\nrho_b = 0.5\n"))
    assert read_toml(path) == {"options": {"rho_b": 0.5}}


def test_a_toml_error_quotes_its_line(tmp_path):
    (path := tmp_path / "a.toml").write_text("[options]\nrho_b = 0,5\n")
    with pytest.raises(ValueError, match=r"line 2.*rho_b = 0,5.*decimal point"):
        read_toml(path)


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    def interrupted():
        with atomic(path) as file:
            file.write(b"new")
            raise KeyboardInterrupt

    (path := tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [item.read_text() for item in tmp_path.iterdir()] == ["old"]
