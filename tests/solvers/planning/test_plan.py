import itertools

import gymnasium as gym
import numpy as np
import pytest
import torch
from scipy.optimize import brentq

import agents
import risgym
from agents.scoring.episodes import play
from agents.scoring.replanning import begun, replanned
from risgym.envs.scenario import Scenario

SCENE = gym.spec("risgym/Flight-v0").kwargs["geometry"]


class Battery(risgym.Dynamics):
    """Holds the energy of two steps at full power."""

    action_size = 1

    def reset(self, task, rng):
        return {"energy": torch.full((len(rng),), 2.0)}

    def step(self, state, action, outcome, reward, rng):
        spent = state["energy"] * (1 + action[:, 0]) / 2
        return {"energy": state["energy"] - spent}, torch.log2(1 + spent * (2 ** outcome.rates[:, 0] - 1))


def held_out(env_id, **options):
    return Scenario.from_id(env_id, options | {"split": "test"})


@pytest.mark.parametrize("access", ["tdma", pytest.param("sdma", marks=pytest.mark.slow)])
def test_plan_fills_water_over_time(access):
    fading = {"speed_mps": 30, "rician_factor": 0, "n_antennas": 1, "n_elements": 1, "snr_db": -3, "episode_steps": 5}
    scenario = held_out("Link-v0", dynamics=Battery(), access=access, **fading)
    planned = play("plan", scenario, 4, 0)
    core = begun(scenario, 0, np.arange(4))
    snr = np.array([core.step(core.check(action)) and 2**core.se - 1 for action in planned.actions.swapaxes(0, 1)]).T
    for gains, value in zip(snr, planned.value, strict=True):
        level = brentq(lambda level, gains=gains: (level - 1 / gains).clip(0).sum() - 2, 0, 1e6)
        assert value == pytest.approx(np.log2((level * gains).clip(1)).mean(), rel=1e-3)


@pytest.mark.slow
def test_plan_is_no_worse_than_every_path_on_a_grid():
    scene = SCENE | {"user_area": {"centre": [0, 0], "size": [400, 400]}}
    flight = risgym.Flight(max_speed_mps=70)
    small = {"n_users": 3, "n_elements": 16, "n_antennas": 1, "episode_steps": 5, "snr_db": 168}
    scenario = held_out("Traffic-v0", dynamics=[flight, risgym.Queues(switch_on=0.3)], geometry=scene, **small)
    moves = [[0, 0], *([np.cos(angle), np.sin(angle)] for angle in np.arange(8) * np.pi / 4)]
    paths = np.array([[*path, [0, 0]] for path in itertools.product(moves, repeat=4)])
    for episode, planned in enumerate(play("plan", scenario, 3, 0).value):
        core = begun(scenario, 0, np.full(len(paths), episode))
        total = 0
        for step in range(5):
            order = np.argsort(-core.truth.rates, axis=1)  # the fastest user first, until its queue is empty
            needed = np.take_along_axis(core.state["backlog"] / core.truth.rates, order, 1)
            in_turn = np.diff(needed.cumsum(1).clip(max=1), prepend=0)
            shares = np.take_along_axis(in_turn, order.argsort(1), 1)
            total += core.step(core.check(scenario.encode(shares=shares, dynamics=paths[:, step])))[1] / 5
        assert total.max() - 0.005 * np.ptp(total) <= planned <= total.max() + 0.1 * np.ptp(total)


@pytest.mark.slow
def test_a_long_flight_approaches_wu_zeng_and_zhangs_bound():
    users = [[200 * np.cos(angle), 200 * np.sin(angle)] for angle in np.arange(6) * np.pi / 3]
    scene = {"bs": [200, 0, 100], "ris": [0, 1e6], "users": users, "loss_at_1m_db": 60, "direct_exponent": 2}
    link = {"n_antennas": 1, "n_elements": 1, "rician_factor": 1e12, "rho_b": 0, "rho_u": 0, "snr_db": 130}
    dynamics = [risgym.Flight(carries="bs", max_speed_mps=50), "throughput"]
    options = {"geometry": scene, "dynamics": dynamics, "access": "tdma", "utility": "min-rate", "step_s": 4}
    value = play("plan", held_out("Link-v0", episode_steps=12, **options, **link), 1, 0).value[0]
    assert 0.985 * 1.6612 < value <= 1.6613


@pytest.mark.slow
def test_plan_finds_where_a_small_practical_surface_reflects_best():
    """With 4 elements that is not above the user, where the path loss is least, but well towards the base station."""
    link = {"n_users": 1, "n_elements": 4, "tx_power_dbm": 70, "utility": "sum-rate", "rician_factor": 1e6}
    scene = SCENE | {"user_area": None, "user": [0, 0]}

    def hovering(x):
        at_x = held_out("Flight-v0", dynamics="flight", geometry=scene | {"ris": [x, 0, 60]}, episode_steps=1, **link)
        return play("myopic", at_x, 8, 0).value.mean()

    rates = [hovering(x) for x in range(0, -61, -10)]
    assert max(rates) > 1.05 * rates[0]
    planned = play("plan", held_out("Flight-v0", dynamics="flight", geometry=scene, episode_steps=6, **link), 8, 0)
    assert planned.step_value[-1] > 0.99 * max(rates)


@pytest.mark.slow
@pytest.mark.parametrize(("utility", "ris"), [("fair", "star"), ("min-rate", "passive")])
def test_setting_the_phases_can_serve_users_in_turn_as_time_division_does(utility, ris):
    small = {"n_users": 3, "n_elements": 16, "tx_power_dbm": 58, "episode_steps": 12, "step_s": 4, "utility": utility}
    in_turn = play("plan", held_out("Flight-v0", **small), 3, 0).value.mean()
    at_once = held_out("Flight-v0", access="sdma", ris=ris, **small)
    assert play("plan", at_once, 3, 0).value.mean() > 0.85 * in_turn
    assert play("mpc", at_once, 3, 0).value.mean() > 0.7 * in_turn


@pytest.mark.slow
def test_two_surfaces_do_as_well_as_one_that_has_all_their_elements():
    """They can fly side by side, which here beats dividing the users between them."""
    link = {"n_users": 2, "n_elements": 128, "episode_steps": 16, "step_s": 3}
    scene = SCENE | {"user_area": None, "users": [[120, -180], [120, 180]]}
    one, two = (
        play("plan", held_out("Flight-v0", geometry=scene | {"ris": ris}, **link), 2, 0).value.mean()
        for ris in ([0, 0, 60], [[0, -1, 60], [0, 1, 60]])
    )
    assert two > 0.97 * one


@pytest.mark.slow
def test_plan_is_raised_where_a_row_did_better():
    scenario = held_out("Flight-v0", episode_steps=4, n_users=2)
    results = {name: [play(name, scenario, 5, 0)] for name in ("myopic", "chase")}
    raised, challenge = replanned(results | {"plan": results["myopic"]}, "plan", scenario, 0)
    assert challenge.beaten_by["chase"] == (results["chase"][0].value > results["myopic"][0].value + 1e-4).sum() > 0
    assert challenge.shortfall > 0.02
    # Only the first two episodes get a whole search. The others are polished from `chase`, to a local optimum.
    planned = play("plan", scenario, 5, 0).value
    assert raised["plan"][0].value[:2] == pytest.approx(planned[:2], rel=0.05)
    assert raised["plan"][0].value.mean() == pytest.approx(planned.mean(), rel=0.05)
    assert (raised["plan"][0].value >= results["chase"][0].value).all()


@pytest.mark.slow
def test_a_report_runs_from_myopic_to_plan():
    report = agents.evaluate({"still": lambda task: lambda _: np.zeros(7)}, "Flight-v0", episodes=12, episode_steps=8)
    assert report.rows.keys() == {"plan", "mpc", "chase", "myopic", "still"}
    assert (report["myopic"].score, report["plan"].score) == (0, 1)
    assert report["still"].score < 0 < report["chase"].score < 1
    assert 0.6 < report["mpc"].score < 1
    assert [name for name, row in report.rows.items() if row.knows_more] == ["plan"]
    assert report["chase"].value == pytest.approx(report.results["chase"][0].reward.mean())


@pytest.mark.parametrize(
    ("name", "env_id", "message"),
    [("fp", "Flight-v0", "myopic solves"), ("no-ris", "Traffic-v0", "has dynamics"), ("plan", "Link-v0", "has none")],
)
def test_a_row_that_does_not_fit_is_refused(name, env_id, message):
    with pytest.raises(ValueError, match=message):
        agents.evaluate([name], env_id, episodes=2)
