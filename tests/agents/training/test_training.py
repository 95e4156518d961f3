import csv
import json
import os
import shutil

import gymnasium as gym
import numpy as np
import pytest

import agents
from agents.algorithms.choosing import choose_settings
from agents.algorithms.registry import ALGORITHMS
from agents.policies.centring import Centring
from risgym.envs.scenario import Scenario

SMALL = {"n_antennas": 2, "n_elements": 4}


def weights(folder, name="latest"):
    with np.load(folder / f"{name}.npz") as file:
        return np.concatenate([file[key].ravel() for key in sorted(file) if key != "header"])


def curve(folder):
    with open(folder / "curve.csv") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_ppo_really_learns(tmp_path, element_file):
    options = {"n_antennas": 4, "n_elements": 8, "element": element_file}
    settings = {"timesteps": 49_152, "n_envs": 64, "batch_size": 256, "validation_episodes": 32}
    agent = agents.train("Link-v0", tmp_path / "run", settings=settings, **options)
    assert abs(float(curve(tmp_path / "run")[0]["final_score"])) < 0.1
    assert agents.evaluate({"ppo": agent}, episodes=200, bound=False, **options)["ppo"].final_score > 0.85


@pytest.mark.slow
def test_every_id_trains_and_loads(env_id, tmp_path, tiny):
    trained = agents.train(env_id, tmp_path, settings=tiny, **SMALL)
    env = gym.make(env_id, **SMALL)
    observation, _ = env.reset(seed=0)
    action, _ = agents.load(tmp_path, env).predict(observation)
    assert env.action_space.contains(action)
    np.testing.assert_array_equal(action, trained.predict(observation)[0])
    assert [row["step"] for row in curve(tmp_path)] == ["0", "256", "512"]


@pytest.mark.parametrize(
    ("algorithm", "policy"), [(name, policy) for name in ("ppo", "sac", "td3", "ddpg") for policy in ("shared", "mlp")]
)
@pytest.mark.slow
def test_a_seed_decides_the_run_and_the_stored_agent_is_the_validated_one(algorithm, policy, tmp_path, tiny):
    settings = tiny | {"algorithm": algorithm, "policy": policy, "width": 8, "critic_warmup": 1}
    settings |= {"policy_delay": 1} if policy == "shared" else {}
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        agents.train("Link-v0", tmp_path / name, seed=seed, settings=settings, **SMALL)
    np.testing.assert_array_equal(weights(tmp_path / "a"), weights(tmp_path / "b"))
    assert not np.array_equal(weights(tmp_path / "a"), weights(tmp_path / "c"))
    stored = {name: agents.load(tmp_path / "a", checkpoint=name) for name in ("best", "latest")}
    report = agents.evaluate(stored, episodes=8, bound=False, split="validation", **SMALL)
    logged = [float(row["se"]) for row in curve(tmp_path / "a")]
    assert (report["best"].se, report["latest"].se) == pytest.approx((max(logged), logged[-1]))
    assert logged[0] != logged[-1]


def interrupted(folder, settings, env_id="Link-v0"):
    def stop(label, done, total):
        if done > 300:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        agents.train(env_id, folder, settings=settings, progress=stop, **SMALL)
    assert curve(folder)[-1]["step"] == "256"


@pytest.mark.parametrize(("env_id", "policy"), [("Link-v0", "shared"), ("Link-v0", "mlp"), ("OneShot-v0", "unrolled")])
def test_a_resumed_ppo_run_equals_an_unbroken_one(env_id, policy, tmp_path, tiny):
    agents.train(env_id, tmp_path / "whole", settings=tiny | {"policy": policy}, **SMALL)
    interrupted(tmp_path / "cut", tiny | {"policy": policy}, env_id)
    agents.resume(tmp_path / "cut")
    np.testing.assert_array_equal(weights(tmp_path / "cut"), weights(tmp_path / "whole"))


KILLED = """
import json, os, signal, sys
import agents
from agents.algorithms.registry import ALGORITHMS

def kill(label, done, total):
    if done > 300:
        os.kill(os.getpid(), signal.SIGKILL)

import torch._dynamo  # which each child's optimiser would load anew
agents.train
for algorithm in ALGORITHMS:
    if not os.fork():
        settings = json.loads(sys.argv[1]) | {"algorithm": algorithm}
        book = {"action": "codebook", "codebook": "dft"} if algorithm == "dqn" else {}
        agents.train("Link-v0", algorithm, settings=settings, progress=kill, n_antennas=2, n_elements=4, **book)
    assert os.waitstatus_to_exitcode(os.wait()[1]) == -signal.SIGKILL
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and SIGKILL")
@pytest.mark.slow
def test_every_algorithm_resumes_after_a_kill_and_does_so_repeatably(tmp_path, tiny, processes):
    killer = processes.start("-c", KILLED, json.dumps(tiny | {"critic_warmup": 1}))
    assert killer.wait() == 0, killer.stderr.read()
    for algorithm in ALGORITHMS:
        folder, twin = tmp_path / algorithm, shutil.copytree(tmp_path / algorithm, tmp_path / f"{algorithm}-twin")
        before = weights(folder)
        assert curve(folder)[-1]["step"] == "256"
        agents.resume(folder), agents.resume(twin)
        assert [row["step"] for row in curve(folder)] == ["0", "256", "512"]
        np.testing.assert_array_equal(weights(folder), weights(twin))
        assert not np.array_equal(weights(folder), before)


@pytest.mark.slow
def test_ddpg_learns_without_first_falling_into_the_dip(tmp_path):
    settings = {"algorithm": "ddpg", "timesteps": 16_384, "checkpoint_steps": 4096, "validation_episodes": 32}
    agents.train("Link-v0", tmp_path, settings=settings | {"batch_size": 64, "n_envs": 32}, n_antennas=4, n_elements=8)
    scores = [float(row["final_score"]) for row in curve(tmp_path)]
    assert min(scores) > -0.1
    assert scores[-1] > 0.8


@pytest.mark.parametrize(
    ("env_id", "settings", "options"),
    [
        ("MultiUser-v0", {"policy": "unrolled"}, {"observation": "csi", "episode_steps": 1}),
        ("MultiUser-v0", {"algorithm": "ddpg"}, {"precoder": "agent", "element": "circuit"}),
        ("Link-v0", {"policy": "shared"}, {"phase_error": {"uniform": 0.3}, "bits": 2}),
        ("Pilot-v0", {"policy": "mlp"}, {"n_users": 2, "episode_steps": 4}),
    ],
)
@pytest.mark.slow
def test_new_options_clone_and_train(env_id, settings, options, tmp_path, tiny):
    settings, options = tiny | {"algorithm": "ppo", "cloning_steps": 3} | settings, options | SMALL
    agent = agents.train(env_id, tmp_path, settings=settings, demonstrations=4, **options)
    row = agents.evaluate({"mine": agent}, env_id, episodes=8, bound=False, split="validation", **options)["mine"]
    best = max(curve(tmp_path), key=lambda row: float(row["se"]))
    assert (row.se, row.score) == pytest.approx((float(best["se"]), float(best["score"])))


def test_centring_moves_the_phases_and_leaves_the_precoder():
    scenario = Scenario.from_id("MultiUser-v0", SMALL | {"precoder": "agent", "element": "circuit"})
    env, action = agents.make_vec_env("MultiUser-v0", **scenario.to_options()), np.linspace(-0.1, 0.1, 4 + 16)[None]
    env.reset()
    translated = Centring(scenario).to_env(action)
    wanted = scenario.element.nearest(scenario.element.peak_phase + np.pi * action[0, :4])
    np.testing.assert_allclose(env.step(translated)[3][0]["phases"], wanted, atol=1e-6)
    np.testing.assert_array_equal(translated[:, 4:], action[:, 4:])


@pytest.mark.parametrize(
    ("env_id", "settings", "unused"),
    [
        ("Link-v0", {"algorithm": "ppo", "rounds": 3, "buffer_size": 9, "width": 8}, ["rounds, buffer_size"]),
        ("Link-v0", {"algorithm": "td3", "ent_coef": 0.1, "policy_delay": 3}, ["ent_coef"]),
        ("Link-v0", {"algorithm": "sac", "policy": "mlp", "log_std_init": 0}, ["log_std_init"]),
        ("Discrete-v0", {"algorithm": "ppo", "log_std_init": 0}, ["log_std_init"]),
        ("OneShot-v0", {"algorithm": "ppo", "rounds": 3, "log_std_init": 0}, []),
    ],
)
def test_a_setting_that_has_no_effect_is_named(env_id, settings, unused, caplog):
    choose_settings(Scenario.from_id(env_id), settings)
    assert [record.args[-1] for record in caplog.records] == unused


def test_numpy_values_and_a_leftover_lock_are_no_obstacle(tmp_path, tiny):
    (tmp_path / ".lock").touch()
    options = {"tx_power_dbm": np.int64(0), "noise_power_dbm": 10, "direct_link": np.True_, "element": None} | SMALL
    for seed in np.arange(2):
        settings = tiny | {"n_envs": np.int32(6), "stochastic": np.False_}
        agents.train("Link-v0", tmp_path, seed=seed, settings=settings, overwrite=bool(seed), alpha_min=0.5, **options)
    assert agents.resume(tmp_path).run.scenario.snr_db == -10


def test_an_overwritten_run_stays_until_its_replacement_has_finished(small_run, tmp_path, tiny, caplog):
    def stop(label, done, total):
        if done > 300:
            raise KeyboardInterrupt

    shutil.copytree(small_run, folder := tmp_path / "run")
    (folder / "notes.txt").write_text("mine")
    (folder / "curve.png").touch()
    with pytest.raises(KeyboardInterrupt):
        agents.train("Link-v0", folder, seed=1, settings=tiny, overwrite=True, progress=stop, **SMALL)
    np.testing.assert_array_equal(weights(folder), weights(small_run))
    assert agents.load(folder).run.settings.seed == 0
    assert "has not finished" in caplog.text
    assert agents.resume(folder).run.settings.seed == 1
    agents.train("Link-v0", tmp_path / "whole", seed=1, settings=tiny, **SMALL)
    np.testing.assert_array_equal(weights(folder), weights(tmp_path / "whole"))
    assert {path.name for path in folder.iterdir()} == {"notes.txt", *os.listdir(tmp_path / "whole")}


def test_a_run_is_not_overwritten_unasked(small_run, tmp_path, tiny):
    shutil.copytree(small_run, folder := tmp_path / "run")
    with pytest.raises((ValueError, FileExistsError), match="overwrite"):
        agents.train("Link-v0", folder, seed=1, settings=tiny, **SMALL)
    with pytest.raises(ValueError, match="width"):
        agents.train("Link-v0", folder, settings=tiny | {"width": 0}, overwrite=True, **SMALL)
    np.testing.assert_array_equal(weights(folder), weights(small_run))
    agents.train("Link-v0", folder, seed=1, settings=tiny, overwrite=True, **SMALL)
    assert json.loads((folder / "run.json").read_text())["settings"]["seed"] == 1


@pytest.mark.parametrize(
    ("env_id", "settings", "options", "message"),
    [
        ("Link-v0", {"learning_rat": 1}, {}, "learning_rate"),
        ("Discrete-v0", {"algorithm": "sac"}, {}, "continuous"),
        ("OneShot-v0", {"policy": "shared"}, {}, "unrolled"),
        ("Link-v0", {"paired": True, "discount": 0.9}, {}, "paired"),
        ("Link-v0", {"n_steps": 100_000}, {}, "limit"),
        ("OneShot-v0", {"policy": "mlp"}, {"n_elements": 8192}, "width"),
        ("MultiUser-v0", {"policy": "shared"}, {"precoder": "agent"}, "phases only.*'mlp'"),
        ("Pilot-v0", {"policy": "shared"}, {}, "not pilots"),
        ("Link-v0", {"policy": dict}, {}, "subclass"),
        ("Link-v0", {}, {"split": "test"}, "leak"),
    ],
)
def test_bad_requests_are_refused_before_anything_is_written(env_id, settings, options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        agents.train(env_id, tmp_path / "run", settings=settings, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("env_id", "algorithm", "element"),
    [("Link-v0", "ppo", "circuit"), ("Link-v0", "sac", "practical"), ("Discrete-v0", "ppo", "practical")],
)
@pytest.mark.slow
def test_cloning_alone_goes_most_of_the_way(env_id, algorithm, element, tmp_path):
    options, settings = {"n_antennas": 4, "n_elements": 8, "element": element}, {"timesteps": 0, "cloning_steps": 400}
    agents.record(env_id, data := tmp_path / "oracle.npz", episodes=200, **options)
    agents.train(env_id, tmp_path / "run", settings=settings | {"algorithm": algorithm}, demonstrations=data, **options)
    assert float(curve(tmp_path / "run")[0]["final_score"]) > 0.8
    with pytest.raises(ValueError, match="n_elements=8"):
        agents.train(env_id, tmp_path / "other", demonstrations=data)


def test_a_run_opens_without_its_files_and_is_scored_on_other_channels(channel_file, element_file, tmp_path, tiny):
    agents.train("Link-v0", run := tmp_path / "run", settings=tiny, channels=channel_file, element=element_file)
    element_file.unlink()
    assert agents.evaluate({"mine": run}, channels=channel_file, bound=False).episodes == 3
    for leak in ({"split": "all"}, {"split": "train"}, {"split_seed": 1}):
        with pytest.raises(ValueError, match="trained on some of these"):
            agents.evaluate({"mine": run}, channels=channel_file, **leak)
    channel_file.unlink()
    assert agents.load(run).predict(np.zeros(30))[0].shape == (5,)


def test_tensorboard_gets_the_curve(tmp_path, tiny):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    agents.train("Link-v0", tmp_path, settings=tiny, tensorboard=True, **SMALL)
    events = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("validation/se")
    logged = {int(row["step"]): float(row["se"]) for row in curve(tmp_path)}
    assert {event.step: event.value for event in events} == pytest.approx(logged)
