"""The folder is a made-up yard: Sionna RT 2.2.0 traced it and deepmimo 4.0.5 wrote it. cfr.json is Sionna's own."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import risgym

ENDS = {"bs": 0, "ris": 1, "ris_facing_deg": 250}
REACHED = [0, 1, 3, 4]  # the third user is inside a house


@pytest.fixture
def yard(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[2] / "stored/deepmimo-4.0.5.zip", tmp_path)
    return tmp_path / "yard"


def test_each_hop_sums_to_sionnas_response_with_the_carriers_phase(yard):
    site = risgym.load_site(yard, **ENDS)
    cfr = {hop: np.array(parts) @ [1, 1j] for hop, parts in json.loads((yard.parent / "cfr.json").read_text()).items()}
    assert (site.carrier_hz, site.bs, site.ris) == (3.5e9, (0, 0, 6), (14, 7, 4))
    assert site.bs_ris.gain.sum() == pytest.approx(cfr["bs_ris"], rel=1e-3)
    for hop in ("direct", "ris_user"):
        assert getattr(site, hop).gain.sum(axis=1) == pytest.approx(cfr[hop][REACHED], rel=1e-3)


def test_the_strongest_paths_point_along_the_lines_of_sight(yard):
    site = risgym.load_site(yard, **ENDS)
    assert (site.places[:, 0].tolist(), site.left_out) == ([12, 3, 2, 16], 3)  # it lists the transmitters as users too
    for paths, index, way in [
        (site.bs_ris, 0, np.subtract(site.ris, site.bs)),
        (site.direct, (1, 0), site.places[1] - site.bs),
        (site.ris_user, (0, 0), site.places[0] - site.ris),
    ]:
        assert paths.departure[index] == pytest.approx(way / np.linalg.norm(way), abs=1e-5)
        assert paths.arrival[index] == pytest.approx(-paths.departure[index], abs=1e-5)
        assert paths.delay[index] == pytest.approx(np.linalg.norm(way) / 299_792_458, rel=1e-5, abs=0)


def test_either_transmitter_can_be_the_surface_and_users_can_be_thinned(yard):
    site, swapped = risgym.load_site(yard, **ENDS), risgym.load_site(yard, bs=1, ris=0, ris_facing_deg=0)
    assert np.array_equal(swapped.bs_ris.arrival, site.bs_ris.departure)
    assert np.array_equal(swapped.direct.gain, site.ris_user.gain)
    assert risgym.load_site(yard, **ENDS, every=3).places[:, 0].tolist() == [3, 16]


def test_other_tracers_phases_are_taken_as_they_are_also_from_mat_files(yard):
    params = yard / "params.json"
    params.write_text(params.read_text().replace("Sionna Ray Tracing", "Remcom Wireless Insite"))
    phase = np.load(yard / "phase_t000_tx000_r001.npz")["phase"]
    for path in yard.glob("*_t000_*.npz"):
        savemat(path.with_suffix(".mat"), dict(np.load(path)))
        path.unlink()
    gain = risgym.load_site(yard, **ENDS).direct.gain[1, 0]
    assert gain / abs(gain) == pytest.approx(np.exp(1j * np.radians(phase[3, 0])))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, r"needs bs, ris, ris_facing_deg\. Its transmitters are 0 at \[0.0, 0.0, 6.0\]; 1 at \[14.0, 7.0, 4.0\]"),
        (ENDS | {"ris": 0}, "different transmitters"),
        (ENDS | {"ris": 2}, "ris must be an integer from 0 to 1"),
        (ENDS | {"users": 5}, r"users must be one of .*\[1\]"),
        (ENDS | {"ris_facing_deg": 30}, "faces away"),
    ],
)
def test_bad_choices_are_refused_by_name(yard, options, message):
    with pytest.raises(ValueError, match=message):
        risgym.load_site(yard, **options)


def test_damaged_folders_are_refused_by_name(yard):
    for delay, message in [
        (np.zeros((2, 2)), "must share one shape"),
        (np.nan * np.load(yard / "delay_t000_tx001_r001.npz")["delay"], "tx001_r001.npz, .* must be finite"),
        (np.array([object()]), "delay_t000_tx001_r001.npz: .*pickled"),
    ]:
        np.savez(yard / "delay_t000_tx001_r001.npz", delay=delay)
        with pytest.raises(ValueError, match=message):
            risgym.load_site(yard, **ENDS)


def test_a_folder_with_no_paths_to_the_surface_is_refused(yard):
    for path in yard.glob("*_r000.npz"):
        path.unlink()
    with pytest.raises(ValueError, match="no paths between the two transmitters"):
        risgym.load_site(yard, **ENDS)


def relabel(yard, name):
    params = json.loads((yard / "params.json").read_text())
    params["rt_params"]["raytracer_name"] = name
    (yard / "params.json").write_text(json.dumps(params))


def as_aodt(yard):
    for key, change in {"aod_el": lambda v: 90 - v, "aoa_el": lambda v: v - 90, "aoa_az": lambda v: v - 180}.items():
        for path in yard.glob(f"{key}_*.npz"):
            np.savez(path, **{key: change(np.load(path)[key])})
    relabel(yard, "Aerial Omniverse Digital Twin")


def test_aodt_stores_elevations_above_the_horizon_and_arrivals_as_they_travel(yard, caplog):
    usual = risgym.load_site(yard, **ENDS)
    as_aodt(yard)
    site = risgym.load_site(yard, **ENDS)
    assert site.bs_ris.departure == pytest.approx(usual.bs_ris.departure, abs=1e-5)
    assert site.bs_ris.arrival == pytest.approx(usual.bs_ris.arrival, abs=1e-5)
    assert "conventions" not in caplog.text


def test_an_unknown_tracer_gets_a_warning_and_too_many_receivers_a_way_on(yard, caplog, monkeypatch):
    relabel(yard, "Another")
    risgym.load_site(yard, **ENDS)
    assert "conventions of the ray tracer 'Another' are not known" in caplog.text
    monkeypatch.setattr("risgym.sites.deepmimo.MAX_PATHS", np.load(min(yard.glob("power_*")))["power"].shape[1] * 3)
    with pytest.raises(ValueError, match=r"receivers with every=\d"):
        risgym.load_site(yard, **ENDS)


def keep_receivers(yard, transmitter, rows):
    for path in yard.glob(f"*_tx00{transmitter}_r001.npz"):
        if not path.name.startswith("tx_pos"):
            np.savez(path, **{key: array[rows] for key, array in np.load(path).items()})


def test_aodt_lists_only_the_receivers_that_each_transmitter_reaches(yard):
    as_aodt(yard)
    whole = risgym.load_site(yard, **ENDS)
    keep_receivers(yard, 0, [2, 5, 6])  # the users that are reached have the rows 2, 3, 5 and 6
    keep_receivers(yard, 1, [5, 2, 3])
    site = risgym.load_site(yard, **ENDS)
    order = [0, 2, 3, 1]  # the user that is hidden from the base station comes last
    assert np.array_equal(site.places, whole.places[order])
    direct, ris_user = whole.direct.gain[order], whole.ris_user.gain[order]
    assert direct[3].any()
    assert ris_user[2].any()
    direct[3] = ris_user[2] = 0
    assert np.array_equal(site.direct.gain, direct)
    assert np.array_equal(site.ris_user.gain, ris_user)
    assert np.array_equal(risgym.load_site(yard, **ENDS, every=3).direct.gain, direct[::3])


def test_other_tracers_must_list_the_same_receivers_in_any_order(yard):
    whole = risgym.load_site(yard, **ENDS)
    keep_receivers(yard, 1, slice(None, None, -1))
    assert risgym.load_site(yard, **ENDS).digest == whole.digest
    keep_receivers(yard, 1, slice(1, None))
    with pytest.raises(ValueError, match="different receivers"):
        risgym.load_site(yard, **ENDS)
