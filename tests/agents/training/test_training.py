import csv
import json
import shutil

import gymnasium as gym
import numpy as np
import pytest

import agents

SMALL = {"n_antennas": 2, "n_elements": 4}


def weights(folder, name="latest"):
    with np.load(folder / f"{name}.npz") as file:
        return np.concatenate([file[key].ravel() for key in sorted(file) if key != "header"])


def curve(folder):
    with open(folder / "curve.csv") as file:
        return list(csv.DictReader(file))


def test_ppo_really_learns(tmp_path, element_file):
    options = {"n_antennas": 4, "n_elements": 8, "element": element_file}
    settings = {"timesteps": 49_152, "n_envs": 64, "batch_size": 256, "validation_episodes": 32}
    agent = agents.train("Link-v0", tmp_path / "run", settings=settings, **options)
    assert abs(float(curve(tmp_path / "run")[0]["final_score"])) < 0.1
    assert agents.evaluate({"ppo": agent}, episodes=200, bound=False, **options)["ppo"].final_score > 0.85


def test_every_id_trains_and_loads(env_id, tmp_path, tiny):
    trained = agents.train(env_id, tmp_path, settings=tiny, **SMALL)
    env = gym.make(env_id, **SMALL)
    observation, _ = env.reset(seed=0)
    action, _ = agents.load(tmp_path, env).predict(observation)
    assert env.action_space.contains(action)
    np.testing.assert_array_equal(action, trained.predict(observation)[0])
    assert [row["step"] for row in curve(tmp_path)] == ["0", "256", "512"]


@pytest.mark.parametrize(
    ("algorithm", "policy"), [("sac", "shared"), ("ppo", "mlp"), ("sac", "mlp"), ("td3", "mlp"), ("ppo", "shared")]
)
def test_a_seed_decides_the_run_and_the_stored_agent_is_the_validated_one(algorithm, policy, tmp_path, tiny):
    settings = tiny | {"algorithm": algorithm, "policy": policy, "width": 8}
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


@pytest.mark.parametrize("algorithm", ["sac", "td3"])
def test_off_policy_runs_resume(algorithm, tmp_path, tiny):
    interrupted(tmp_path, tiny | {"algorithm": algorithm})
    agents.resume(tmp_path)
    assert [row["step"] for row in curve(tmp_path)] == ["0", "256", "512"]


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
