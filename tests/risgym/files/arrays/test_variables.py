import struct

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

from risgym import load_channels


def test_trials_in_cells_are_stacked(tmp_path, gaussian, save_matlab):
    G, h_r = gaussian(0, 7, 3, 5), gaussian(1, 7, 1, 5)
    save_matlab(path := tmp_path / "c.mat", {"G": list(G), "hr": list(h_r)})
    assert pytest.approx(G * h_r) == load_channels(path).H


def test_trials_in_a_struct_array_are_stacked(tmp_path, gaussian):
    G, h_r, trials = gaussian(0, 7, 3, 5), gaussian(1, 7, 1, 5), np.empty(7, [("G", object), ("hr", object)])
    for index in range(7):
        trials[index] = G[index], h_r[index]
    savemat(path := tmp_path / "c.mat", {"trial": trials})
    assert pytest.approx(G * h_r) == load_channels(path).H


def as_records(array, names):
    return np.ascontiguousarray(array).view([(name, float) for name in names])


def linked(link):
    def write(save, path, H, h_d):
        with h5py.File(path, "w") as file:
            file.update({"H": H, "raw/a": h_d, "alias": h5py.SoftLink("raw"), "h_d": link})

    return write


@pytest.mark.parametrize(
    "write",
    [
        lambda save, path, H, h_d: save.v5(path, {"H": H, "h_d": csc_array(h_d)}),
        lambda save, path, H, h_d: save.v5(path, {"s": {"H": H, "h_d": csc_array(h_d)}}),
        lambda save, path, H, h_d: save.v73(path, {"H": H, "h_d": csc_array(h_d)}),
        lambda save, path, H, h_d: save.v5(path, {"H": H, "h_d": {"re": h_d.real, "im": h_d.imag}}),
        lambda save, path, H, h_d: save.hdf5(path, {"H": H, "h_d": as_records(h_d, ("Real", "Imag"))}),
        lambda save, path, H, h_d: save.npz(path, {"H": H, "h_d": as_records(h_d, ("re", "im"))}),
        linked(h5py.SoftLink("/alias/a")),
    ],
)
def test_a_direct_link_of_another_type_is_read(tmp_path, save, gaussian, write):
    write(save, path := tmp_path / "c", gaussian(0, 3, 5), h_d := gaussian(1, 3, 1))
    assert (load_channels(path).h_d == h_d.T).all()


@pytest.mark.parametrize(
    ("write", "reason"),
    [
        (lambda save, path, H, h_d: save.v5(path, {"H": H, "h_d": "1+2i"}), "text"),
        (lambda save, path, H, h_d: save.v5(path, {"H": H, "h_d": [h_d, h_d[1:]]}), "differ in shape"),
        (lambda save, path, H, h_d: save.v5(path, {"H": H, "h_d": {"size": 1.0, "angle": 2.0}}), "a struct"),
        (lambda save, path, H, h_d: save.hdf5(path, {"H": H, "h_d": as_records(h_d, ("mag", "ang"))}), "mag, ang"),
        (lambda save, path, H, h_d: save.npz(path, {"H": H, "h_d": h_d.astype(object)}), "pickled"),
        (linked(h5py.ExternalLink("other.h5", "/a")), "another file"),
        (linked(h5py.SoftLink("/h_d")), "leads nowhere"),
    ],
)
def test_a_direct_link_that_cannot_be_read_is_refused_by_name(tmp_path, save, gaussian, write, reason):
    write(save, path := tmp_path / "c", H := gaussian(0, 3, 5), gaussian(1, 3, 1))
    with pytest.raises(ValueError, match=f"h_d is [^.]*{reason}"):
        load_channels(path)
    name = "site.H" if reason == "mag, ang" else "H"
    assert (load_channels(path, variables={"H": name, "h_d": ""}).H == H).all()


def beside_matlab_strings(save, path, H):
    def tag(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    save.v5(path, {"x": np.ones((6, 1), np.uint32)})
    inside = path.read_bytes()[128:]
    save.v5(path, {"H": H})
    content = path.read_bytes()
    notes = [
        tag(14, tag(6, struct.pack("<II", 17, 0)) + tag(1, name) + tag(1, b"MCOS") + tag(1, b"string") + inside)
        for name in (b"note", b"h")
    ]
    path.write_bytes(content[:128] + notes[0] + content[128:] + notes[1])


def beside_a_deep_struct(save, path, H):
    deep = 1.0
    for _ in range(105):
        deep = {"a": deep}
    save.v5(path, {"H": H, "log": deep})


def among_groups_after_a_user_block(save, path, H):
    with h5py.File(path, "w", userblock_size=2048) as file:
        file.update({"a/" * 12 + "H": H, "b/" * 105 + "x": 1, "note": "text", "latest": h5py.SoftLink("/a")})
        file["b/up"] = file["b"]


@pytest.mark.parametrize("write", [beside_matlab_strings, beside_a_deep_struct, among_groups_after_a_user_block])
def test_unrelated_content_does_not_block_a_file(tmp_path, save, gaussian, write):
    write(save, path := tmp_path / "c", H := gaussian(0, 3, 5))
    assert (load_channels(path).H == H).all()


def test_the_largest_arrays_are_listed_first(tmp_path, save):
    save.v5(path := tmp_path / "c.mat", {f"a{i}": 1.0 for i in range(20)} | {"y": np.ones(4), "z": np.ones((4, 4))})
    with pytest.raises(ValueError, match=r"holds z \(4, 4\), y \(1, 4\), a0.* and 10 more"):
        load_channels(path)
