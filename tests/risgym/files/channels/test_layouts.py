import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from risgym import load_channels
from risgym.files.channels.reading import make_channels

layouts = st.fixed_dictionaries(
    {
        "sizes": st.tuples(*[st.integers(1, 4)] * 3),
        "vector": st.sampled_from([(-1,), (1, -1), (-1, 1)]),
        "spell": st.sampled_from([str, str.upper, str.lower, lambda name: name.replace("_", "")]),
        **dict.fromkeys(("cascade", "transposed", "last", "shared", "direct", "single", "batch"), st.booleans()),
    }
)


@settings(max_examples=100)
@given(layouts)
def test_any_layout_gives_the_same_channels_or_names_the_ambiguity(tmp_path, gaussian, save_any, layout):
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
    save_any(path := tmp_path / "channels", variables)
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
def test_common_layouts_need_no_option(tmp_path, save, shapes, caplog):
    save.v5(path := tmp_path / "c.mat", {name: np.ones(shape) for name, shape in shapes.items()})
    assert load_channels(path).H.shape[1:] == (3, 5)
    assert "M = 3, N = 5" in caplog.text


def test_a_square_g_stops_and_names_both_readings(tmp_path, save):
    save.npz(path := tmp_path / "c.npz", {"h_d": np.ones(4), "G": np.ones((4, 4)), "h_r": np.ones(4)})
    with pytest.raises(ValueError, match=r"ambiguous.*G=mn.* or G=nm"):
        load_channels(path)


def test_one_of_several_users_must_be_picked(tmp_path, save, gaussian):
    h_d, G, h_r = gaussian(0, 7, 2, 3), gaussian(1, 7, 3, 5), gaussian(2, 7, 2, 5)
    save.npz(path := tmp_path / "c.npz", {"h_d": h_d, "G": G, "h_r": h_r})
    for user, message in ((None, "2 users.*--user"), (2, "user must be an integer from 0 to 1")):
        with pytest.raises(ValueError, match=message):
            load_channels(path, user=user)
    assert pytest.approx(G * h_r[:, 1:]) == load_channels(path, user=1).H
    everyone = load_channels(path, user="all")
    assert pytest.approx(G[:, None] * h_r[:, :, None]) == everyone.H
    assert (everyone.h_d == h_d).all()
    assert everyone.n_users == 2


def test_a_lone_user_keeps_its_axis_except_in_an_env(tmp_path, save, gaussian):
    save.npz(path := tmp_path / "c.npz", {"h_d": gaussian(0, 3), "H": gaussian(1, 3, 5)})
    assert load_channels(path, user="all").H.shape == (1, 1, 3, 5)
    assert make_channels({"path": path, "user": "all"}).digest == load_channels(path).digest


@pytest.mark.parametrize("users_first", [False, True])
def test_cells_of_trials_by_users_keep_both_axes(tmp_path, gaussian, save_matlab, users_first):
    h_d, G, h_r = gaussian(0, 7, 2, 3, 1), gaussian(1, 7, 3, 5), gaussian(2, 7, 2, 1, 5)
    grids = [[list(row) for row in (part.swapaxes(0, 1) if users_first else part)] for part in (h_d, h_r)]
    save_matlab(path := tmp_path / "c.mat", {"hd": grids[0], "G": list(G), "hr": grids[1]})
    with pytest.raises(ValueError, match="2 users"):
        load_channels(path)
    channels = load_channels(path, user="all")
    assert pytest.approx(G[:, None] * h_r) == channels.H
    assert (channels.h_d == h_d[..., 0]).all()


def test_cells_that_do_not_say_which_axis_is_the_user_stop(tmp_path, save, gaussian):
    H = gaussian(0, 4, 2, 3, 5)
    save.v5(path := tmp_path / "c.mat", {"H": [list(row) for row in H]})
    with pytest.raises(ValueError, match=r"ambiguous.*H=mntk"):
        load_channels(path)
    assert (H[:, 1] == load_channels(path, axes="H=mntk", user=1).H).all()
    assert (load_channels(path, variables="H=H{:}", axes="H=mnt").H[:4] == H[:, 0]).all()


@pytest.mark.parametrize(
    "axes",
    [
        {"h_d": "t111m1", "G": "t1n1m1", "h_r": "t111n1"},
        {"h_d": "t111m11", "G": "11n1m11", "h_r": "t111n11"},
        {"h_d": "1111m1t", "G": "11n1m1t", "h_r": "1111n1t"},
        {"h_d": "1tm", "G": "1tmn", "h_r": "1tn"},
        {"h_d": "mt1", "G": "mnt1", "h_r": "nt1"},
        {"h_d": "t111m11", "H": "t111mn1"},
        {"h_d": "1111m1", "H": "11n1m1"},
        {"H": "t11mn1"},
        {"h_d": "tk11m11", "G": "t1n1m11", "h_r": "tk11n11"},
    ],
)
def test_axes_of_length_one_do_not_count(tmp_path, gaussian, axes):
    sizes = {"t": 5, "k": 3, "m": 2, "n": 8, "1": 1}
    arrays = {role: gaussian(len(role), *map(sizes.get, names)) for role, names in axes.items()}
    long = {role: names.replace("1", "") for role, names in axes.items()}
    np.savez(tmp_path / "padded.npz", **arrays)
    np.savez(tmp_path / "bare.npz", **{role: array.squeeze() for role, array in arrays.items()})
    user = "all" if "k" in axes.get("h_d", "") else None
    expected = load_channels(tmp_path / "bare.npz", axes=long, user=user).digest
    for given_axes in (None, axes, long):
        assert load_channels(tmp_path / "padded.npz", axes=given_axes, user=user).digest == expected


def test_padding_never_swaps_trials_and_antennas_in_silence(tmp_path):
    np.savez(path := tmp_path / "c.npz", h_d=np.ones((2, 1, 1, 5, 1, 1)), H=np.ones((2, 1, 8, 5, 1, 1)))
    with pytest.raises(ValueError, match="ambiguous"):
        load_channels(path)
    np.savez(path, h_d=np.ones((2, 5, 1)), H=np.ones((2, 8, 5, 1)))
    assert "set axes to h_d=mt1,H=mnt1 (5 channel(s), M = 2" in load_channels(path).description
    assert load_channels(path, axes="h_d=mt1,H=mnt1").H.shape == (5, 2, 8)


def test_padding_cannot_tell_trials_of_one_antenna_from_antennas(tmp_path):
    np.savez(path := tmp_path / "c.npz", h_d=np.ones((5, 1, 1, 1, 1, 1)), H=np.ones((5, 1, 1, 1, 1, 8)))
    with pytest.raises(ValueError, match=r"ambiguous.*H=t1111n"):
        load_channels(path)
    assert load_channels(path, axes="h_d=tm,H=tmn").H.shape == (5, 1, 8)
    np.savez(path, H=np.ones((5, 2, 7, 3, 4, 9, 6)))
    with pytest.raises(ValueError, match="such as paths, pick or sum"):
        load_channels(path)
