"""Training the recurrent policy, or a user's module, through whole episodes."""

import csv
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from torch import nn

import agents
from agents.runs import read_weights

SMALL = {"n_antennas": 2, "n_elements": 4, "episode_steps": 3, "snr_db": 5}
SHORT = {"algorithm": "episodic", "n_envs": 32, "timesteps": 3840, "checkpoint_steps": 1920, "validation_episodes": 64}
PLACE = {"angles": True, "bs": [0, 0], "ris": [50, 0], "user_area": {"centre": [45, 9], "radius": 2}}
SQUARE = {"observation": "pilots", "geometry": PLACE, "direct_link": False, "snr_db": 150}
MODULE = """
import torch

class Mine(torch.nn.Module):
    def __init__(self, task):
        super().__init__()
        self.task, self.drop = task, torch.nn.Dropout(0.1)
        self.turn = torch.nn.Parameter(torch.tensor(1j))

    def forward(self, observation, state):
        total = self.task.decode(observation)["gradient"] + (state["total"] if state else 0)
        return self.task.encode((total * self.turn).angle() + 0 * self.drop(total.real)), {"total": total / 2}
"""


def mine():
    exec(MODULE, scope := {"__name__": "networks"})
    return scope["Mine"]


def scores(folder, key="final_score"):
    with (folder / "curve.csv").open() as file:
        return [float(row[key]) for row in csv.DictReader(file)]


@pytest.mark.parametrize(
    "options",
    [
        SQUARE,
        SQUARE | {"n_users": 2, "bits": 2, "action": "discrete", "element": "ideal"},
        SQUARE | {"speed_mps": 2, "mobility": "doppler", "element": "circuit", "n_antennas": 1},
        SQUARE | {"observation": "feedback", "action": "increment"},
        {"observation": "pilots", "site": "square", "blockage_db": 60, "snr_db": 145, "n_users": 2, "speed_mps": 1},
        {"observation": "csi", "episode_steps": 1, "n_users": 2, "precoder": "agent"},
        {"n_users": 2, "n_elements": 16, "episode_steps": 2},
    ],
)
@pytest.mark.slow
def test_the_recurrent_policy_learns_on_every_observation(tmp_path, options):
    steps = (options := SMALL | options)["episode_steps"]
    updates = 60 if "bits" in options else 30  # until a phase has moved half a state, no action changes
    length = {"timesteps": 32 * updates * steps, "checkpoint_steps": 10**6, "width": 16, "validation_episodes": 128}
    agents.train("Link-v0", tmp_path, settings=SHORT | length | {"learning_rate": 0.01}, **options)
    before, after = scores(tmp_path, "se")
    assert after > before + 0.01


@pytest.mark.slow
def test_only_a_gradient_through_the_pilots_can_teach_a_probe(tmp_path):
    """The probe is not rewarded, and counts only through the second pilot, whose phase then sets the element."""

    class Probe(nn.Module):
        def __init__(self, task):
            super().__init__()
            self.task, self.probe = task, nn.Parameter(torch.tensor([0.3]))

        def forward(self, observation, first):
            pilot = self.task.decode(observation)["pilot"]
            if first is None:
                return self.task.encode(self.probe.expand_as(pilot)), pilot
            cascade = (pilot - first) / (torch.exp(1j * self.probe.detach()) - 1)
            return self.task.encode((first - cascade).angle() - cascade.angle()), first

    options = {"n_antennas": 1, "n_elements": 1, "episode_steps": 2, "alpha_min": 1, "phi": -np.pi / 2, "snr_db": 5}
    chosen = SHORT | {"policy": Probe, "objective": "final", "learning_rate": 0.1}
    assert agents.train("Pilot-v0", tmp_path, settings=chosen, **options).policy.probe.item() > 0.4


@pytest.mark.parametrize("own", [False, True])
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, own):
    policy = mine() if own else "recurrent"
    env_id, settings = "Link-v0" if own else "Pilot-v0", SHORT | {"policy": policy, "timesteps": 768}
    settings |= {"checkpoint_steps": 384}

    def stop(label, done, total):
        if done > 500:
            raise KeyboardInterrupt

    agents.train(env_id, tmp_path / "whole", settings=settings, **SMALL)
    with pytest.raises(KeyboardInterrupt):
        agents.train(env_id, tmp_path / "cut", settings=settings, progress=stop, **SMALL)
    agents.resume(tmp_path / "cut", policy=policy)
    np.testing.assert_equal(*(read_weights(tmp_path / name, "latest")[1] for name in ("cut", "whole")))


@pytest.mark.slow
def test_a_users_module_trains_from_the_command_line_and_is_marked(cli, monkeypatch):
    Path("own_turning.py").write_text(MODULE)
    monkeypatch.syspath_prepend(Path.cwd())
    train = ("train", "--policy", "own_turning:Mine", "--set", "n_elements=4", "--set", "element=ideal", "--out", "run")
    assert "use algorithm='episodic'" in cli(*train, code=2).stderr
    cli(
        *train,
        "--algorithm",
        "episodic",
        "--timesteps",
        8192,
        "--setting",
        "n_envs=16",
        "--setting",
        "learning_rate=0.1",
    )
    report = cli("evaluate", "run", "--policy", "own_turning:Mine", "--episodes", 20, "--no-bound", "--json").stdout
    (row,) = [row for row in json.loads(report)["rows"] if row["name"] == "run"]
    assert scores(Path("run"))[0] < 0.8 < 0.88 < row["final_score"]
    assert row["simulator_gradient"]


def test_evaluate_plays_a_module_as_a_differentiable_env_does():
    env = agents.DifferentiableEnv("Link-v0", 5, split="test", **SMALL)
    module, observation, state = mine()(env.task), env.reset(seed=0), None
    for _ in range(3):
        action, state = module(observation, state)
        observation, reward = env.step(action)
    row = agents.evaluate({"mine": module}, episodes=5, bound=False, **SMALL)["mine"]
    assert row.final_se == pytest.approx(reward.mean().item(), abs=1e-4)
    assert (row.simulator_gradient, module.training) == (False, True)
    module.simulator_gradient = True
    assert "mine†" in str(agents.evaluate({"mine": module}, episodes=2, bound=False, **SMALL))


def test_members_that_restart_apart_keep_their_own_states(tmp_path):
    agent = agents.train("Pilot-v0", tmp_path, settings=SHORT | {"timesteps": 0}, **SMALL)
    envs = [gym.make("risgym/Pilot-v0", **SMALL) for _ in range(2)]
    alone, seen = [agent.on(env) for env in envs], [env.reset(seed=i)[0] for i, env in enumerate(envs)]
    for step in range(3):
        if step == 1:
            seen[1] = envs[1].reset()[0]
        actions = agent.predict(np.array(seen))[0]
        assert actions == pytest.approx(np.array([a.predict(o)[0] for a, o in zip(alone, seen, strict=True)]), abs=2e-3)
        seen = [env.step(action)[0] for env, action in zip(envs, actions, strict=True)]


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (lambda action: (action.detach(), None), "no gradient reaches the weights"),
        (lambda action: (action + 5, None), "within the action box"),
        (lambda action: ((action * 0).abs().sqrt(), None), "gradient is not finite"),
        (lambda action: action, r"must return \(action, state\)"),
        (lambda action: (action[:, :1], None), r"real actions of shape \(\d+, 4\)"),
        (lambda action: 1 / 0, "failed on observations.*ZeroDivisionError"),
    ],
)
def test_a_fault_in_a_module_is_told_from_too_little_training(tmp_path, result, message):
    class Faulty(nn.Module):
        def __init__(self, task):
            super().__init__()
            self.action = nn.Parameter(torch.zeros(task.action_size))

        def forward(self, observation, state):
            return result(self.action.expand(len(observation), -1))

    with pytest.raises(ValueError, match=message):
        agents.train("Pilot-v0", tmp_path, settings=SHORT | {"policy": Faulty}, **SMALL)
