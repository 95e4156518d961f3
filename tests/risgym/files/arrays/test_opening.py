import io
import pickle
import struct
import zipfile

import h5py
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from risgym import load_channels


def torch_file(save, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("archive/data.pkl", pickle.dumps(1))


def huge_npz(save, path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<c16", "fortran_order": False, "shape": (10**9, 3, 5)})
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("H.npy", header.getvalue())


def huge_hdf5(save, path):
    with h5py.File(path, "w") as file:
        file.create_dataset("H", (10**9, 3, 5), complex, chunks=(1, 3, 5))


def huge_inside_a_struct(save, path):
    save.v5(path, {"s": {"H": np.ones((3, 5))}})
    path.write_bytes(path.read_bytes().replace(struct.pack("<ii", 3, 5), struct.pack("<ii", 10**6, 10**6)))


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda save, path: path.touch(), "empty"),
        (lambda save, path: path.write_text("h_d,H\n1,2"), "text file.*numpy.savez"),
        (torch_file, "PyTorch.*numpy.savez"),
        (lambda save, path: path.write_bytes(pickle.dumps(0x1950A86A20F9469CFC6C, 2)), "PyTorch"),
        (lambda save, path: path.write_bytes(pickle.dumps({"H": 1})), "pickled"),
        (lambda save, path: save.npz(path, {"H": np.array([{}], object)}), "pickled"),
        (lambda save, path: save.npz(path, {"H": np.array([[1, np.nan]])}), r"H must be finite.*\[0, 1\]"),
        (lambda save, path: save.npz(path, {"H": np.ones((2, 3)), "h_d": np.ones(7)}), "do not fit"),
        (lambda save, path: save.npz(path, {"H": np.ones((0, 3))}), "H is empty"),
        (huge_npz, "limit is 4 GiB"),
        (huge_hdf5, "limit is 4 GiB"),
        (huge_inside_a_struct, "limit is 4 GiB"),
    ],
)
def test_bad_files_are_refused_with_the_cause(tmp_path, save, write, message):
    write(save, path := tmp_path / "bad")
    with pytest.raises(ValueError, match=f"cannot read .*bad: .*{message}"):
        load_channels(path)


@example(0.999)
@given(st.floats(0, 0.999))
def test_a_cut_off_file_is_refused(tmp_path, gaussian, save_any, share):
    save_any(path := tmp_path / "cut", {"h_d": gaussian(0, 3), "G": gaussian(1, 3, 5), "h_r": gaussian(2, 5)})
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match="cannot read"):
        load_channels(path)
