import json
import pickle
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import risgym
from risgym.sites import paths as paths_module

STORED = Path(__file__).parents[2] / "stored"
ONE = {"gain": [1e-4j], "delay": [1e-7], "departure": [[1, 0, 0]], "arrival": [[0, 0.6, 0.8]]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gain": 1}, r"gain must have shape \(paths,\) or"),
        ({"gain": [np.nan]}, "gain must be finite"),
        ({"gain": [[1], [1, 2]]}, "gain must be an array of numbers"),
        ({"gain": [-80.0]}, "not decibels"),
        ({"delay": [1, 2]}, r"delay must have shape \(1,\)"),
        ({"delay": [-1]}, "delay must not be negative"),
        ({"delay": [1j]}, "delay must hold real numbers"),
        ({"departure": [[1, 0]]}, r"departure must have shape \(1, 3\)"),
        ({"departure": [[1, 1, 0]]}, "departure must hold unit vectors, got the length 1.41421 at index"),
        ({"arrival": [[0, 0, 0]]}, "arrival must hold unit vectors"),
        ({"arrival": [[np.inf, 0, 0]]}, "arrival must be finite"),
    ],
)
def test_bad_paths_are_refused_by_name(changes, message):
    with pytest.raises(ValueError, match=message):
        risgym.Paths(**ONE | changes)


def test_paths_are_copied_and_padding_needs_no_direction():
    gain = np.array([0j])
    paths = risgym.Paths(**ONE | {"gain": gain, "arrival": [[0, 0, 0]]})
    gain[0] = 1
    assert not paths.gain.any()


def test_too_many_paths_are_refused_before_they_take_memory():
    gain = np.broadcast_to(np.complex64(0), (paths_module.MAX_PATHS, 1000))
    with pytest.raises(ValueError, match="places x paths must be at most 8,388,608"):
        risgym.Paths(**ONE | {"gain": gain})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ris_facing_deg": 75}, "faces away from the base station.* from -143 degrees"),
        ({"ris_facing_deg": 150}, "no path of ris_user leaves the front"),
        ({"ris_facing_deg": np.nan}, "ris_facing_deg must be a finite number"),
        ({"carrier_hz": 3.5}, "carrier_hz must be"),
        ({"places": np.zeros((324, 2))}, r"places must have shape \(places, 3\)"),
        ({"places": np.zeros((5, 3))}, r"direct must have shape \(5, paths\)"),
        ({"places": np.full((324, 3), np.inf)}, "places must be finite"),
        ({"direct": ONE}, "direct must be a risgym.Paths"),
        ({"ris_user": risgym.Paths(**ONE)}, r"ris_user must have shape \(324, paths\)"),
        ({"bs_ris": risgym.Paths(**ONE | {"gain": [0]})}, "nothing from the base station reaches the surface"),
        ({"bs": [1, 2]}, r"bs must be \[x, y, z\]"),
    ],
)
def test_bad_sites_are_refused_by_name(field, changes, message):
    with pytest.raises(ValueError, match=message):
        risgym.Site(**field(ris=(-30, 60, 6), bs=(-70, 30, 9)) | changes)


def test_places_that_no_path_reaches_are_left_out_and_counted(field, caplog, tmp_path):
    given = field([[0, 10, 1], [1, 10, 1], [2, 10, 1], [3, 90, 1], [4, 90, 1]])  # the last two are behind the surface
    given["direct"] = replace(given["direct"], gain=given["direct"].gain * np.c_[[1, 0, 0, 0, 1]])
    given["ris_user"] = replace(given["ris_user"], gain=given["ris_user"].gain * np.c_[[0, 1, 0, 1, 1]])
    site = risgym.Site(**given)
    assert (site.places[:, 0].tolist(), site.left_out) == ([0, 1, 4], 2)
    assert np.array_equal(site.direct.gain, given["direct"].gain[[0, 1, 4]])
    assert "Left out 2 of 5 places" in caplog.text
    site.save(tmp_path / "site.npz")
    assert risgym.load_site(tmp_path / "site.npz").left_out == 2


@pytest.mark.parametrize("seed", range(3))
def test_splits_share_no_block_of_ground(site, seed):
    parts = [site.indices(split, seed) for split in ("train", "validation", "test")]
    assert np.array_equal(np.sort(np.concatenate(parts)), site.indices("all"))
    blocks = [{tuple(cell) for cell in site.places[part, :2] // 6} for part in parts]
    assert [len(part) for part in blocks] == [26, 3, 7]
    assert len(set.union(*blocks)) == 36
    assert not np.array_equal(parts[2], site.indices("test", seed + 1))


def test_a_room_gets_smaller_blocks_and_a_spot_cannot_be_split(field, site):
    assert (site.block_m, risgym.Site(**field(site.places / [4, 4, 1])).block_m) == (6, 1.5)
    with pytest.raises(ValueError, match=r"lie in 1 block.*split='all'"):
        risgym.Site(**field([[1, 1, 1], [1.1, 1, 1], [1.2, 1, 1]])).indices("train")


def test_a_file_gives_back_the_same_site_and_every_change_another_digest(site, tmp_path):
    site.save(tmp_path / "site.npz")
    again = risgym.load_site(tmp_path / "site.npz")
    assert (again.digest, again.bs, again.ris) == (site.digest, (-40, 30, 9), (0, 60, 6))
    assert np.array_equal(again.ris_user.arrival, site.ris_user.arrival)
    changes = {"carrier_hz": 3e9, "bs_facing_deg": 0, "ris_facing_deg": 250, "places": -site.places}
    changes |= {"direct": site.ris_user, "ris_user": replace(site.ris_user, gain=-site.ris_user.gain)}
    assert len({replace(site, **{key: value}).digest for key, value in changes.items()} - {site.digest}) == 6


def test_the_first_releases_file_opens(field):
    site = risgym.load_site(STORED / "site-1.npz")
    assert site.digest.startswith("f918ca5a1e0e7b2e")
    assert site.direct.gain == pytest.approx(field(site.places)["direct"].gain)
    assert (len(site), site.bs_facing_deg, site.ris_facing_deg, site.ris) == (12, 10, 255, (0, 60, 6))


def test_bad_files_are_refused_by_name(tmp_path):
    good, path = dict(np.load(STORED / "site-1.npz")), tmp_path / "site.npz"
    header = json.loads(str(good["header"]))
    for changes, message in [
        ({"header": json.dumps(header | {"version": 2})}, "newer than this risgym"),
        ({"header": json.dumps(header | {"format": "risgym-run"})}, "not a risgym site file"),
        ({"header": json.dumps(header | {"ris_facing_deg": 75})}, "faces away"),
        ({"direct/arrival": 2 * good["direct/arrival"]}, "in direct, arrival must hold unit vectors"),
        ({"direct/gain": np.nan * good["direct/gain"]}, "direct/gain holds something other than finite"),
        ({"places": np.array([object()])}, "allow_pickle"),
        ({"places": None}, "it lacks places"),
    ]:
        np.savez(path, **{name: array for name, array in (good | changes).items() if array is not None})
        with pytest.raises(ValueError, match=f"cannot read .*site.npz: .*{message}"):
            risgym.load_site(path)
    for content in (pickle.dumps(good), (STORED / "site-1.npz").read_bytes()[:900]):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="damaged or cut off"):
            risgym.load_site(path)
    with zipfile.ZipFile(path, "w") as archive, archive.open("places.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (2**27, 3)})
    with pytest.raises(ValueError, match=r"declare 3\.0 GiB, and the limit is 2 GiB"):
        risgym.load_site(path)


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        ("town.toml", {}, "trace it first"),
        ("missing.npz", {}, "No such file"),
        (3, {}, "site must be a risgym.Site, a path, or one of square"),
        (STORED, {}, "no params.json"),
        (STORED / "site-1.npz", {"ris": 1}, "ris can be given only with a DeepMIMO folder"),
        ("square", {"evry": 1}, "did you mean 'every'"),
    ],
)
def test_load_site_says_what_it_was_given(path, options, message):
    with pytest.raises(ValueError, match=message):
        risgym.load_site(path, **options)
