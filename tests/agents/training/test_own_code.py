"""A user's channel function, teacher and policy class. A run names them, and only the user has them imported."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

import agents
import risgym
from risgym.files.storage import stored

MODULE = """
from pathlib import Path
import numpy as np
from stable_baselines3.common.policies import ActorCriticPolicy
import agents

Path("imported").touch()

def draw(rng):
    return rng.normal(size=2) + 0j, rng.normal(size=(2, 4)) + 1j * rng.normal(size=(2, 4))

def other(rng):
    return draw(rng)[0], 2 * draw(rng)[1]

def teacher(link):
    return np.full((*link.shape, link.n_elements), link.element.peak_phase + np.pi / 4)

class Small(ActorCriticPolicy):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, net_arch=[5], log_std_init=-1, **kwargs)

class Wide(agents.SharedPolicy):
    def __init__(self, *args, width=7, **kwargs):
        super().__init__(*args, width=width, **kwargs)
"""
OWN = ("--channels", "own_parts:draw", "--policy", "own_parts:Small")


@pytest.fixture
def forget(cli, monkeypatch):
    """Write the module, and give a function that makes it as if it had never been imported."""

    def forget():
        sys.modules.pop("own_parts", None)
        Path("imported").unlink(missing_ok=True)

    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("own_parts.py").write_text(MODULE)
    yield forget
    forget()


def edit(change):
    change(content := json.loads(Path("run/run.json").read_text()))
    Path("run/run.json").write_text(json.dumps(content))


def test_a_run_imports_its_code_only_when_that_is_named_again(cli, forget, tiny):
    flags = [f"--setting={key}={value}" for key, value in tiny.items()]
    assert "--policy own_parts:Small --channels own_parts:draw" in cli("train", "--out", "run", *OWN, *flags).stderr
    assert json.loads(Path("run/run.json").read_text())["options"]["channels"] == {"function": "own_parts:draw"}
    edit(lambda run: run["settings"].update(timesteps=768))
    forget()
    for command in (("train", "--out", "run", "--resume"), ("evaluate", "run")):
        assert "name it again" in cli(*command, code=2).stderr
    with pytest.raises(ValueError, match="own_parts:Small"):
        agents.load("run")
    assert not Path("imported").exists()
    resume = ("train", "--out", "run", "--resume", "--json")
    assert "no longer draws" in cli(*resume, *OWN[2:], "--channels", "own_parts:other", code=2).stderr
    assert "another policy" in cli(*resume, *OWN[:2], "--policy", "own_parts:Wide", code=2).stderr
    assert json.loads(cli(*resume, *OWN).stdout)["curve"][-1]["step"] == 768
    assert agents.load("run", policy="own_parts:Small").policy.net_arch == [5]


@pytest.mark.parametrize("recorded", ["own_parts:draw", {"function": "own_parts:draw"}, {"path": "own_parts:draw"}])
def test_no_spelling_in_a_run_gets_a_function_imported(recorded, cli, forget, tiny):
    agents.train("Link-v0", "run", settings=tiny | {"timesteps": 0}, channels="own_parts:draw")
    edit(lambda run: run["options"].update(channels=recorded))
    forget()
    assert agents.load("run").predict(np.zeros(24))[0].shape == (4,)
    resume = ("train", "--out", "run", "--resume")
    for command in (resume, (*resume, "--set", "snr_db=-10"), ("evaluate", "run")):
        cli(*command, code=2)
    assert not Path("imported").exists()


def test_what_a_policy_class_chooses_for_itself_stands(forget, tiny, caplog):
    settings = tiny | {"policy": "own_parts:Wide", "width": 9, "log_std_init": -3, "timesteps": 0}
    policy = agents.train("Link-v0", "run", settings=settings, n_antennas=2, n_elements=4).policy
    assert (policy.actor.first.out_features, policy.log_std.item()) == (7, -3)
    assert "setting width here" in caplog.text
    assert agents.evaluate({"bigger": agents.load("run", policy=type(policy))}, episodes=2, bound=False)["bigger"].se
    with pytest.raises(ValueError, match="cannot be trained by sac"):
        agents.train("Link-v0", "other", settings={"policy": type(policy), "algorithm": "sac"})


def test_a_users_solver_teaches(cli, forget):
    cli("record", "--out", "data.npz", "--episodes", 3, "--solver", "own_parts:teacher", *OWN[:2])
    details, arrays = stored.read_arrays(Path("data.npz"), "demonstrations")
    assert details["solver"] == "own_parts:teacher"
    np.testing.assert_allclose(arrays["actions"], np.full((24, 4), 0.25), atol=1e-6)


def test_channels_made_in_python_are_given_again_to_resume(tmp_path, tiny, gaussian):
    channels = risgym.Channels(gaussian(0, 30, 2), gaussian(1, 30, 2, 4))
    agents.train("Link-v0", tmp_path, settings=tiny | {"timesteps": 0}, channels=channels, split="all")
    with pytest.raises(ValueError, match="give them again"):
        agents.resume(tmp_path)
    assert agents.resume(tmp_path, channels=channels).run.channel_digest == channels.digest
