import gymnasium as gym
import numpy as np
import pytest
import torch
from scipy.optimize import minimize_scalar

import agents
import risgym
from risgym.channels.air_to_ground import excess_loss_db
from risgym.channels.geometry import Geometry
from risgym.dynamics.flight import propulsion_watts

ID = "risgym/Flight-v0"
SCENE = gym.spec(ID).kwargs["geometry"]
TWO = SCENE | {"ris": [[0, 0, 60], [100, -50, 80]]}
FREE_SPACE = {"bs_ris_exponent": 2, "ris_user_exponent": 2}


def test_the_propulsion_power_is_zeng_xu_and_zhangs():
    least = minimize_scalar(lambda speed: propulsion_watts(speed**2), bounds=(0, 30))
    assert (propulsion_watts(0.0), least.fun, least.x) == pytest.approx((168.48, 126.00, 10.21), abs=0.01)


@pytest.mark.parametrize(
    ("name", "degrees"), [("suburban", 20.34), ("urban", 42.44), ("dense-urban", 54.62), ("high-rise", 75.52)]
)
def test_coverage_is_widest_at_al_houranis_elevations(name, degrees):
    elevations = np.radians(np.arange(1, 89, 0.005))
    distances = 10 ** (-excess_loss_db(name, np.cos(elevations), 0, np.sin(elevations)) / 20)  # of one total loss
    assert np.degrees(elevations[(distances * np.cos(elevations)).argmax()]) == pytest.approx(degrees, abs=0.02)


@pytest.mark.parametrize(("height", "from_middle"), [(120, 0), (60, 80)])
def test_the_best_place_between_two_ends(height, from_middle):
    x = np.arange(201.0)
    positions = {"ris": np.column_stack([x, 0 * x, 0 * x + height])[:, None]}
    amplitudes = Geometry.from_table(FREE_SPACE).amplitudes(positions, np.tile([200.0, 0, 0], (201, 1, 1)))[0, :, 0]
    assert abs(x[(amplitudes[:, 1] * amplitudes[:, 2]).argmax()] - 100) == from_middle


def test_the_elements_pattern_is_a_power_of_the_cosine():
    users = np.array([[40.0, 0, 0], [0, 0, 50]])
    table = FREE_SPACE | {"bs": [0, 30, 0], "ris": [0, 0, 30], "ris_faces_down": True}
    plain, shaped = (Geometry.from_table(table | more).gains(users) for more in ({}, {"element_exponent": 2}))
    assert shaped / plain == pytest.approx(np.array([[1, 0.5, 0.36], [1, 0.5, 0]]))


def test_a_moved_surface_has_the_channels_of_a_fixed_one_there():
    scene = TWO | {"user_area": None, "users": [[150, 80]], "element_exponent": 1}
    sizes = {"n_users": 1, "n_antennas": 2, "n_elements": 8, "direct_link": True, "rician_factor": 3, "snr_db": 150}
    envs = gym.make_vec(ID, 3000, geometry=scene, dynamics="flight", utility=None, **sizes)
    envs.reset(seed=0)
    envs.step(np.tile([0, 0.6, 0.8, -1, 0], (3000, 1)))
    there = scene | {"ris": [[18, 24, 60], [70, -50, 80]]}
    fixed = risgym.draw_links(3000, seed=10_000, geometry=there, **sizes)

    def correlation(link):  # which holds the lines of sight
        return np.cov(np.c_[link.h_d.reshape(3000, -1), link.H.reshape(3000, -1)].T)

    moved, wanted = correlation(envs.link), correlation(fixed)
    scale = np.sqrt(np.outer(wanted.diagonal(), wanted.diagonal()).real)
    assert (np.abs(moved - wanted) / scale).max() < 0.1


def test_no_action_breaks_a_limit_and_the_energy_is_paid_for():
    area, goals = np.array([[-40, 130], [-60, 50]]), [[120, 40], [-30, 0]]
    flight = risgym.Flight(altitude=[55, 90], area=area, destination=goals, energy_price=0.01)
    envs = gym.make_vec(ID, 64, geometry=TWO, dynamics=flight, episode_steps=12, n_elements=8, step_s=0.5)
    before = envs.task.decode(envs.reset(seed=0)[0].astype(float))["position"].round(3)
    rng = np.random.default_rng(0)
    leaning = rng.normal(size=envs.action_space.shape)
    for _ in range(12):
        observations, rewards, terminated, _, info = envs.step(leaning + rng.normal(size=leaning.shape))
        position = info["position"]
        speed = np.linalg.norm((position - before)[..., :2], axis=-1) / 0.5
        climb = (position - before)[..., 2] / 0.5
        assert speed.max() <= 30 + 1e-6
        assert np.abs(climb).max() <= 5 + 1e-6
        assert (position >= [-40 - 1e-9, -60 - 1e-9, 55]).all()
        assert (position <= [130 + 1e-9, 50 + 1e-9, 90]).all()
        assert info["propulsion_watts"] == pytest.approx((propulsion_watts(speed**2) + 20 * climb.clip(0)).sum(1))
        assert rewards == pytest.approx(info["value"] - 0.01 * info["propulsion_watts"])
        assert envs.task.decode(observations)["position"] == pytest.approx(position, abs=1e-3)
        before = position
    assert terminated.all()
    assert np.abs(position[..., :2] - goals).max() < 1e-3


@pytest.mark.parametrize(
    "options", [{}, {"access": "sdma"}, {"access": "sdma", "user_antennas": 2, "precoder": "rzf"}], ids=str
)
def test_the_gradient_reaches_the_flight_through_the_gains(options):
    """Without `angles` a move changes nothing but the large-scale gains, so finite differences are exact."""
    scene = TWO | {"angles": False, "element_exponent": 1, "user_area": {"centre": [40, 0], "radius": 50}}
    small = {"n_users": 1, "n_antennas": 1, "n_elements": 4, "snr_db": 185, "direct_link": True, "blockage_db": 20}
    options = options | small | {"geometry": scene, "dynamics": "flight", "utility": None}
    env = agents.DifferentiableEnv(ID, 5, dtype=torch.float64, **options)
    start = torch.full((5, env.task.action_size), 0.3, dtype=torch.float64)

    def second_reward(nudge):
        env.reset(seed=[7] * 5)
        env.step(start + torch.nn.functional.pad(nudge, (env.task.action_size - 4, 0)))
        return env.step(start)[1]

    nudges = torch.cat([torch.zeros(1, 4), 1e-6 * torch.eye(4)]).double().requires_grad_()
    rewards = second_reward(nudges)
    gradient = torch.autograd.grad(rewards[0], nudges)[0][0]
    assert gradient.abs().min() > 1e-4
    assert gradient.numpy() == pytest.approx((rewards[1:] - rewards[0]).detach().numpy() / 1e-6, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channels": risgym.Channels(np.ones((30, 4)), np.ones((30, 4, 64)))}, "channels for fixed positions"),
        ({"geometry": None}, "needs a geometry"),
        ({"speed_mps": 3}, "speed_mps has no place"),
        ({"dynamics": {"type": "flight", "destination": [5000, 0]}}, "5000 m away"),
        ({"dynamics": {"type": "flight", "altitude": [80, 90]}}, "outside the flight's altitude"),
        ({"dynamics": {"type": "flight", "max_sped_mps": 3}}, "did you mean 'max_speed_mps'"),
        ({"dynamics": ["flight", "flight"]}, "two of the dynamics"),
        ({"dynamics": None}, "access='tdma' needs dynamics"),
        ({"csi_nmse_db": 0, "ris": "star"}, "cannot use csi_nmse_db, ris"),
        ({"utility": "energy-efficiency"}, "rates alone"),
        ({"access": "sdma", "action": "discrete", "bits": 1}, "continuous entries"),
    ],
)
def test_what_cannot_work_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ID, **options)
