"""What a release stored, and what its env ids played. The files in stored/ are never regenerated."""

import csv
import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy.io import loadmat

import agents
import risgym
import solvers
from risgym.files.storage import stored
from risgym_scripts.studies import cells

STORED = Path(__file__).parent / "stored"
SMALL = ("--set", "n_antennas=2", "--set", "n_elements=4")
WITHOUT_SEARCH = json.loads((STORED / "zero-forcing-episodes-0.4.0.json").read_text())
ROW_NAMES = ("name", "channels")
VARYING = {"seconds_per_decision", "seconds", "ms", "machine", "version"}


def assert_holds(new, old):
    """`new` has all that `old` has, with the same values. It may have more keys, and more named rows."""
    if isinstance(old, dict):
        assert old.keys() <= new.keys()
        for key in old.keys() - VARYING:
            if "gap" in key and old[key] is not None:  # a later bound may be tighter, and never looser
                assert np.all(np.array(new[key]) >= 0)
                assert np.all(np.array(new[key]) <= np.array(old[key]) + 2e-3)
            else:
                assert_holds(new[key], old[key])
    elif isinstance(old, list):
        if old and isinstance(old[0], dict) and (key := next((k for k in ROW_NAMES if k in old[0]), None)):
            new = [row for row in new if row[key] in [kept[key] for kept in old]]
        elif old and isinstance(old[0], str):  # it may have more notes too, and they use today's terms
            old = [text.replace("rival", "baseline").replace("on the true channel", "with perfect CSI") for text in old]
            new = [text for text in new if text in old]
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    else:
        assert new == pytest.approx(old, abs=2e-3)


def test_public_names_stay():
    released = {
        risgym: "Channels DiscreteElement Element Link MeasuredElement PracticalElement circuit_element draw_links "
        "fit_element load_channels load_element",
        solvers: "METHODS GreedyPolicy OraclePolicy PerturbPolicy RegretWrapper Solution solve upper_bound",
        agents: "Agent Report evaluate load make_vec_env pretrained record resume train",
    }
    released[risgym] += " MultiUserLink Task"
    released[solvers] += " AngularPolicy GPPolicy LMMSEPolicy MomentumPolicy SolverPolicy"
    released[agents] += " GroupBaseline SharedPolicy SharedSACPolicy SharedTD3Policy UnrolledPolicy spectral_efficiency"
    released[risgym] += " LabEnv OptionWarning Paths SimulatedRoom Site Twin fit_twin load_site"
    released[solvers] += " FingerprintPolicy Tuner Tuning tune"
    released[agents] += " DifferentiableEnv"
    released[risgym] += " ActiveSurface ConnectedSurface CoupledSurface Outcome StarSurface Surface System"
    released[agents] += " export"
    for package, names in released.items():
        assert all(getattr(package, name) and name in package.__all__ for name in names.split())


def played_episode(env_id, split, **options):
    env, rewards, done = gym.make(env_id, split=split, **options), [], False
    weights = np.cos(np.arange(len(env.reset(seed=1)[0])))
    while not done:
        action = np.sin(np.arange(env.action_space.shape[0]) * (len(rewards) + 1))
        observation, reward, *ends, _ = env.step((2 * action + 2).astype(int) if "Discrete" in env_id else action)
        rewards, done = [*rewards, reward], any(ends)
    next_episode = [env.reset()[0] @ weights, env.step(0 * action)[1]]
    return [len(rewards), rewards[0], sum(rewards), observation @ weights, *next_episode]


@pytest.mark.parametrize("split", ["train", "validation", "test"])
def test_an_ids_seeded_episode_never_changes(env_id, split):
    (pinned,) = [
        ids[env_id] for path in STORED.glob("episodes*.json") if env_id in (ids := json.loads(path.read_text()))
    ]
    played = played_episode(env_id, split)
    if env_id not in WITHOUT_SEARCH:
        assert played == pytest.approx(pinned[split], abs=2e-5)
        return
    # The env searches the precoder, so a reward may have risen, and the gradient moved with it. Nothing else has.
    rewards = [1, 2, 5]
    assert (np.take(played, rewards) >= np.take(pinned[split], rewards) - 2e-5).all()
    assert played_episode(env_id, split, precoder="rzf") == pytest.approx(WITHOUT_SEARCH[env_id][split], abs=2e-5)


@pytest.mark.parametrize("name", ["ppo", "sac", "td3", "unrolled", "memory", "gradient", "ddpg", "search", "descent"])
def test_a_stored_run_scores_as_it_did_and_resumes(name, tmp_path):
    shutil.copytree(STORED / "runs-1" / name, folder := tmp_path / "run")
    run, agent = json.loads((folder / "run.json").read_text()), agents.load(folder, checkpoint="latest")
    report = agents.evaluate({"old": agent}, run["env"], episodes=8, bound=False, split="validation", **run["options"])
    agents.resume(folder)
    with open(folder / "curve.csv") as file:
        curve = {row["step"]: float(row["se"]) for row in csv.DictReader(file)}
    assert list(curve) == ["0", "256", "512"]
    assert report["old"].se == pytest.approx(curve["256"], abs=1e-5)


def test_a_stored_dataset_still_teaches(tmp_path):
    data, settings = STORED / "demonstrations-1.npz", {"timesteps": 0, "cloning_steps": 200}
    agent = agents.train("Link-v0", tmp_path, demonstrations=data, settings=settings, n_antennas=2, n_elements=4)
    with np.load(data) as file:
        errors = agent.predict(file["observations"])[0] - file["actions"]
        assert np.abs(errors).mean() < 0.3 * np.abs(file["actions"]).mean()


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("report-1.json", ("evaluate", "ao", *SMALL, "--episodes", 4)),
        ("report-1-users.json", ("evaluate", "joint", "--env", "MultiUser-v0", *SMALL, "--episodes", 4)),
        ("fit-1.json", ("fit", STORED / "element.csv")),
        ("curve-1.json", ("train", *SMALL, "--timesteps", 0, "--out", "run")),
        ("bench-1.json", ("bench", "--quick", "--only", "bound")),
    ],
)
def test_results_keep_their_keys_and_meaning(name, command, cli):
    assert_holds(json.loads(cli(*command, "--json").stdout), stored.read_json(STORED / name, name.split("-")[0]))


def test_solutions_keep_their_names_and_meaning(cli):
    def read(path):
        if path.suffix == ".csv":
            with open(path) as file:
                rows = list(csv.DictReader(file))
            return {key: [float(row[key]) for row in rows] for key in rows[0] if key != "format"}
        arrays = loadmat(path) if path.suffix == ".mat" else stored.read_arrays(path, "solution")[1]
        return {key: value.tolist() for key, value in arrays.items() if "header" not in key and "__" not in key}

    for old in (STORED / f"solution-1.{suffix}" for suffix in ("npz", "mat", "csv")):
        cli("solve", STORED / "channels.npz", "--element", STORED / "element.csv", "--out", old.name)
        assert_holds(read(Path(old.name)), read(old))


def test_a_users_agent_keeps_a_name_that_a_later_release_gave_to_a_rival(cli, small_run):
    shutil.copytree(small_run, "momentum")
    report = json.loads(cli("evaluate", "momentum", "--episodes", 2, "--no-bound", "--json").stdout)
    rows = {row["name"]: row for row in report["rows"]}
    assert rows["momentum"]["se"] < rows["momentum (standard)"]["se"]
    Path("study.toml").write_text('methods = ["momentum", "gp", "rivals"]\n[train]\ngp = {}\nrivals = {}')
    cells = [cell["cell"] for cell in json.loads(cli("sweep", "study.toml", "--dry-run", "--json").stdout)["cells"]]
    assert {"train gp, seed 0: sweep", "play momentum: sweep", "play gp, seed 0: sweep"} <= set(cells)


def test_a_stored_study_is_read_whole(cli, monkeypatch):
    shutil.copytree(STORED / "study-1", "study")
    monkeypatch.setattr(cells.risgym, "__version__", "0.1.0")
    result = cli("sweep", STORED / "study-1.toml", "--out", "study", "--jobs", 1, "--json")
    assert "4 stored, 0 to do" in result.stderr
    assert_holds(json.loads(result.stdout), stored.read_json(STORED / "study-1/results.json", "study"))
