import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
import torch

import agents
import risgym
from risgym import plugins
from risgym.envs.scenario import Scenario

ID = "risgym/MultiUser-v0"
SMALL = {"n_elements": 4, "n_antennas": 2, "n_users": 2}


class Leaky(risgym.Dynamics):
    action_size = 1

    def __init__(self, inflow=4.0):
        self.inflow = inflow

    def reset(self, task, rng):
        return {"backlog": rng.normal(task.n_users).abs()}

    def weights(self, state):
        return 1 + state["backlog"]

    def step(self, state, action, outcome, reward, rng):
        state["backlog"] += self.inflow * rng.uniform(2) - outcome.rates * (1 + action) / 2
        backlog = state["backlog"].clip(min=0)
        return {"backlog": backlog}, -backlog.sum(-1) - outcome.overheard[:, 0, 1]


class Refuelled(risgym.Flight):
    def reset(self, task, rng):
        return super().reset(task, rng) | {"fuel": torch.ones(len(rng))}


def test_one_class_plays_alike_in_every_env():
    envs = gym.make_vec(ID, 2, dynamics=Leaky(), **SMALL)
    one = pickle.loads(pickle.dumps(gym.make(ID, dynamics={"type": Leaky, "inflow": 4.0}, **SMALL)))
    smooth = agents.DifferentiableEnv(ID, 2, dtype=torch.float64, dynamics=Leaky, **SMALL)
    envs.reset(seed=0), one.reset(seed=1), smooth.reset(seed=0)
    for action in np.random.default_rng(0).uniform(-1, 1, (3, 2, 5)):
        observations, rewards, _, _, info = envs.step(action)
        assert one.step(action[1])[1] == pytest.approx(rewards[1])
        assert smooth.step(torch.tensor(action))[1].numpy() == pytest.approx(rewards)
        assert envs.task.decode(observations)["backlog"] == pytest.approx(info["backlog"], abs=1e-5)


@pytest.mark.parametrize(("env_id", "own"), [(ID, Leaky()), ("Flight-v0", Refuelled(max_speed_mps=9))])
def test_a_stored_description_gives_the_task_and_imports_nothing(env_id, own):
    scenario = Scenario.from_id(env_id, SMALL | {"dynamics": own})
    stored = Scenario.from_options(plugins.inert(json.loads(json.dumps(scenario.to_dict()))))
    observation = np.linspace(0, 0.9, scenario.observation_size)
    np.testing.assert_equal(stored.task.decode(observation), scenario.task.decode(observation))
    with pytest.raises(ValueError, match="importing it runs its code"):
        gym.make(ID, **stored.to_options()).reset()


def test_a_change_in_the_code_changes_the_description():
    first, same, other = (Scenario.from_id(ID, SMALL | {"dynamics": Leaky(n)}).to_dict() for n in (4, 4, 5))
    assert first == same != other


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"reset": lambda *_: {"backlog": torch.zeros(2)}}, r"reset gave its 'backlog' .* shape \(2,\)"),
        ({"reset": lambda _, task, rng: {"backlog": np.zeros((len(rng), 2))}}, "as ndarray, which has no gradient"),
        ({"step": lambda _, state, action, outcome, *rest: (state, outcome.rates)}, r"its reward .* shape \(\d+, 2\)"),
        ({"step": lambda _, state, action, outcome, reward, rng: ({}, reward)}, "a state with the keys"),
        ({"step": lambda _, state, action, outcome, *rest: (state, (-outcome.rates[:, 0]).log())}, "NaN or infinity"),
        ({"step": lambda _, state, action, outcome, reward, rng: (state, reward * (action[:, 0] > 0))}, "its action"),
        ({"step": lambda _, state, action, *rest: (state, (0 * action[:, 0]).sqrt())}, "gradient of the dynamics"),
        ({"step": lambda _, state, action, *rest: (state, action[:, 0] - action.mean())}, "mixes the envs"),
        ({"step": lambda _, state, action, outcome, *rest: (state, outcome.rate)}, "did you mean 'rates'"),
        ({"weights": lambda _, state: -1 - state["backlog"]}, "a weight below 0"),
        ({"positions": lambda _, state: {"ris": state["backlog"]}}, "x, y and z last"),
    ],
)
def test_a_fault_is_named_when_the_env_is_made(methods, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ID, dynamics=type("Faulty", (Leaky,), methods)(), **SMALL)
