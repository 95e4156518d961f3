import numpy as np
import pytest

from risgym import Link, PracticalElement, load_channels


def test_a_cell_array_for_two_receive_antennas(tmp_path, gaussian, save_matlab):
    Hd, G, Hr, theta = gaussian(0, 2, 8).real, gaussian(1, 36, 8), gaussian(2, 2, 36), np.arange(36.0)
    save_matlab(path := tmp_path / "c.mat", {"A": [Hd, G, Hr]})
    with pytest.raises(ValueError, match=r"--variables.*A\{2\} \(36, 8\)"):
        load_channels(path)
    rows = Hd + Hr @ np.diag(PracticalElement().coefficient(theta)) @ G
    for user, expected in ((None, rows), (1, rows[1:])):
        channels = load_channels(path, variables="h_d=A{1},G=A{2},h_r=A{3}", user=user)
        assert Link(channels.h_d, channels.H).channel(theta) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("names", "message"),
    [(["H", "h_r"], "not clear"), (["x"], "not clear"), (["H", "hd", "HD"], "h_d could be hd or HD")],
)
def test_doubtful_names_stop(tmp_path, save, names, message):
    save.npz(path := tmp_path / "c.npz", {name: np.ones((2, 3)) for name in names})
    with pytest.raises(ValueError, match=message):
        load_channels(path)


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
def test_unused_arrays_that_could_be_channels_stop(tmp_path, save, gaussian, shapes):
    save.npz(path := tmp_path / "c.npz", {name: gaussian(0, *shape) for name, shape in shapes.items()})
    with pytest.raises(ValueError, match=r"could be.*--variables"):
        load_channels(path)


def test_other_arrays_do_not_stop_a_cascade(tmp_path, save, gaussian):
    H, h_d = gaussian(0, 9, 3, 5), gaussian(1, 9, 3)
    others = {"theta": gaussian(2, 9, 5), "se": np.ones(9), "positions": np.ones((5, 3)), "H_est": H, "f": h_d}
    save.npz(path := tmp_path / "c.npz", {"H": H, "h_d": h_d, "settings": np.array({}, object)} | others)
    assert (load_channels(path).H == H).all()
    save.npz(path, {"H": H, "f": h_d})
    assert not load_channels(path, variables="H=H", axes="H=tmn").h_d.any()


def test_an_npy_file_is_the_cascade_unless_named_as_a_hop(tmp_path, gaussian):
    for name in ("site", "G"):
        np.save(tmp_path / name, H := gaussian(0, 5, 4, 16))
    assert (load_channels(tmp_path / "site.npy").H == H).all()
    assert load_channels(tmp_path / "site.npy", axes="H=mnt").H.shape == (16, 5, 4)
    with pytest.raises(ValueError, match="not clear"):
        load_channels(tmp_path / "G.npy")
