import io
import pickle
import struct
import zipfile

import h5py
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from risgym import Link, PracticalElement, load_channels
from risgym.files.channel_file import make_channels


def save_v73(path, variables):
    """As MATLAB writes it: a user block, reversed axes, real/imag records, and references for cells."""

    def put(group, name, value):
        if isinstance(value, dict):
            for key, member in value.items():
                put(group.require_group(name), key, member)
            return group[name]
        if isinstance(value, list):
            cells = [put(file.require_group("#refs#"), f"{name}{i}", member).ref for i, member in enumerate(value)]
            data, kind = np.array(cells, h5py.ref_dtype)[:, None], "cell"
        else:
            data, kind = np.ascontiguousarray(np.atleast_2d(value).T), "double"
            if np.iscomplexobj(data):
                data = data.view([("real", data.real.dtype), ("imag", data.real.dtype)])
        group.create_dataset(name, data=data).attrs["MATLAB_class"] = np.bytes_(kind)
        return group[name]

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            file[f"site/{name}"] = value


def save_v5(path, variables, **options):
    def cell(members):
        cells = np.empty(len(members), object)
        for index, member in enumerate(members):
            cells[index] = member
        return cells

    savemat(path, {k: cell(v) if isinstance(v, list) else v for k, v in variables.items()}, appendmat=False, **options)


def save_npz(path, variables):
    with open(path, "wb") as file:
        np.savez(file, **variables)


SAVERS = {
    "npz": save_npz,
    "v5": save_v5,
    "v7 struct": lambda path, variables: save_v5(path, {"s": variables | {"note": "text"}}, do_compression=True),
    "v7.3": save_v73,
    "v7.3 struct": lambda path, variables: save_v73(path, {"s": variables}),
    "hdf5": save_hdf5,
}
layouts = st.fixed_dictionaries(
    {
        "sizes": st.tuples(*[st.integers(1, 4)] * 3),
        "saver": st.sampled_from(list(SAVERS)),
        "vector": st.sampled_from([(-1,), (1, -1), (-1, 1)]),
        "spell": st.sampled_from([str, str.upper, str.lower, lambda name: name.replace("_", "")]),
        **dict.fromkeys(("cascade", "transposed", "last", "shared", "direct", "single", "batch"), st.booleans()),
    }
)


@settings(max_examples=600)
@given(layouts)
def test_any_layout_gives_the_same_channels_or_names_the_ambiguity(tmp_path, gaussian, layout):
    t, m, n = layout["sizes"]
    t = t if layout["batch"] else 1
    h_d, h_r = gaussian(0, t, m) * layout["direct"], gaussian(1, t, n)
    G = gaussian(2, 1 if layout["shared"] else t, m, n)
    arrays = {"H": (G * h_r[:, None], "tmn")} if layout["cascade"] else {"G": (G, "tmn"), "h_r": (h_r, "tn")}
    if layout["transposed"] and "G" in arrays:
        arrays["G"] = G.swapaxes(1, 2), "tnm"
    variables, axes = {"snr": np.array([3.0])}, {}
    for role, (array, names) in (arrays | ({"h_d": (h_d, "tm")} if layout["direct"] else {})).items():
        if not layout["batch"] or (role == "G" and layout["shared"]):
            array, names = array[0] if array.ndim == 3 else array.reshape(layout["vector"]), names[1:]
        elif layout["last"]:
            array, names = np.moveaxis(array, 0, -1), names[1:] + "t"
        variables[layout["spell"](role)], axes[role] = (
            array.astype(np.complex64 if layout["single"] else complex),
            names,
        )
    SAVERS[layout["saver"]](path := tmp_path / "channels", variables)
    try:
        channels, problem = load_channels(path), None
    except ValueError as error:
        channels, problem = load_channels(path, axes=axes), str(error)
    assert problem is None or ("ambiguous" in problem and "--axes" in problem)
    assert pytest.approx(G * h_r[:, None], abs=1e-5) == channels.H
    assert channels.h_d == pytest.approx(h_d, abs=1e-5)


@pytest.mark.parametrize(
    "shapes",
    [
        {"h_d": (3,), "H": (3, 5)},
        {"h_d": (7, 3), "H": (7, 3, 5)},
        {"h_d": (3, 3), "H": (3, 3, 5)},
        {"h_d": (3, 7), "H": (3, 5, 7)},
        {"h_d": (3, 1), "G": (5, 3), "h_r": (1, 5)},
        {"h_d": (3, 7), "G": (5, 3, 7), "h_r": (5, 7)},
        {"h_d": (3, 1, 7), "G": (5, 3, 7), "h_r": (5, 1, 7)},
        {"G": (3, 5), "h_r": (7, 5)},
        {"h_d": (0, 0), "G": (3, 5), "h_r": (5,)},
    ],
)
def test_common_layouts_need_no_option(tmp_path, shapes, caplog):
    save_v5(path := tmp_path / "c.mat", {name: np.ones(shape) for name, shape in shapes.items()})
    assert load_channels(path).H.shape[1:] == (3, 5)
    assert "M = 3, N = 5" in caplog.text


def test_a_square_g_stops_and_names_both_readings(tmp_path):
    save_npz(path := tmp_path / "c.npz", {"h_d": np.ones(4), "G": np.ones((4, 4)), "h_r": np.ones(4)})
    with pytest.raises(ValueError, match=r"ambiguous.*G=mn.* or G=nm"):
        load_channels(path)


@pytest.mark.parametrize("save", [save_v5, save_v73])
def test_a_cell_array_for_two_receive_antennas(tmp_path, gaussian, save):
    Hd, G, Hr, theta = gaussian(0, 2, 8).real, gaussian(1, 36, 8), gaussian(2, 2, 36), np.arange(36.0)
    save(path := tmp_path / "c.mat", {"A": [Hd, G, Hr]})
    with pytest.raises(ValueError, match=r"--variables.*A\{2\} \(36, 8\)"):
        load_channels(path)
    rows = Hd + Hr @ np.diag(PracticalElement().coefficient(theta)) @ G
    for user, expected in ((None, rows), (1, rows[1:])):
        channels = load_channels(path, variables="h_d=A{1},G=A{2},h_r=A{3}", user=user)
        assert Link(channels.h_d, channels.H).channel(theta) == pytest.approx(expected)


@pytest.mark.parametrize("save", [save_v5, save_v73])
def test_trials_in_cells_are_stacked(tmp_path, gaussian, save):
    G, h_r = gaussian(0, 7, 3, 5), gaussian(1, 7, 1, 5)
    save(path := tmp_path / "c.mat", {"G": list(G), "hr": list(h_r)})
    assert pytest.approx(G * h_r) == load_channels(path).H


def test_trials_in_a_struct_array_are_stacked(tmp_path, gaussian):
    G, h_r, trials = gaussian(0, 7, 3, 5), gaussian(1, 7, 1, 5), np.empty(7, [("G", object), ("hr", object)])
    for index in range(7):
        trials[index] = G[index], h_r[index]
    savemat(path := tmp_path / "c.mat", {"trial": trials})
    assert pytest.approx(G * h_r) == load_channels(path).H


def test_one_of_several_users_must_be_picked(tmp_path, gaussian):
    h_d, G, h_r = gaussian(0, 7, 2, 3), gaussian(1, 7, 3, 5), gaussian(2, 7, 2, 5)
    save_npz(path := tmp_path / "c.npz", {"h_d": h_d, "G": G, "h_r": h_r})
    for user, message in ((None, "2 users.*--user"), (2, "user must be an integer from 0 to 1")):
        with pytest.raises(ValueError, match=message):
            load_channels(path, user=user)
    assert pytest.approx(G * h_r[:, 1:]) == load_channels(path, user=1).H
    everyone = load_channels(path, user="all")
    assert pytest.approx(G[:, None] * h_r[:, :, None]) == everyone.H
    assert (everyone.h_d == h_d).all()
    assert everyone.n_users == 2


def test_a_lone_user_keeps_its_axis_except_in_an_env(tmp_path, gaussian):
    save_npz(path := tmp_path / "c.npz", {"h_d": gaussian(0, 3), "H": gaussian(1, 3, 5)})
    assert load_channels(path, user="all").H.shape == (1, 1, 3, 5)
    assert make_channels({"path": path, "user": "all"}).digest == load_channels(path).digest


@pytest.mark.parametrize(
    ("names", "message"),
    [(["H", "h_r"], "not clear"), (["x"], "not clear"), (["H", "hd", "HD"], "h_d could be hd or HD")],
)
def test_doubtful_names_stop(tmp_path, names, message):
    save_npz(path := tmp_path / "c.npz", {name: np.ones((2, 3)) for name in names})
    with pytest.raises(ValueError, match=message):
        load_channels(path)


def huge_npz(path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<c16", "fortran_order": False, "shape": (10**9, 3, 5)})
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("H.npy", header.getvalue())


def huge_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("H", (10**9, 3, 5), complex, chunks=(1, 3, 5))


def huge_inside_a_struct(path):
    save_v5(path, {"s": {"H": np.ones((3, 5))}})
    path.write_bytes(path.read_bytes().replace(struct.pack("<ii", 3, 5), struct.pack("<ii", 10**6, 10**6)))


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: path.touch(), "empty"),
        (lambda path: path.write_text("h_d,H\n1,2"), "not an .npz"),
        (lambda path: path.write_bytes(pickle.dumps({"H": 1})), "pickled"),
        (lambda path: save_npz(path, {"H": np.array([{}], object)}), "pickled"),
        (lambda path: save_npz(path, {"H": np.array([[1, np.nan]])}), r"H must be finite.*\[0, 1\]"),
        (lambda path: save_npz(path, {"H": np.ones((2, 3)), "h_d": np.ones(7)}), "do not fit"),
        (lambda path: save_npz(path, {"H": np.ones((0, 3))}), "H is empty"),
        (huge_npz, "limit is 4 GiB"),
        (huge_hdf5, "limit is 4 GiB"),
        (huge_inside_a_struct, "limit is 4 GiB"),
    ],
)
def test_bad_files_are_refused_with_the_cause(tmp_path, write, message):
    write(path := tmp_path / "bad")
    with pytest.raises(ValueError, match=f"cannot read .*bad: .*{message}"):
        load_channels(path)


@pytest.mark.parametrize("saver", SAVERS)
@example(0.999)
@given(st.floats(0, 0.999))
def test_a_cut_off_file_is_refused(tmp_path, gaussian, saver, share):
    SAVERS[saver](path := tmp_path / "cut", {"h_d": gaussian(0, 3), "G": gaussian(1, 3, 5), "h_r": gaussian(2, 5)})
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match="cannot read"):
        load_channels(path)
