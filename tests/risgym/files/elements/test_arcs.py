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


OVER_A_TURN = [(0, 0.95, 0), (2, 0.8, 90), (4, 0.6, 180), (6, 0.8, 270), (8, 0.95, 360), (10, 0.97, 400)]


def rows(columns, heading="bias,magnitude,phase"):
    return " ".join([heading, *(",".join(map(str, row)) for row in columns)])


@pytest.mark.parametrize("count", [5, 6])
@pytest.mark.parametrize("written", [lambda p: p, lambda p: (p + 180) % 360 - 180])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_turn_or_more_is_the_whole_circle(typed, sign, written, count):
    element = typed(rows((bias, size, written(sign * phase)) for bias, size, phase in OVER_A_TURN[:count]))
    assert element.arc is None
    assert element.control(np.radians(sign * 330)) == pytest.approx(22 / 3)
    assert element.amplitude(np.radians(sign * 330)) == pytest.approx(0.9)


def test_unwrapped_phases_give_their_own_order(typed):
    element = typed(rows((row[1:] for row in OVER_A_TURN), "magnitude,phase"))
    assert element.amplitude(np.radians([45, 330])) == pytest.approx([0.875, 0.9])
    coarse = typed("bias,magnitude,phase 0,1,0 1,0.5,200 2,1,400")
    assert coarse.control(np.radians([100, 300])) == pytest.approx([0.5, 1.5])


@pytest.mark.parametrize("seed", range(10))
def test_a_closed_circle_promises_nothing_that_its_control_does_not_give(typed, seed):
    rng = np.random.default_rng(seed)
    degrees, sizes = np.cumsum(rng.uniform(40, 90, 12)) * (-1) ** seed, rng.uniform(0.3, 1, 12)
    element = typed(rows(zip(range(12), sizes, (degrees + 180) % 360 - 180, strict=True)))
    theta = np.append(np.linspace(-np.pi, np.pi, 2000), element.phases)
    phase, size = (np.interp(element.control(theta), range(12), column) for column in (np.radians(degrees), sizes))
    assert np.exp(1j * phase) == pytest.approx(np.exp(1j * theta))
    assert (element.amplitude(theta) <= size + 1e-9).all()
    assert np.isclose(element.amplitude(theta), size).mean() > 0.99


SWEEP = np.array([-19.29, -21.96, -25.47, -30.29, -37.25, -48.08, -66.72, -103.46])
SWEEP = np.concatenate([SWEEP, [-180], -SWEEP[::-1]])


def swept(changes):
    return rows((place, 0.9, phase + changes.get(place, 0)) for place, phase in enumerate(SWEEP))


@pytest.mark.parametrize(
    ("changes", "left_out"),
    [
        ({13: 19.96}, [13]),
        ({2: -25}, [2]),
        ({3: 120}, [3]),
        ({0: -16}, [0]),
        ({16: 16}, [16]),
        ({3: 20, 13: 20}, [3, 13]),
        ({13: 25, 14: 25}, [13, 14]),
    ],
)
def test_noisy_rows_are_left_out_and_named(typed, caplog, changes, left_out):
    element = typed(swept(changes))
    assert sorted({*range(17)} - {*element.controls}) == left_out
    assert np.exp(1j * element.phases) == pytest.approx(np.exp(1j * np.radians(SWEEP[element.controls.astype(int)])))
    assert f"left out, at {', '.join(map(str, left_out))}." in caplog.text


@pytest.mark.parametrize(
    "changes",
    [
        {15: 18, 16: 36},
        {13: 14, 14: 26, 15: 37, 16: 47},
        dict.fromkeys([1, 3, 13, 15], 20),
        dict.fromkeys(range(14, 17), 150),
    ],
)
def test_a_phase_that_keeps_turning_back_is_refused(typed, changes):
    with pytest.raises(ValueError, match="turns back"):
        typed(swept(changes))
