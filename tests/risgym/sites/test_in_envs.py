"""A site as a source of channels, and in runs."""

import json
import tracemalloc
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from scipy.special import j0

import agents
import risgym
import solvers
from risgym.envs.scenario import Scenario
from solvers.policies.estimators.training import training_channels

SMALL = {"surface": (2, 3), "bs_array": (2, 1)}


@pytest.fixture(scope="module")
def sight(field):
    return risgym.Site(**field(echo=False, bs=(-40.137, 30.291, 9)))


def places_of(site, h_d):
    """In line of sight, a place's distance from the base station gives it away."""
    return np.abs(np.abs(h_d[..., :1]) - np.abs(site.direct.gain[:, 0])).argmin(axis=-1)


def test_every_id_plays_at_a_site_by_object_or_path(env_id, site, tmp_path):
    if "dynamics" in gym.spec(env_id).kwargs:
        with pytest.raises(ValueError, match="the dynamics move a position, and a site has channels for fixed"):
            gym.make(env_id, site=site)
        return
    site.save(tmp_path / "site.npz")
    envs = [gym.make(env_id, site=given, n_users=2, **SMALL) for given in (site, tmp_path / "site.npz")]
    rewards = [
        env.reset(seed=1) and env.step(np.zeros(env.action_space.shape, env.action_space.dtype))[1] for env in envs
    ]
    assert rewards[0] == rewards[1] > (1 if envs[0].unwrapped.task.sums_rates else 0)
    assert (envs[0].unwrapped.carrier_hz, envs[0].unwrapped.blockage_db) == (3.5e9, 0)


def test_each_split_and_the_rivals_priors_keep_to_their_own_blocks(sight):
    for split in ("train", "validation", "test", "all"):
        links = risgym.draw_links(3000, seed=0, site=sight, split=split, split_seed=4, n_users=2, **SMALL)
        assert np.array_equal(np.unique(places_of(sight, links.h_d)), sight.indices(split, 4))
    prior = training_channels(Scenario.from_options({"site": sight, "split": "test", "split_seed": 4, **SMALL}))
    assert np.isin(places_of(sight, prior[..., -1]), sight.indices("train", 4)).all()


def test_a_user_stands_near_its_place_so_each_path_turns_by_its_own_direction(sight):
    links, exact = risgym.draw_links(200, seed=0, site=sight, **SMALL), sight.channels(**SMALL)
    places = places_of(sight, links.h_d)
    direct, reflected = links.h_d / exact.h_d[places], (links.H / exact.H[places]).reshape(200, -1)
    for turns in (direct, reflected):
        assert turns == pytest.approx(np.exp(1j * np.angle(turns[:, :1])) * np.ones(turns.shape))
    assert abs((direct[:, 0] / reflected[:, 0]).mean()) < 0.2


def test_walking_shifts_each_path_by_the_doppler_of_its_direction(field):
    """One wave arrives along x and one along y, so their shifts are the parts of the user's velocity."""
    site = risgym.Site(**field([[0, 0, 1]], False, (-50, 0, 1), (0, 50, 1)))
    envs = gym.make_vec("risgym/Mobile-v0", 500, site=site, split="all", speed_mps=20, **SMALL)
    envs.reset(seed=0)
    before = envs.unwrapped.link
    envs.step(np.zeros((500, 6)))
    after, turn = envs.unwrapped.link, 2 * np.pi * 20 * 1e-3 * 3.5e9 / 299_792_458
    along_x, along_y = after.h_d[:, 0] / before.h_d[:, 0], after.H[:, 0, 0] / before.H[:, 0, 0]
    assert np.hypot(np.angle(along_x), np.angle(along_y)) == pytest.approx(np.full(500, turn))
    assert along_x.mean() == pytest.approx(j0(turn), abs=0.1)


@pytest.mark.parametrize("source", ["site", "channels", None])
def test_blockage_weakens_the_direct_path_alone(source, site, channel_file):
    options = {"site": site} if source == "site" else {"channels": channel_file} if source else {}
    clear, blocked = (risgym.draw_links(3, seed=0, blockage_db=loss, **options) for loss in (0, 20))
    assert np.allclose(blocked.h_d / clear.h_d, 0.1)
    assert np.array_equal(blocked.H, clear.H)


def test_estimates_are_as_noisy_as_asked_relative_to_each_path(site):
    envs = gym.make_vec("risgym/OneShot-v0", 400, site=site, blockage_db=15, csi_nmse_db=-10, **SMALL)
    shown, link = envs.unwrapped.task.decode(envs.reset(seed=0)[0]), envs.unwrapped.link
    for name in ("h_d", "H"):
        truth = getattr(link, name) * 10 ** (115 / 20)
        assert (abs(shown[name] - truth) ** 2).sum() / (abs(truth) ** 2).sum() == pytest.approx(0.1, rel=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"geometry": {"user": [1, 2]}}, "cannot be combined with geometry"),
        ({"rician_factor": 3, "spatial_correlation": True}, "with rician_factor, spatial_correlation"),
        ({"channels": lambda rng: None}, "cannot be combined with channels"),
        ({"carrier_hz": 2.4e9}, r"traced at carrier_hz=3.5e\+09"),
        ({"mobility": "gauss-markov", "speed_mps": 1}, "mobility='doppler'"),
        ({"blockage_db": -3}, "blockage_db must be"),
        ({"site": {"pth": "a"}}, "did you mean 'path'"),
    ],
)
def test_options_that_a_site_cannot_use_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        gym.make("risgym/Site-v0", **options)


def test_memory_does_not_grow_with_places_times_elements():
    site = risgym.load_site("square")
    risgym.draw_links(1, seed=0, site=site, **SMALL)
    tracemalloc.start()
    risgym.draw_links(1, seed=0, site=site, surface=(64, 64), n_antennas=1)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 0.1 * 16 * len(site) * 64**2


def test_at_the_square_the_optimiser_more_than_doubles_the_median_se():
    envs = gym.make_vec("risgym/Site-v0", 150, split="test")
    envs.reset(seed=0)
    link, task = envs.unwrapped.link, envs.unwrapped.task
    assert (task.surface, task.n_antennas, task.snr_db, task.blockage_db) == ((16, 16), 4, 115, 30)
    alone = risgym.Link(link.h_d, 0 * link.H, snr_db=115).spectral_efficiency(np.zeros(256))
    assert np.median(solvers.solve(link, "ao").se) > 2 * np.median(alone)


def test_a_run_records_the_digest_and_holds_the_blocks_out(site, cli, tiny):
    site.save("site.npz")
    settings = [word for key, value in tiny.items() for word in ("--setting", f"{key}={value}")]
    cli("train", "--site", "site.npz", "--set", "n_elements=4", "--out", "run", *settings)
    with open("run/run.json") as file:
        assert json.load(file)["channel_digest"] == site.digest
    assert json.loads(cli("evaluate", "run", "--episodes", 2, "--json").stdout)["scenario"]["site"] == site.digest
    for option in ("split_seed=1", "split=all", "split=train"):
        assert "trained on some of these" in cli("evaluate", "run", "--set", option, code=2).stderr
    replace(site, ris_facing_deg=260).save("site.npz")
    assert "began at another site" in cli("train", "--out", "run", "--resume", code=2).stderr
    assert "another site than it trained at" in cli("evaluate", "run", "--episodes", 2).stderr
    agents.resume("run", site=site)


def test_a_run_at_a_site_made_in_python_asks_for_it_again(site, cli):
    settings = {"timesteps": 0, "algorithm": "ppo", "policy": "mlp", "validation_episodes": 2}
    agents.train("Site-v0", "run", settings=settings, site=site, **SMALL)
    assert "a Site made in Python" in cli("evaluate", "run", code=2).stderr
