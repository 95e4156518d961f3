import gymnasium as gym
import numpy as np
import pytest

import risgym
from risgym.envs.link_model import MultiUserModel

SMALL = {"n_elements": 4, "n_antennas": 2}


def played(envs, steps):
    first = envs.task.decode(envs.reset(seed=0)[0])
    envs.action_space.seed(0)
    results = [envs.step(envs.action_space.sample()) for _ in range(steps)]
    infos = {key: np.array([result[4][key] for result in results]) for key in results[0][4]}
    return first, np.array([result[1] for result in results]), infos


@pytest.mark.parametrize(
    ("traffic", "mean", "variance"), [({}, 2.5 / 6, 2.5**2 * 5 / 36), ({"traffic": "poisson", "rate": 0.7}, 0.7, 0.7)]
)
def test_queues_conserve_data_and_have_the_stated_traffic(traffic, mean, variance):
    envs = gym.make_vec("risgym/Traffic-v0", 300, dynamics=risgym.Queues(**traffic), snr_db=185, **SMALL)
    first, rewards, infos = played(envs, 48)
    before = np.concatenate([first["backlog"][None], infos["backlog"][:-1]])
    sent = np.minimum(before, infos["rates"])
    assert 0.2 < (sent < before).mean() / (before > 0).mean() < 0.99
    assert first["backlog"] + infos["arrivals"].sum(0) == pytest.approx(sent.sum(0) + infos["backlog"][-1], abs=1e-4)
    assert rewards == pytest.approx(-infos["backlog"].sum(-1))
    assert (infos["arrivals"].mean(), infos["arrivals"].var()) == pytest.approx((mean, variance), rel=0.06)


def test_throughput_pays_the_utility_of_the_mean_rates_and_keeps_a_price_in_either_order():
    flight = risgym.Flight(energy_price=1e-3)
    for dynamics in ([flight, "throughput"], ["throughput", flight]):
        _, rewards, infos = played(gym.make_vec("risgym/Flight-v0", 3, dynamics=dynamics, episode_steps=6), 6)
        fair = infos["rates"].mean(0).prod(-1) ** (1 / 5)
        assert rewards.mean(0) == pytest.approx(fair - 1e-3 * infos["propulsion_watts"].mean(0))


def test_the_precoder_serves_each_envs_own_backlogs():
    envs = gym.make_vec("risgym/MultiUser-v0", 3, dynamics={"type": "queues", "traffic": "poisson"}, **SMALL)
    backlogs = envs.task.decode(envs.reset(seed=0)[0].astype(float))["backlog"].round()
    link = envs.link
    info = envs.step(np.zeros(envs.action_space.shape))[4]
    assert isinstance(envs.task.link_model, MultiUserModel)
    for member, backlog in enumerate(backlogs):
        alone = risgym.MultiUserLink(link.h_d[member], link.H[member], snr_db=envs.snr_db, weights=backlog + 1e-3)
        assert info["rates"][member] == pytest.approx(alone.rates(info["phases"][member]), abs=1e-6)


def test_queues_work_on_a_file_of_channels(channel_file):
    envs = gym.make_vec("risgym/Link-v0", 2, channels=channel_file, dynamics="queues", access="tdma")
    _, rewards, infos = played(envs, 3)
    assert rewards == pytest.approx(-infos["backlog"][..., 0])
