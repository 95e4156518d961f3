import gymnasium as gym
import numpy as np
import pytest

from risgym import draw_links
from risgym.channels.geometry import Geometry
from risgym.channels.streams import Streams
from risgym.envs.scenario import Scenario

SIGHT = {"rician_factor": 1e12, "snr_db": 100}


def test_angles_give_the_phases_of_the_true_path_lengths():
    bs, ris, users = np.array([0, 0, 10e3]), np.array([30e3, 40e3, 5e3]), np.array([[35e3, 0, 0], [9e3, 7e3, 9e3]])
    geometry = {"bs": bs, "ris": ris, "users": users, "angles": True, "bs_facing_deg": 0, "ris_facing_deg": -90}
    link = draw_links(1, seed=0, n_antennas=3, n_elements=6, element_spacing=0.3, geometry=geometry, **SIGHT)[0]
    antennas = bs + 0.5 * np.outer(range(3), [0, 1, 0])  # with a wavelength of 1 m
    elements = ris + 0.3 * np.array([[column, 0, row] for row in range(2) for column in range(3)])

    def wave(here, there):
        return np.exp(-2j * np.pi * np.linalg.norm(here - there, axis=-1))

    for h_d, H, user in zip(link.h_d, link.H, users, strict=True):
        direct, cascade = wave(antennas, user), wave(antennas[:, None], elements) * wave(elements, user)
        assert h_d / h_d[0] == pytest.approx(direct / direct[0], abs=1e-3)
        assert H / H[0, 0] == pytest.approx(cascade / cascade[0, 0], abs=1e-3)


def test_each_path_has_its_own_loss_at_one_metre():
    geometry = {"ris": [100, 0], "user": [100, 10], "direct_loss_at_1m_db": 32.6, "ris_user_loss_at_1m_db": 20}
    link = draw_links(1, seed=0, geometry=geometry, **SIGHT)
    assert -20 * np.log10(np.abs(link.h_d)) == pytest.approx(32.6 + 38 * np.log10(np.hypot(100, 10)), abs=1e-3)
    assert -20 * np.log10(np.abs(link.H)) == pytest.approx(40 + 22 * 2 + 20 + 28, abs=1e-3)


@pytest.mark.parametrize(("shape", "spread"), [({"radius": 4}, [4, 4]), ({"size": [12, 6]}, [12, 3])])
def test_users_are_spread_evenly_over_their_area(shape, spread):
    geometry = Geometry.from_table({"user_area": {"centre": [400, 30, 1.5], **shape}})
    places = geometry.place(Streams([np.random.default_rng(0)]), 20_000)[0]
    assert places.mean(axis=0) == pytest.approx([400, 30, 1.5], abs=0.1)
    assert places.var(axis=0) == pytest.approx([*spread, 0], rel=0.04)
    assert max(geometry.user_area.distance(place) for place in places[:200]) == 0


def test_each_episode_has_new_places_and_a_new_power():
    geometry = {"user_area": {"centre": [480, 0], "radius": 15}, "angles": True}
    options = {"geometry": geometry, "rician_factor": 1e12, "tx_power_dbm": [0, 20], "noise_power_dbm": -100}
    env, links = gym.make("risgym/Link-v0", n_users=2, **options), []
    for seed in (0, None, 0):
        env.reset(seed=seed)
        links.append(env.unwrapped.link)
    assert np.array_equal(links[0].H, links[2].H)
    assert len({f"{abs(link.H[k, 0, 0]):.3g}" for link in links for k in (0, 1)}) == 4
    assert 100 < links[0].snr_db != links[1].snr_db < 120
    scenario = env.unwrapped.core.scenario
    assert Scenario.from_options(scenario.to_dict()) == scenario


@pytest.mark.parametrize(
    ("geometry", "message"),
    [
        ({"user": [1, 1], "users": [[2, 2]]}, "one of user, users and user_area"),
        ({"users": [1, 2]}, r"users must be \[x, y\]"),
        ({"users": [[500, 0]]}, "ris_user distance"),
        ({"user_area": {"centre": [498, 0], "radius": 5}}, "nearest place in user_area"),
        ({"user_area": {"centre": [9, 0]}}, "a radius or a size"),
        ({"ris_facing_deg": 90}, "angles = true"),
    ],
)
def test_a_senseless_geometry_is_refused(geometry, message):
    with pytest.raises(ValueError, match=message):
        draw_links(1, seed=0, geometry=geometry, snr_db=100)
