import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import onnx
import onnxruntime
import pytest
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import agents
import solvers
from agents.exporting.modules import _Stateless
from risgym.files.storage.stored import check_header

pytestmark = pytest.mark.skipif(torch.__version__ < "2.9", reason="exporting needs torch 2.9")
SMALL = {"n_antennas": 2, "n_elements": 4, "episode_steps": 3}


class Counting(torch.nn.Module):
    def __init__(self, task):
        super().__init__()
        self.cell = torch.nn.GRUCell(task.observation_size, task.action_size)

    def forward(self, observation, state):
        state = self.cell(observation, torch.ones_like(observation[:, :4]) if state is None else state)
        return state, state


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ({"policy": "shared"}, {"ris": "star"}),
        ({"policy": "shared"}, {"bits": 2, "action": "discrete"}),
        ({"policy": "shared", "algorithm": "td3"}, {"element": "circuit"}),
        ({"policy": "mlp", "algorithm": "sac"}, {"observation": "csi"}),
        ({"algorithm": "dqn"}, {"action": "codebook", "codebook": "dft", "observation": "feedback"}),
        ({"policy": Counting, "algorithm": "episodic"}, {"observation": "pilots"}),
    ],
)
@pytest.mark.slow
def test_the_file_earns_the_agents_rewards_at_any_batch_size(settings, options, tmp_path):
    settings = settings | {"timesteps": 64, "n_envs": 8, "validation_episodes": 2}
    agent = agents.train("Link-v0", tmp_path / "run", settings=settings, **SMALL | options)
    agents.export(agent, tmp_path / "agent.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "agent.onnx")
    assert b"modules.py" not in (tmp_path / "agent.onnx").read_bytes()
    about = json.loads(session.get_modelmeta().custom_metadata_map["risgym"])
    for size in (1, 5):
        ours, theirs = (gym.make_vec("risgym/Link-v0", size, **SMALL | options) for _ in range(2))
        seen, shown, own, state = ours.reset(seed=3)[0], theirs.reset(seed=3)[0], None, [np.zeros((size, 4), "f")]
        for step in range(3):
            starts, names = np.full(size, step == 0), [part.name for part in session.get_inputs()]
            action, *state = session.run(None, dict(zip(names, [shown, starts, *state], strict=False)))
            expected, own = agent.predict(seen, own, starts)
            (seen, reward, *_), (shown, paid, *_) = ours.step(expected), theirs.step(action)
            assert paid == pytest.approx(reward, abs=1e-3)
    assert (about["format"], about["version"], about["observation"]["size"]) == ("risgym-export", 1, seen.shape[1])


def played(path, agent, env, view=np.asarray):
    """How far the file's actions are from those of `predict`, in two episodes of `env`, as one flat array."""
    session = onnxruntime.InferenceSession(path)
    names = [part.name for part in session.get_inputs()]
    state = [np.zeros((env.num_envs, *part.shape[1:]), "f") for part in session.get_inputs()[2:]]
    differences, own = [], None
    for seed in (3, 4):
        observation, _ = env.reset(seed=seed)
        for step in range(env.unwrapped.task.episode_steps):
            starts = np.full(env.num_envs, step == 0)
            action, *state = session.run(None, dict(zip(names, [observation, starts, *state], strict=False)))
            expected, own = agent.predict(view(observation), own, starts, deterministic=True)
            differences.append(np.abs(action - expected))
            observation, *_ = env.step(expected)
    return np.ravel(differences)


@pytest.mark.parametrize(
    "name", ["MultiUser", "NoisyCSI", "Energy", "Secrecy", "STAR", "Active", "MIMO", "Wideband", "Flight", "Traffic"]
)
@pytest.mark.slow
def test_a_shipped_agent_with_a_state_acts_the_same_over_whole_episodes(name, tmp_path):
    agent = agents.pretrained(f"{name}-v0")
    agents.export(agent, tmp_path / "agent.onnx")
    differences = played(tmp_path / "agent.onnx", agent, gym.make_vec(f"risgym/{name}-v0", 5))
    assert np.mean(differences > 1e-4) < 2e-3  # rounding can pick the next row of the table of phases
    model = onnx.load(tmp_path / "agent.onnx")
    assert model.ir_version <= 8
    assert model.opset_import[0].version <= 18


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        (sb3.PPO, {"bits": 2, "action": "discrete"}),
        (sb3.SAC, {"utility": lambda outcome: outcome.rates.sum(-1)}),
        (sb3.TD3, {"ris": "star"}),
        (sb3.DDPG, {"element": "circuit"}),
        (sb3.DQN, {"action": "codebook", "codebook": "dft"}),
    ],
)
@pytest.mark.slow
def test_an_sb3_model_is_exported_with_its_normaliser(algorithm, options, tmp_path):
    single = DummyVecEnv([lambda: gym.make("risgym/Link-v0", **SMALL | options)])
    normaliser = VecNormalize(single, clip_obs=1.5, epsilon=0.01)
    small = {"n_steps": 32, "batch_size": 32} if algorithm is sb3.PPO else {"buffer_size": 64, "learning_starts": 24}
    model = algorithm("MlpPolicy", normaliser, policy_kwargs={"net_arch": [16]}, seed=0, **small).learn(32)
    agents.export(model, tmp_path / "model.onnx")
    env = gym.make_vec("risgym/Link-v0", 5, **SMALL | options)
    assert played(tmp_path / "model.onnx", model, env, normaliser.normalize_obs).max() < 1e-5
    assert played(tmp_path / "model.onnx", model, env).max() > 1e-2
    assert onnx.load(tmp_path / "model.onnx").ir_version <= 8
    model.learn(32)  # tracing has left nothing behind in it


@pytest.mark.slow
def test_a_loaded_sb3_model_is_exported_unless_its_wrappers_are_lost_or_unknown(tmp_path):
    def model_on(env):
        return sb3.PPO("MlpPolicy", env, n_steps=16, batch_size=16, n_epochs=1, seed=0).learn(16)

    def new_env():
        return agents.make_vec_env("Link-v0", 4, **SMALL)

    model_on(new_env()).save(tmp_path / "plain")
    agents.export(loaded := sb3.PPO.load(tmp_path / "plain"), tmp_path / "plain.onnx")
    assert played(tmp_path / "plain.onnx", loaded, gym.make_vec("risgym/Link-v0", 2, **SMALL)).max() < 1e-5
    model_on(VecNormalize(new_env())).save(tmp_path / "normalised")
    with pytest.raises(ValueError, match="now has no VecNormalize"):
        agents.export(sb3.PPO.load(tmp_path / "normalised"), tmp_path / "model.onnx")
    with pytest.raises(ValueError, match="not VecFrameStack"):
        agents.export(model_on(VecFrameStack(new_env(), 2)), tmp_path / "model.onnx")


def test_what_cannot_be_exported_is_refused_by_name(tmp_path):
    for env_id in ("OneShot-v0", "Pilot-v0", "Site-v0"):
        with pytest.raises(ValueError, match=r"complex numbers.*train with policy 'shared' or 'mlp'"):
            agents.export(agents.pretrained(env_id), tmp_path / "agent.onnx")
    with pytest.raises(ValueError, match="or a Stable-Baselines3 model, got Linear"):
        agents.export(torch.nn.Linear(1, 1), tmp_path / "agent.onnx")


@pytest.mark.slow
def test_a_file_that_is_wrong_in_one_element_is_not_kept(tmp_path, monkeypatch):
    right = _Stateless.forward
    error = 0.002 * (torch.arange(36) == 0)
    monkeypatch.setattr(_Stateless, "forward", lambda *arguments: (right(*arguments)[0] + error, None))
    with pytest.raises(ValueError, match="differ from the agent's"):
        agents.export(agents.pretrained("Link-v0"), tmp_path / "agent.onnx")
    assert not (tmp_path / "agent.onnx").exists()


def test_a_stored_export_earns_what_its_agent_does():
    session, env = (
        onnxruntime.InferenceSession(Path(__file__).parents[1] / "stored/export-1.onnx"),
        gym.make_vec("risgym/Link-v0", 16),
    )
    check_header(json.loads(session.get_modelmeta().custom_metadata_map["risgym"]), "export")
    observation, _ = env.reset(seed=0)
    for _ in range(7):
        observation, reward, *_ = env.step(session.run(None, {"observation": observation})[0])
    assert reward.mean() > solvers.solve(env.unwrapped.link, "fp").se.mean() - 0.02
