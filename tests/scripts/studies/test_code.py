import json
from dataclasses import replace
from pathlib import Path

import pytest

import agents
import solvers
from risgym_scripts.studies import code

MINE = """
import numpy as np
from helpers.shift import SHIFT
print("imported")

def make_draw(n):
    return lambda rng: (rng.normal(size=2) + 0j, rng.normal(size=(2, n)) + 1j * rng.normal(size=(2, n)))

draw = make_draw(4)

def solve(link):
    return SHIFT - np.angle(link.H[..., 0, :])

class Rule:
    def __init__(self, env):
        self.shape = env.action_space.shape

    def predict(self, observation, deterministic=True):
        return np.full(self.shape, 0.25 if deterministic else -0.5)
"""
STUDY = """
episodes = 8
methods = ["mine:solve", "mine:solve@observed", "mine:Rule"]
options = { channels = "mine:draw", csi_nmse_db = 0, episode_steps = 2 }
"""


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


@pytest.fixture
def own(sweep):
    write({"own/mine.py": MINE, "own/helpers/shift.py": "SHIFT = 0.0", "own/unused.py": ""})

    def run(study, *flags, **keywords):
        result = sweep(study, "--json", *flags, file="own/study.toml", **keywords)
        return result if keywords else json.loads(result.stdout)

    return run


@pytest.mark.slow
def test_a_users_parts_run_in_workers_and_an_edit_is_played_again(own):
    before = {row["method"]: row["se"] for row in own(STUDY, "--jobs", 1)["rows"]}
    import mine

    policies = {"mine:solve": solvers.SolverPolicy(mine.solve), "mine:Rule": mine.Rule}
    report = agents.evaluate(policies, episodes=8, bound=False, channels=mine.draw, csi_nmse_db=0, episode_steps=2)
    assert [before[name] for name in policies] == [report[name].se for name in policies]
    assert before["mine:solve@observed"] != before["mine:solve"]

    write({"own/unused.py": "EDITED = True"})
    assert all(cell["stored"] for cell in own(STUDY, "--dry-run")["cells"])
    write({"own/helpers/shift.py": "SHIFT = 1.0"})
    after = {row["method"]: row["se"] for row in own(STUDY, "--jobs", 1)["rows"]}
    assert after["mine:solve"] != before["mine:solve"]
    assert after["fp"] == before["fp"]


@pytest.mark.parametrize("module", ["own/rule.py", "rule.py"], ids=["beside the study", "in the current folder"])
def test_an_edit_concerns_only_the_cells_that_run_it(module, own):
    study = 'episodes = 2\nmethods = ["rule:solve"]\noptions = { n_antennas = 2, n_elements = 4 }'
    write({module: MINE})
    own(study)
    write({module: MINE + "EDITED = True"})
    assert [cell["stored"] for cell in own(study, "--dry-run")["cells"]] == [False, True, True]


def test_a_users_network_is_trained_keyed_and_imported_for_a_saved_run_only_when_named(own):
    network = "import agents\nclass Net(agents.SharedPolicy):\n    pass\n"
    write({"own/nets.py": network})
    head = "episodes = 4\noptions = { n_antennas = 2, n_elements = 4 }\n"
    study = head + 'train.net = { policy = "nets:Net", timesteps = 0, n_envs = 4, validation_episodes = 4 }'
    trained = own(study)["rows"][0]
    next(Path("out/runs").iterdir()).rename("own/saved")

    saved, named = head + 'methods = ["saved"]\n', 'policy_class = "nets:Net"'
    assert "policy_class" in own(saved, code=2).stderr
    assert "methods has none" in own(head + named, code=2).stderr
    assert own(saved + named)["rows"][0]["se"] == trained["se"]

    own(study)
    write({"own/nets.py": network + "EDITED = True"})
    missing = [c["cell"] for text in (study, saved + named) for c in own(text, "--dry-run")["cells"] if not c["stored"]]
    assert missing == [
        f"{cell}: sweep"
        for cell in (
            "train net, seed 0",
            "play net, seed 0",
            "play untrained net, seed 0",
            "play saved",
            "play untrained saved",
        )
    ]


def test_deterministic_reaches_the_policy_and_the_key(own):
    study = STUDY.replace('"mine:solve", "mine:solve@observed", ', "")
    found = [own(f"deterministic = {choice}\n{study}")["rows"][0] for choice in ("true", "false")]
    assert found[0]["se"] != found[1]["se"]
    assert [row["deterministic"] for row in found] == [True, False]


def test_imports_are_followed_without_running_anything(sweep):
    write(
        {
            "top.py": "import numpy, os, risgym, missing\nraise SystemExit\ndef late():\n    import pack.inner.leaf",
            "pack/__init__.py": "raise SystemExit",
            "pack/inner/leaf.py": "from . import near\nfrom ..far import NAME\nimport top",
            "pack/inner/near.py": "not python",
            "pack/far.py": "",
            "pack/unused.py": "",
        }
    )
    found = dict(code.Code.read(["top:late"], Path()).modules)
    assert list(found) == ["pack", "pack.far", "pack.inner", "pack.inner.leaf", "pack.inner.near", "top"]


def test_a_module_that_another_would_hide_or_that_is_missing_is_refused(own):
    write({"own/solvers.py": MINE})
    assert "rename your module" in own('methods = ["solvers:solve"]', code=2).stderr
    assert "No module named 'mien'" in own('methods = ["mien:solve"]', code=2).stderr


def test_a_worker_refuses_code_that_is_not_the_drivers(sweep):
    write({"lone.py": ""})
    here = code.Needs.here(Path(), dict(code.Code.read(["lone:f"], Path()).modules))
    Path("lone.py").rename("gone")
    with pytest.raises(ValueError, match="cannot find your module lone"):
        replace(here, files={}).check()
    Path("gone").rename("lone.py")
    here.check()
    with pytest.raises(ValueError, match="other source"):
        code.Needs(here.version, "edited", (), {}).check()


def test_a_worker_with_an_old_copy_runs_the_drivers(sweep):
    write({"pack/__init__.py": "", "pack/leaf.py": "VALUE = 'new'"})
    here = code.Needs.here(Path(), dict(code.Code.read(["pack.leaf:VALUE"], Path()).modules))
    write({"pack/leaf.py": "VALUE = 'old'"})
    here.check()
    from pack import leaf

    assert leaf.VALUE == "new"


def test_risgyms_own_digest_follows_its_solvers(monkeypatch, tmp_path):
    monkeypatch.setattr(solvers, "__path__", [str(tmp_path)])
    digests = []
    for text in ("STEP = 1\n", "STEP = 1\r\n", "STEP = 2\n"):
        (tmp_path / "methods").mkdir(exist_ok=True)
        (tmp_path / "methods/fp.py").write_bytes(text.encode())
        digests.append(code.own_source.__wrapped__())
    assert digests[0] == digests[1] != digests[2]
