import numpy as np
import pytest

from risgym.lab.log import read_log
from risgym.lab.patterns import pattern_text

PATTERNS = [[1, 0, 0, 0, 0, 0, 1, 1], [0, 0, 0, 0, 1, 0, 1, 0]]


@pytest.fixture
def read(tmp_path):
    def run(text, *arguments, encoding="utf-8", **options):
        (tmp_path / "log.csv").write_bytes(text.encode(encoding))
        return read_log(tmp_path / "log.csv", *arguments or [(2, 4)], **options)

    return run


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "N; Pattern; Power; Rx Angle; b\n0;0x83;-45.5;49.27;815.0;\n1;0x0a;-50;48.85;815.0;\n",
        "-45.5,0x83\r\n-50,0x0A",
        "Power, Pattern\n-45.5;0x83\n-50;0x0a\n",
        'May, power at 5 GHz\n\nPattern\tTx power\tRx power (dBm)\n"0x83"\t0\t-45,5\n0x0a\t0\t\u221250\n\t\t\n',
        "pattern,power (mW)\n0x83,2.8183829e-5\npattern,power (mW)\n0x0a,1e-5\n",
        "# a comment\n0x10000011  -45.5\n0x00001010  -50\n",
    ],
)
def test_the_laboratories_forms(read, text, encoding):
    log = read(text, encoding=encoding)
    assert log.patterns.tolist() == PATTERNS
    assert log.dbm == pytest.approx([-45.5, -50])


@pytest.mark.parametrize(("shape", "states"), [((2, 4), 2), ((3, 3), 2), ((2, 4), 4), ((1, 5), 16)])
def test_a_written_pattern_is_read_back(read, shape, states):
    pattern = np.random.default_rng(0).integers(states, size=shape)
    assert read(f"-1,{pattern_text(pattern, states)}", shape, states).patterns.tolist() == [pattern.ravel().tolist()]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("-45,0x83\n\n-50,0xa\n", "line 3: the pattern has 1 digits, and a surface of 2 x 4 with 2 states needs 2"),
        ("-45,0x83\n-50,0xzz\n", "line 2: the pattern must be hexadecimal"),
        ("power,pattern\n-45,0xzz\n-50,0x0a\n", "line 2 has no pattern"),
        ("#DIV/0!,0x83\n-50,0x0a\n", "line 1: the power must be a number"),
        ("-45,0x00000002\n", "line 1: .* 2 is not one of 2 states"),
        ("-45,0x83\nlow,0x0a\n", "line 2: the power must be a number"),
        ("-45,5,0x83\n", "line 1 has .* 2 that could be the power"),
        ("-45,0x83\n-45,5,0x83\n", "line 2 has more than the 2 values"),
        ("power,level,pattern\n-45,-5,0x83\n", "2 that could be the power"),
        ("a,b\n1,2\n", "no line holds a pattern"),
        ("# format=risgym-power-log version=2 surface=2x4 states=2\n", "newer"),
        ("# format=risgym-power-log version=1 surface=4x2 states=2\n", r"of a surface \(4, 2\)"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_place(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_failed_reading_is_left_out_and_named(read, caplog):
    assert read("-45,0x83\nnan,0x0a\n9.91e37,0x0a\n").dbm.tolist() == [-45]
    assert "2 line(s) with no finite power are left out, first line 2" in caplog.text


@pytest.mark.parametrize(
    ("heading", "here", "there"),
    [
        ("Rx Angle", "49.27", "55.13"),
        ("Rx Angle", "49", "50"),
        ("x (mm)", "3185.28", "3420.01"),
        ("Rx", "door", "desk"),
    ],
)
def test_one_of_several_positions_must_be_chosen(read, heading, here, there):
    text = f"Pattern;Power;{heading}\n0x83;-1;{here}\n0x83;-2;{there}\n0x0a;-3;{here}\n"
    with pytest.raises(ValueError, match=f"2 positions.*0 from line 2.*1 from line 3 .*{there}"):
        read(text)
    assert [read(text, position=k).dbm.tolist() for k in (0, 1)] == [[-1, -3], [-2]]
    with pytest.raises(ValueError, match="position must be an integer from 0 to 1"):
        read(text, position=2)
