import numpy as np
import pytest
from scipy.io import savemat

import risgym
from risgym.files.tables.patterns import pattern_text
from risgym.lab.log import read_log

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
        ("-45,0x03\n\n-50,0xa\n", "line 3: the pattern has 1 digits, and a surface of 2 x 4 with 2 states needs 2"),
        ("-45,0x83\n-50,0xzz\n", "line 2: the pattern must be hexadecimal"),
        ("power,pattern\n-45,0xzz\n-50,0x0a\n", "line 2 has no pattern"),
        ("#DIV/0!,0x83\n-50,0x0a\n", "line 1: the power must be a number"),
        ("-45,0x00000002\n", "line 1: .* 2 is not one of 2 states"),
        ("-45,0x83\nlow,0x0a\n", "line 2: the power must be a number"),
        ("-45,5,0x83\n", "line 1 has .* 2 that could be the power"),
        ("-45,0x83\n-45,5,0x83\n", "line 2 has 3 values under 2 headings"),
        ("power,level,pattern\n-45,-5,0x83\n", "2 that could be the power"),
        ("pattern,power (mV)\n0x83,4\n", "'mV' is not a unit of power"),
        ("pattern,level [dBuV]\n0x83,4\n", "'dBuV' is not a unit of power"),
        ("pattern,power (nW)\n0x83,-4\n", "no power in nW can"),
        ("a,b\n1,2\n", "no line holds a pattern"),
        ("a,b,c,d,e,f,g,h,dbm\n1,0,0,0,0,0,1,1,-45\n", r"column for each element.*fit_twin\(\(patterns, dbm\)\)"),
        ("pattern,|S21|\n0x83,0.004\n0x0a,0.3\n", r"20 \* log10"),
        ("# pattern,Magnitude\n0x83,0.004\n0x0a,0.003\n", r"20 \* log10"),
        ("pattern,Power less loss (dB)\n0x83,4\n0x0a,3\n", "could be a loss or a received power"),
        ("pattern,Loss (dB)\n0x83,4\n0x0a,-3\n", "could be a loss or a received power"),
        ("pattern,Loss\n0x83,0.4\n0x0a,0.3\n", "could be a loss or a received power"),
        ("pattern,Loss (mW)\n0x83,4\n0x0a,3\n", "a loss in mW"),
        ("# format=risgym-power-log version=2 surface=2x4 states=2\n", "newer"),
        ("# format=risgym-power-log version=1 surface=4x2 states=2\n", r"of a surface \(4, 2\)"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_place(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize("start", ["", "# "])
@pytest.mark.parametrize("heading", ["Path loss (dB)", "Attenuation", "Insertion loss [dB]", "PL_dB", "pathloss (-dB)"])
def test_a_loss_is_minus_the_power(read, caplog, heading, start):
    assert read(f"{start}Pattern,{heading}\n0x83,45.5\n0x0a,50\n").dbm.tolist() == [-45.5, -50]
    assert "negated since it is a loss" in caplog.text
    assert read(f"{start}Pattern,{heading}\n0x83,-45.5\n0x0a,-50\n").dbm.tolist() == [-45.5, -50]
    assert read(f"{start}Pattern,{heading},\n0x83,45.5,\n0x0a,50,\n").dbm.tolist() == [-45.5, -50]


def test_a_power_beside_an_attenuators_setting_is_read_as_it_is(read):
    assert read("Pattern,Attenuation (dB),Power (dBm)\n0x83,30,4\n0x0a,30,2\n").dbm.tolist() == [4, 2]


def test_a_log_of_arrays_is_shown_the_way_in(tmp_path):
    arrays = {"patterns": PATTERNS, "dbm": [-45, -50]}
    np.savez(tmp_path / "log.npz", **arrays)
    savemat(tmp_path / "log.mat", arrays)
    for name in ("log.npz", "log.mat"):
        with pytest.raises(ValueError, match=r"fit_twin\(\(patterns, dbm\)\)"):
            risgym.fit_twin(tmp_path / name, (2, 4))


def test_a_failed_reading_is_left_out_and_named(read, caplog):
    assert read("-45,0x83\nnan,0x0a\n9.91e37,0x0a\n").dbm.tolist() == [-45]
    assert "2 line(s) with no finite power are left out, first line 2" in caplog.text


UNITS = {
    "dBm": lambda dbm: dbm,
    "-dBm": lambda dbm: -dbm,
    "dBW": lambda dbm: dbm - 30,
    "dBuW": lambda dbm: dbm + 30,
    **{f"{p}W": lambda dbm, k=k: 10 ** (dbm / 10 + 3 * k - 3) for k, p in enumerate(["", "m", "µ", "n", "p", "f"])},
}


@pytest.mark.parametrize("seed", range(200))
def test_a_log_in_any_dialect_is_read_back(read, dialect, seed):
    rng = np.random.default_rng(seed)
    patterns, dbm, unit = rng.integers(2, size=(12, 8)), rng.uniform(-70, -30, 12), rng.choice(list(UNITS))
    patterns[0, 0] = 1
    numbers, spell = patterns @ 2 ** np.arange(7, -1, -1), rng.choice(["{:#04x}", "{:#x}", "{:#b}", "{:#04X}"])
    columns = {
        (rng.choice(["Pattern", "cfg"]), ""): [spell.format(n) for n in numbers],
        (rng.choice(["Power", "RSSI", "P"]), unit): UNITS[unit](dbm),
        ("Elapsed", "ms"): np.arange(12) * 1.5,
    }
    log = read(dialect(columns, rng), encoding=rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    assert log.patterns.tolist() == patterns.tolist()
    assert log.dbm == pytest.approx(dbm)


def measured(seeds, count=120):
    """Patterns and powers of a 2 x 4 surface: `count` rows in each room."""
    patterns = np.random.default_rng(0).integers(2, size=(len(seeds), count, 2, 4))
    rooms = [risgym.SimulatedRoom((2, 4), seed=seed, direct_db=-5) for seed in seeds]
    return [(pattern_text(p, 2), room(p)) for room, own in zip(rooms, patterns, strict=True) for p in own]


def with_column(rows, heading, cells):
    return f"Pattern;Power;{heading}\n" + "".join(f"{p};{dbm};{c}\n" for (p, dbm), c in zip(rows, cells, strict=True))


@pytest.mark.parametrize(
    ("heading", "values", "scatter"),
    [("Rx Angle", [49, 55, 61], 0.2), ("q", [49, 50, 51], 0), ("marker", [3.4e9, 3.5e9, 3.6e9], 40), ("b", "uvw", 0)],
)
def test_groups_that_the_readings_bear_out_are_positions(read, heading, values, scatter):
    rows, cells = measured([1, 2, 3]), np.repeat(list(values), 120)
    cells = cells + scatter * np.random.default_rng(0).integers(-2, 3, 360) if scatter else cells
    with pytest.raises(ValueError, match=r"3 positions.*0 from line 2.*1 from line 122 "):
        read(text := with_column(rows, heading, cells))
    assert read(text, position=1).dbm.tolist() == [dbm for _, dbm in rows[120:240]]
    assert len(read(text, columns="position=").dbm) == 360
    with pytest.raises(ValueError, match="position must be an integer from 0 to 2"):
        read(text, position=3)


@pytest.mark.parametrize("heading", ["Temp (degC)", "Local time", "Point", "Rx SNR", "Phase (deg)", "x (m)"])
def test_groups_that_the_readings_do_not_bear_out_are_one_position(read, heading):
    rows = measured([1], 360)
    for cells in (np.arange(360), np.arange(360) // 60, [round(dbm) for _, dbm in rows]):
        assert len(read(with_column(rows, heading, cells)).dbm) == 360
    with pytest.raises(ValueError, match="6 positions"):
        read(with_column(rows, heading, np.arange(360) // 60), columns={"position": 3})


def test_a_decimal_comma_between_commas_is_a_question(read):
    text = "Pattern,Power,Note\n" + "".join(f"{p},{dbm:.2f}\n".replace(".", ",") for p, dbm in measured([1]))
    with pytest.raises(ValueError, match=r"decimal comma.*power=2"):
        read(text)
    assert (read(text, columns="power=2").dbm % 1 == 0).all()


@pytest.mark.parametrize(
    "codebook",
    [
        '{"PATTERNS": [{"ID": "1", "HEX": "0x83"}, {"ID": "2", "HEX": "0x0a"}]}',
        '{"2": "0x0a", "1": "0x83"}',
        '["0x00", "0x83", "0x0a"]',
        "id;hex\n1;0x83\n2;0x0a\n",
    ],
)
def test_patterns_may_be_numbers_in_a_codebook(read, tmp_path, codebook):
    (path := tmp_path / "codebook").write_text(codebook)
    log = read("1;3.6e9;-45.5\n2;3.6e9;-50\n1;3.6e9;-45\n", codebook=path)
    assert (log.patterns.tolist(), log.dbm.tolist()) == ([*PATTERNS, PATTERNS[0]], [-45.5, -50, -45])
    with pytest.raises(ValueError, match="line 2: the codebook has no pattern '7'"):
        read("1;-45\n7;-50\n", codebook=path, columns="pattern=1")
