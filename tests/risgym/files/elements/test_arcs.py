import numpy as np
import pytest

from risgym import load_element


def test_the_control_says_which_way_the_arc_runs(element_file):
    element = load_element(element_file)
    assert np.degrees(element.arc) == pytest.approx([30, 320])  # though the widest gap is from 100 to 220
    assert element.amplitude(np.radians([160, -40])) == pytest.approx([0.125, 0.99], abs=1e-6)
    assert element.control(np.radians(160)) == pytest.approx(5.5)
    assert len(load_element(element_file, discrete=True).states) == 6


def test_without_a_control_the_widest_gap_is_left_out(typed):
    assert typed("phase,amplitude 3,0.5 -3,0.6 2,0.4 -2,1").arc == pytest.approx((2, 2 * np.pi - 2))
    closed = typed("phase,amplitude -180,1 -90,0.5 0,0.2 90,0.6 180,1")
    assert closed.arc is None
    assert closed.amplitude(np.radians(135)) == pytest.approx(0.8)


def test_ripple_is_left_out_and_a_loss_is_negative(typed, caplog):
    element = typed("bias,loss_dB,phase 0,20,100 1,6,50 2,1,10 3,0.9,11")
    assert element.controls.tolist() == [2, 1, 0]
    assert element.amplitude(np.radians(100)) == pytest.approx(0.1)
    assert "1 row(s)" in caplog.text
