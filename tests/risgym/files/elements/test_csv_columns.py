import numpy as np
import pytest

from risgym import load_element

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
    "line breaks in the headings": lambda text: text.replace(
        "Bias (V),Magnitude (dB),Phase (deg)", '"Bias\n(V)","Magnitude,\r\n(dB)","Phase\n\n(deg)"'
    ),
    "line breaks and inches in a note": lambda text: '"A 2" wafer\n' + text.replace("\n", ',"one\n""1,2,3"""\n'),
    "ditto marks": lambda text: text.replace("\n", ',"\n').replace('(deg),"', "(deg),note"),
    "an analyser's block": lambda text: f"!CSV A.01.01\nBEGIN CH1_DATA\n{text}END\n",
    "shuffled": lambda text: "\n".join(np.array(text.splitlines())[[0, 4, 2, 6, 1, 3, 5]]),
}


@pytest.mark.parametrize("variant", TYPED_AS)
def test_a_table_reads_the_same_however_it_is_typed(element_file, variant):
    clean = load_element(element_file)
    element_file.write_bytes(TYPED_AS[variant](element_file.read_text()).encode("cp1252"))
    assert load_element(element_file) == clean


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("10,0.5 20,0.6", "header row"),
        ("phase,amplitude 10,0.5 20,nan", "line 3: the amplitude must be a finite number"),
        ("phase,amplitude #note #DIV/0!,0.4 10,0.5 20,0.6", "line 3: the phase must be a finite number"),
        ('"phase deg",amplitude 10,0.5 20,x', "line 4: the amplitude"),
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
def test_a_doubtful_table_is_refused_with_the_cause(typed, text, message):
    with pytest.raises(ValueError, match=message):
        typed(text)
