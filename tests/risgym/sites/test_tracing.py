import importlib.util
import os
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import risgym
from risgym.channels.arrays import Arrays
from risgym.sites import scenes
from risgym.sites.loading import SHIPPED
from risgym.sites.plan import Plan
from risgym.sites.tracing import Tracer

YARD = """
carrier_hz = 3.5e9
bs = [0, 0, 6]
bs_facing_deg = 20
ris = [14, 7, 4]
ris_facing_deg = 250
users_x = [1, 13]
users_y = [-7, -3]
spacing_m = 4
ground = "concrete"
boxes = [{ x = [5, 9], y = [-6, -1], z = [0, 8], material = "brick" }, { x = [-9, -8], y = [-9, 9], z = [0, 9] }]
depth = 2
paths = 200
rays = 20000
"""


@pytest.fixture
def rt():
    """Sionna RT. With RISGYM_NEEDS_SIONNA set, as in .ci/run, its absence is a failure."""
    try:
        return scenes.sionna()
    except ValueError as error:
        if os.environ.get("RISGYM_NEEDS_SIONNA"):
            raise
        pytest.skip(f"not checked against Sionna: {error}")


@pytest.fixture
def yard(tmp_path):
    (tmp_path / "yard.toml").write_text(YARD)
    return tmp_path / "yard.toml"


def test_channels_match_the_cfr_of_sionnas_own_arrays(rt, cli, yard):
    assert "2 places at 3.5 GHz, 1 left out" in cli("trace", yard, "--out", "yard.npz").stderr
    site, tracer = risgym.load_site("yard.npz"), Tracer(Plan.read(str(yard), {}))
    ours = site.channels(surface=(3, 4), bs_array=(2, 3), element_spacing=(0.4, 0.3))

    def cell(theta, phi):
        import drjit as dr
        import mitsuba as mi

        return mi.Complex2f(dr.sqrt(4 * np.pi * 0.4 * 0.3 * dr.maximum(dr.sin(theta) * dr.cos(phi), 0)), 0)

    rt.register_antenna_pattern("cell", lambda **_: rt.PolarizedAntennaPattern(v_pattern=cell, polarization="V"))
    bs = (site.bs, 20, 2, 3, {"pattern": "iso"})
    ris = (site.ris, 250, 3, 4, {"pattern": "cell", "vertical_spacing": 0.4, "horizontal_spacing": 0.3})

    def cfr(*ends, offset_hz=0.0):
        """(receiving elements, sending elements) in our order; Sionna numbers by column, from the top."""
        orders = []
        for name, kind, (place, facing, rows, columns, more) in zip(
            ("tx", "rx"), (rt.Transmitter, rt.Receiver), ends, strict=True
        ):
            array = rt.PlanarArray(num_rows=rows, num_cols=columns, polarization="V", **more)
            setattr(tracer.scene, f"{name}_array", array)
            tracer.scene.add(kind(name, list(map(float, place)), orientation=[float(np.radians(facing)), 0, 0]))
            orders.append(np.arange(rows * columns).reshape(columns, rows).T[::-1].ravel())
        response = tracer.solve().cfr([offset_hz], normalize_delays=False, out_type="numpy")[0, :, 0, :, 0, 0]
        tracer.scene.remove(["tx", "rx"])
        return response[np.ix_(*orders[::-1])]

    G = cfr(bs, ris).T
    for place, h_d, H in zip(site.places, ours.h_d, ours.H, strict=True):
        user = (place, 0, 1, 1, {"pattern": "iso"})
        for mine, theirs in ((h_d, cfr(bs, user)[0]), (H, G * cfr(ris, user))):
            assert np.linalg.norm(mine - theirs) < 1e-3 * np.linalg.norm(theirs)
    assert np.count_nonzero(site.direct.gain, axis=1).max() > 10  # echoes and diffraction are in it

    arrays = Arrays(
        n_antennas=6, n_elements=12, surface=(3, 4), bs_array=(2, 3), element_spacing=(0.4, 0.3), subcarriers=4
    )
    options = {key: value for key, value in vars(arrays).items() if key != "bandwidth_hz"}
    env = gym.make("risgym/Link-v0", site=site, split="all", **options).unwrapped
    env.reset(seed=0)
    source = env.core.source
    source.places, source._moved, source._hops = (
        0 * source.places,
        0 * source._moved,
        None,
    )  # exactly at the first place
    link, user = source.hops().take(0), (site.places[0], 0, 1, 1, {"pattern": "iso"})
    for s, offset in enumerate(arrays.offsets_hz.tolist()):
        cascade = cfr(bs, ris, offset_hz=offset).T * cfr(ris, user, offset_hz=offset)
        for mine, theirs in (
            (link.h_d[s, 0, 0], cfr(bs, user, offset_hz=offset)[0]),
            (link.G[s] * link.h_r[s, 0], cascade),
        ):
            assert np.linalg.norm(mine - theirs) < 2e-3 * np.linalg.norm(theirs)


def test_rays_bend_round_the_free_edge_of_a_wall(rt, cli):
    ends = [
        "--bs",
        -2,
        0,
        1,
        "--ris",
        -1,
        1.5,
        1,
        "--ris-facing-deg",
        240,
        "--users-x",
        1.5,
        2.5,
        "--users-y",
        -0.5,
        0.5,
    ]
    cli("trace", rt.scene.floor_wall, "--out", "a.npz", "--carrier-hz", 3.5e9, *ends)
    assert np.count_nonzero(risgym.load_site("a.npz").direct.gain) > 2  # through the wall alone there are no more


def test_a_traced_link_over_empty_space_follows_friis(rt, cli, field, tmp_path):
    (tmp_path / "empty.xml").write_text('<scene version="2.1.0"></scene>')
    ends = ["--bs", -40, 30, 9, "--ris", 0, 60, 6, "--ris-facing-deg", 255, "--bs-facing-deg", 10]
    cli("trace", "empty.xml", "--out", "a.npz", "--carrier-hz", 1e9, "--users-x", 0, 2, "--users-y", 5, 6, *ends)
    traced = risgym.load_site("a.npz")
    exact = risgym.Site(**field([[0.5, 5.5, 1.5], [1.5, 5.5, 1.5]], echo=False, carrier_hz=1e9))
    ours, theirs = (site.channels(surface=(4, 4), bs_array=(1, 2)) for site in (traced, exact))
    assert pytest.approx(theirs.H, rel=1e-3, abs=0) == ours.H
    assert ours.h_d == pytest.approx(theirs.h_d, rel=1e-3, abs=0)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"brick"', '"brik"', "box 1 material 'brik'; did you mean 'brick'"),
        ("3.5e9", "60e9", "cannot be traced at carrier_hz=6e+10"),
        ("ris_facing_deg = 250", "ris_facing_deg = 30", "faces away from the base station"),
    ],
)
def test_what_only_sionna_can_tell_is_refused_by_name(rt, cli, yard, old, new, message):
    yard.write_text(YARD.replace(old, new))
    assert message in cli("trace", yard, "--out", "yard.npz", code=2).stderr
    assert not yard.with_suffix(".npz").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("spacing_m", "spacing", "did you mean 'spacing_m'"),
        ("bs = [0, 0, 6]", "", "tracing needs bs"),
        ("bs = [0, 0, 6]", "bs = [6, -2, 6]", "bs is inside box 1"),
        ("bs = [0, 0, 6]", "bs = [0, 0]", "bs must be [x, y, z]"),
        ("[14, 7, 4]", "[14, 7, 0]", "ris must be above the ground"),
        ("x = [5, 9]", "x = [9, 5]", "box 1 x must rise"),
        ("spacing_m = 4", "spacing_m = 0.001", "places x paths must be at most"),
        ("depth = 2", 'scene = "munich"', "not both"),
        ("depth = 2", "version = 2", "newer than this risgym"),
    ],
)
def test_a_bad_plan_is_refused_without_sionna(cli, yard, old, new, message):
    yard.write_text(YARD.replace(old, new))
    assert message in cli("trace", yard, "--out", "yard.npz", code=2).stderr


def test_a_missing_extra_is_named(cli, yard, monkeypatch):
    monkeypatch.setitem(sys.modules, "drjit", None)
    assert "pip install '.[trace]'" in cli("trace", yard, "--out", "yard.npz", code=2).stderr


@pytest.mark.skipif(not importlib.util.find_spec("drjit"), reason="Sionna RT is not installed")
def test_a_missing_llvm_is_named(tmp_path):
    code = "from risgym.sites.scenes import sionna; sionna()"
    hidden = {"DRJIT_LIBLLVM_PATH": str(tmp_path / "none.so"), "CUDA_VISIBLE_DEVICES": ""}
    result = subprocess.run([sys.executable, "-c", code], env=os.environ | hidden, capture_output=True, text=True)
    assert "needs the library of LLVM 16 or later, and found none" in result.stderr
    assert "apt install libllvm19" in result.stderr


def test_the_shipped_square_is_small_and_is_that_of_its_toml():
    plan, site = Plan.read(str(SHIPPED / "square.toml"), {}), risgym.load_site("square")
    assert (SHIPPED / "square.npz").stat().st_size <= 3e6
    assert all(getattr(plan, key) == getattr(site, key) for key in ("carrier_hz", "bs", "ris", "ris_facing_deg"))
    assert len(site) + site.left_out == len(plan.places())
    assert not any(box.holds(site.places).any() for box in plan.boxes)
    distance = np.linalg.norm(site.places - site.ris, axis=1)
    in_sight = np.isclose(site.ris_user.delay * 299_792_458, distance[:, None], rtol=1e-6).any(axis=1)
    assert 0.7 < in_sight.mean() < 0.9


def test_the_manuals_town_is_a_sound_plan(yard):
    docs = Path(__file__).parents[3] / "docs"
    page = (docs / "sites.md").read_text(encoding="utf-8")
    yard.write_text(page.partition("```toml")[2].partition("```")[0])
    assert len(Plan.read(str(yard), {}).places()) == 24 * 24
    flags = (docs / "commands.md").read_text(encoding="utf-8").partition("## trace")[2].partition("\n## ")[0]
    for name in (field.name for field in fields(Plan)):
        assert f"`{name}`" in page or f"\n{name} = " in page or f"`--{name.replace('_', '-')}`" in flags
