from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array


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


@pytest.fixture(scope="session")
def save():
    """A function (path, variables) for each array format. To MATLAB's, a list is a cell array."""
    return SimpleNamespace(npz=save_npz, v5=save_v5, v73=save_v73, hdf5=save_hdf5)


@pytest.fixture(params=SAVERS)
def save_any(request):
    return SAVERS[request.param]


@pytest.fixture(params=["v5", "v7.3"])
def save_matlab(request):
    return SAVERS[request.param]
