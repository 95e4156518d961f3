import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import supersuit as ss
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from pettingzoo.test import parallel_api_test, parallel_seed_test

import risgym
from risgym.envs.registry import SCENARIOS
from risgym.envs.team import Team

SMALL = {"n_elements": 8, "n_antennas": 2, "episode_steps": 3}
TWO = SMALL | {"geometry": {"ris": [[50, 5], [50, -5]], "user": [52, 0]}, "snr_db": 110}
AIR = gym.spec("risgym/Flight-v0").kwargs["geometry"]
FLYING = SMALL | {"geometry": AIR | {"ris": [[0, -50, 60], [0, 50, 60]]}, "n_users": 3}
SURFACES = ["ris_0", "ris_1"]


class Tilted(risgym.Flight):
    """A flight with one further entry, which belongs to no UAV."""

    action_size = 5


class Paid(risgym.Dynamics):
    action_size = 1

    def reset(self, task, rng):
        return {"noise": rng.uniform(2)}

    def step(self, state, action, outcome, reward, rng):
        return state, reward + action[:, 0]


def sampled(env):
    for seed, agent in enumerate(env.agents):
        env.action_space(agent).seed(seed)
    return {agent: env.action_space(agent).sample() for agent in env.agents}


@pytest.mark.slow
@pytest.mark.filterwarnings("error:.*agent")
@pytest.mark.parametrize("env_id", SCENARIOS)
def test_every_id_passes_pettingzoos_tests(env_id):
    parallel_api_test(risgym.parallel_env(env_id, episode_steps=2))
    parallel_seed_test(lambda: risgym.parallel_env(env_id, episode_steps=2))


@pytest.mark.parametrize(
    ("env_id", "options", "agents"),
    [
        ("Link-v0", SMALL | {"action": "codebook", "codebook": "dft", "observation": "feedback"}, ["ris_0"]),
        ("Discrete-v0", TWO, SURFACES),
        ("Pilot-v0", TWO, SURFACES),
        ("Link-v0", TWO | {"precoder": "agent", "n_users": 2}, [*SURFACES, "bs"]),
        ("Flight-v0", FLYING, [*SURFACES, "bs"]),
        ("Traffic-v0", FLYING | {"dynamics": [{"type": "flight", "carries": "bs"}, "queues"]}, ["bs"]),
    ],
)
def test_a_team_plays_the_episodes_of_the_gymnasium_env(env_id, options, agents):
    env = risgym.parallel_env(env_id, **options)
    assert env.possible_agents == agents
    parallel_api_test(env)
    parallel_seed_test(lambda: pickle.loads(pickle.dumps(env)))

    central = gym.make(f"risgym/{env_id}", **options)
    env.reset(seed=5)
    assert np.array_equal(central.reset(seed=5)[0], env.state())
    while env.agents:
        actions = sampled(env)
        order = sorted(agents, key=lambda agent: agent != "bs") if env.access == "tdma" else agents
        whole, reward, terminated, truncated, info = central.step(np.hstack([actions[agent] for agent in order]))
        observations, *answers, infos = env.step(actions)
        assert answers == [dict.fromkeys(agents, answer) for answer in (reward, terminated, truncated)]
        assert np.array_equal(env.state(), whole)
        for agent in agents:
            assert observations[agent] in env.observation_space(agent)
            assert data_equivalence({key: infos[agent][key] for key in info}, info)


@pytest.mark.parametrize("ris", ["star", "active", {"type": "connected", "group": 4}])
def test_a_surface_sets_all_phases_and_controls_of_its_own_elements(ris):
    task = risgym.parallel_env(ris=ris, n_users=2, **TWO).task
    team = Team(task)
    joint = team.joint_action({agent: np.full(team.action_space(agent).shape, i) for i, agent in enumerate(SURFACES)})
    assert len(joint) > 8
    assert (joint.reshape(-1, 8) == [0, 0, 0, 0, 1, 1, 1, 1]).all()


@pytest.mark.parametrize(
    "options",
    [
        *({"observation": kind, "n_users": 2} for kind in ("features", "csi", "feedback", "pilots")),
        *({"observation": kind, "n_users": 2, "ris": "star"} for kind in ("features", "csi", "feedback", "pilots")),
        {"observation": "csi", "user_antennas": 2, "ris": {"type": "connected", "group": 4}},
    ],
    ids=str,
)
def test_a_surface_sees_its_own_elements_and_what_is_common(options):
    """`Task.decode` judges: spoiling what is hidden from ris_1 spoils the first four elements, and nothing else."""
    task = risgym.parallel_env(**TWO | options).task
    whole = np.random.default_rng(0).uniform(0.1, 0.9, task.observation_size)
    shown = Team(task).observations(whole)["ris_1"]
    assert shown[:2].tolist() == [0, 1]
    spoiled = np.where(np.isin(whole, shown), whole, whole / 2)
    assert (spoiled != whole).sum() == len(whole) - len(shown[2:])
    first_four = np.arange(8) < 4
    for name, true in task.decode(whole).items():
        changed = task.decode(spoiled)[name] != true
        if name in ("se", "best_se"):  # every element has a copy, and `decode` reads the first one's
            continue
        if name in ("h_d", "pilot", "steps_left"):
            assert not changed.any()
        else:
            assert (changed.reshape(-1, 8) == first_four).all()


@pytest.mark.parametrize(
    ("dynamics", "bs_size"),
    [([{"type": "flight", "altitude": [50, 70]}], 3), pytest.param([Paid(), Tilted()], 5, marks=pytest.mark.slow)],
)
def test_a_surface_flies_its_own_uav_and_sees_that_first(dynamics, bs_size):
    env = risgym.parallel_env("Flight-v0", dynamics=[*dynamics, "throughput"], **FLYING)
    env.reset(seed=0)
    assert env.action_space("bs").shape == (bs_size,)
    actions = {agent: np.zeros(env.action_space(agent).shape) for agent in env.agents}
    actions["ris_1"][0] = 1
    observations = env.step(actions)[0]
    for agent, positions in {"ris_0": [[0, -50, 60], [30, 50, 60]], "ris_1": [[30, 50, 60], [0, -50, 60]]}.items():
        assert env.task.decode(observations[agent][3:])["position"] == pytest.approx(np.array(positions), abs=1e-3)


@pytest.mark.parametrize(("env_id", "options", "cut"), [("Link-v0", TWO, True), ("Flight-v0", FLYING, False)])
def test_supersuit_passes_on_which_ends_are_time_limits_and_each_last_observation(env_id, options, cut):
    vector = ss.pettingzoo_env_to_vec_env_v1(ss.pad_action_space_v0(risgym.parallel_env(env_id, **options)))
    vector.reset(seed=0)
    for _ in range(3):
        *_, infos = vector.step(np.zeros((vector.num_envs, *vector.action_space.shape), np.float32))
    assert [info["TimeLimit.truncated"] for info in infos] == [cut] * len(infos)
    assert [info["terminal_observation"][: len(infos)].argmax() for info in infos] == list(range(len(infos)))


def test_bad_use_is_refused_by_name():
    with pytest.raises(ValueError, match="one pattern for all 2 surfaces"):
        risgym.parallel_env(action="codebook", codebook=np.eye(8), **TWO)
    env = risgym.parallel_env(**TWO)
    for call in (env.state, lambda: env.step({})):
        with pytest.raises(ResetNeeded):
            call()
    with pytest.raises(ValueError, match="snr"):
        env.reset(options={"snr": 3})
    env.reset(seed=0)
    good = sampled(env)
    for actions, message in [
        ({"ris_0": good["ris_0"]}, "one action for each of"),
        (good | {"bs": 0}, "one action for each of"),
        (good | {"ris_1": 0.5}, r"ris_1 must have shape \(4,\)"),
        (good | {"ris_1": [np.nan] * 4}, "action of ris_1"),
    ]:
        with pytest.raises(ValueError, match=message):
            env.step(actions)
    env.geometry = {"ris": [50, 5], "user": [52, 0]}
    with pytest.raises(ValueError, match="another number of surfaces"):
        env.reset()


@pytest.mark.slow
def test_without_pettingzoo_risgym_imports_and_names_the_extra():
    code = "import sys; sys.modules['pettingzoo'] = None; import risgym, agents.scoring.team; risgym.parallel_env()"
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False).stderr
    assert error.splitlines()[-1].endswith("install risgym with its [pettingzoo] extra")
