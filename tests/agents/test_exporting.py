import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import onnxruntime
import pytest
import torch

import agents
import solvers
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
    assert b"exporting.py" not in (tmp_path / "agent.onnx").read_bytes()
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


def test_what_cannot_be_exported_is_refused_and_leaves_no_file(cli, tmp_path, monkeypatch):
    for env_id in ("OneShot-v0", "Pilot-v0", "STAR-v0"):
        with pytest.raises(ValueError, match=r"complex numbers.*train with policy 'shared' or 'mlp'"):
            agents.export(agents.pretrained(env_id), tmp_path / "agent.onnx")
    monkeypatch.setattr("agents.exporting._Stateless.forward", lambda self, observation: observation[:, :36])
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
