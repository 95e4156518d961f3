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
from scipy.sparse import csc_array

from risgym import Link, PracticalElement, load_channels
from risgym.files.channels.reading import make_channels


def cell(members):
    """A cell array of one row, or of several from a list of lists."""
    rows = members if isinstance(members[0], list) else [members]
    cells = np.empty((len(rows), len(rows[0])), object)
    for row, column in np.ndindex(cells.shape):
        cells[row, column] = rows[row][column]
    return cells


def save_v73(path, variables):
    """As MATLAB writes it: a user block, reversed axes, real/imag records, and references for cells."""

    def put(group, name, value):
        if isinstance(value, dict):
            for key, member in value.items():
                put(group.require_group(name), key, member)
            return group[name]
        if isinstance(value, csc_array):
            sparse = put(group, name, {"data": value.data, "ir": value.indices, "jc": value.indptr})
            sparse.attrs["MATLAB_sparse"] = value.shape[0]
            return sparse
        if isinstance(value, list):
            grid, store = cell(value).T, file.require_group("#refs#")
            cells = [put(store, f"{name}{i}", member).ref for i, member in enumerate(grid.flat)]
            data, kind = np.array(cells, h5py.ref_dtype).reshape(grid.shape), "cell"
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


@pytest.mark.parametrize("save", [save_v5, save_v73])
@pytest.mark.parametrize("users_first", [False, True])
def test_cells_of_trials_by_users_keep_both_axes(tmp_path, gaussian, save, users_first):
    h_d, G, h_r = gaussian(0, 7, 2, 3, 1), gaussian(1, 7, 3, 5), gaussian(2, 7, 2, 1, 5)
    grids = [[list(row) for row in (part.swapaxes(0, 1) if users_first else part)] for part in (h_d, h_r)]
    save(path := tmp_path / "c.mat", {"hd": grids[0], "G": list(G), "hr": grids[1]})
    with pytest.raises(ValueError, match="2 users"):
        load_channels(path)
    channels = load_channels(path, user="all")
    assert pytest.approx(G[:, None] * h_r) == channels.H
    assert (channels.h_d == h_d[..., 0]).all()


def test_cells_that_do_not_say_which_axis_is_the_user_stop(tmp_path, gaussian):
    H = gaussian(0, 4, 2, 3, 5)
    save_v5(path := tmp_path / "c.mat", {"H": [list(row) for row in H]})
    with pytest.raises(ValueError, match=r"ambiguous.*H=mntk"):
        load_channels(path)
    assert (H[:, 1] == load_channels(path, axes="H=mntk", user=1).H).all()
    assert (load_channels(path, variables="H=H{:}", axes="H=mnt").H[:4] == H[:, 0]).all()


@pytest.mark.parametrize(
    "shapes",
    [
        {"H": (12, 6), "h": (12, 3), "d": (6, 3)},
        {"H": (12, 6), "to_user": (12,), "h_d": (6,)},
        {"H": (1, 12), "F": (12, 6), "h_d": (6,)},
        {"H": (9, 6, 12), "straight": (9, 6)},
        {"h": (1, 1), "a": (12, 6), "b": (12,)},
        {"G": (12, 6), "h_r": (12,), "h0": (6,)},
    ],
)
def test_unused_arrays_that_could_be_channels_stop(tmp_path, gaussian, shapes):
    save_npz(path := tmp_path / "c.npz", {name: gaussian(0, *shape) for name, shape in shapes.items()})
    with pytest.raises(ValueError, match=r"could be.*--variables"):
        load_channels(path)


def test_other_arrays_do_not_stop_a_cascade(tmp_path, gaussian):
    H, h_d = gaussian(0, 9, 3, 5), gaussian(1, 9, 3)
    others = {"theta": gaussian(2, 9, 5), "se": np.ones(9), "positions": np.ones((5, 3)), "H_est": H, "f": h_d}
    save_npz(path := tmp_path / "c.npz", {"H": H, "h_d": h_d, "settings": np.array({}, object)} | others)
    assert (load_channels(path).H == H).all()
    save_npz(path, {"H": H, "f": h_d})
    assert not load_channels(path, variables="H=H", axes="H=tmn").h_d.any()


def as_records(array, names):
    return np.ascontiguousarray(array).view([(name, float) for name in names])


def linked(link):
    def write(path, H, h_d):
        with h5py.File(path, "w") as file:
            file.update({"H": H, "raw/a": h_d, "alias": h5py.SoftLink("raw"), "h_d": link})

    return write


@pytest.mark.parametrize(
    "write",
    [
        lambda path, H, h_d: save_v5(path, {"H": H, "h_d": csc_array(h_d)}),
        lambda path, H, h_d: save_v5(path, {"s": {"H": H, "h_d": csc_array(h_d)}}),
        lambda path, H, h_d: save_v73(path, {"H": H, "h_d": csc_array(h_d)}),
        lambda path, H, h_d: save_v5(path, {"H": H, "h_d": {"re": h_d.real, "im": h_d.imag}}),
        lambda path, H, h_d: save_hdf5(path, {"H": H, "h_d": as_records(h_d, ("Real", "Imag"))}),
        lambda path, H, h_d: save_npz(path, {"H": H, "h_d": as_records(h_d, ("re", "im"))}),
        linked(h5py.SoftLink("/alias/a")),
    ],
)
def test_a_direct_link_of_another_type_is_read(tmp_path, gaussian, write):
    write(path := tmp_path / "c", gaussian(0, 3, 5), h_d := gaussian(1, 3, 1))
    assert (load_channels(path).h_d == h_d.T).all()


@pytest.mark.parametrize(
    ("write", "reason"),
    [
        (lambda path, H, h_d: save_v5(path, {"H": H, "h_d": "1+2i"}), "text"),
        (lambda path, H, h_d: save_v5(path, {"H": H, "h_d": [h_d, h_d[1:]]}), "differ in shape"),
        (lambda path, H, h_d: save_v5(path, {"H": H, "h_d": {"size": 1.0, "angle": 2.0}}), "a struct"),
        (lambda path, H, h_d: save_hdf5(path, {"H": H, "h_d": as_records(h_d, ("mag", "ang"))}), "mag, ang"),
        (lambda path, H, h_d: save_npz(path, {"H": H, "h_d": h_d.astype(object)}), "pickled"),
        (linked(h5py.ExternalLink("other.h5", "/a")), "another file"),
        (linked(h5py.SoftLink("/h_d")), "leads nowhere"),
    ],
)
def test_a_direct_link_that_cannot_be_read_is_refused_by_name(tmp_path, gaussian, write, reason):
    write(path := tmp_path / "c", H := gaussian(0, 3, 5), gaussian(1, 3, 1))
    with pytest.raises(ValueError, match=f"h_d is [^.]*{reason}"):
        load_channels(path)
    name = "site.H" if reason == "mag, ang" else "H"
    assert (load_channels(path, variables={"H": name, "h_d": ""}).H == H).all()


def beside_matlab_strings(path, H):
    def tag(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    save_v5(path, {"x": np.ones((6, 1), np.uint32)})
    inside = path.read_bytes()[128:]
    save_v5(path, {"H": H})
    content = path.read_bytes()
    notes = [
        tag(14, tag(6, struct.pack("<II", 17, 0)) + tag(1, name) + tag(1, b"MCOS") + tag(1, b"string") + inside)
        for name in (b"note", b"h")
    ]
    path.write_bytes(content[:128] + notes[0] + content[128:] + notes[1])


def beside_a_deep_struct(path, H):
    deep = 1.0
    for _ in range(105):
        deep = {"a": deep}
    save_v5(path, {"H": H, "log": deep})


def among_groups_after_a_user_block(path, H):
    with h5py.File(path, "w", userblock_size=2048) as file:
        file.update({"a/" * 12 + "H": H, "b/" * 105 + "x": 1, "note": "text", "latest": h5py.SoftLink("/a")})
        file["b/up"] = file["b"]


@pytest.mark.parametrize("write", [beside_matlab_strings, beside_a_deep_struct, among_groups_after_a_user_block])
def test_unrelated_content_does_not_block_a_file(tmp_path, gaussian, write):
    write(path := tmp_path / "c", H := gaussian(0, 3, 5))
    assert (load_channels(path).H == H).all()


def test_the_largest_arrays_are_listed_first(tmp_path):
    save_v5(path := tmp_path / "c.mat", {f"a{i}": 1.0 for i in range(20)} | {"y": np.ones(4), "z": np.ones((4, 4))})
    with pytest.raises(ValueError, match=r"holds z \(4, 4\), y \(1, 4\), a0.* and 10 more"):
        load_channels(path)


def test_an_npy_file_is_the_cascade_unless_named_as_a_hop(tmp_path, gaussian):
    for name in ("site", "G"):
        np.save(tmp_path / name, H := gaussian(0, 5, 4, 16))
    assert (load_channels(tmp_path / "site.npy").H == H).all()
    assert load_channels(tmp_path / "site.npy", axes="H=mnt").H.shape == (16, 5, 4)
    with pytest.raises(ValueError, match="not clear"):
        load_channels(tmp_path / "G.npy")


def torch_file(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("archive/data.pkl", pickle.dumps(1))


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
        (lambda path: path.write_text("h_d,H\n1,2"), "text file.*numpy.savez"),
        (torch_file, "PyTorch.*numpy.savez"),
        (lambda path: path.write_bytes(pickle.dumps(0x1950A86A20F9469CFC6C, 2)), "PyTorch"),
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
