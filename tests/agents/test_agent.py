import csv
import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch

import agents
import risgym
from agents.algorithms.registry import learner_of
from agents.scoring.episodes import play
from agents.scoring.evaluation import held_out
from agents.scoring.report import score


@pytest.mark.parametrize("env_id", [f"risgym/{name}-v0" for name in ("Link", "OneShot", "Discrete", "Mobile")])
def test_without_a_grid_layer_relabelling_the_elements_only_relabels_the_actions(env_id):
    link, order, actions = risgym.draw_links(1, seed=0), np.random.default_rng(0).permutation(36), []
    options = {"csi_nmse_db": None, "speed_mps": 0, "split": "all"}
    for H in (link.H, link.H[..., order]):
        env = gym.make(env_id, channels=risgym.Channels(link.h_d, H), **options)
        observation, _ = env.reset(seed=0)
        if "OneShot" not in env_id:
            env.action_space.seed(0)
            first = env.action_space.sample()
            observation = env.step(first[order] if actions else first)[0]
        actions.append(agents.pretrained(env_id, env).policy.predict(observation, deterministic=True)[0])
    assert np.ptp(actions[0]) > 0.05
    np.testing.assert_allclose(actions[1], actions[0][order], atol=1e-3)


def untrained(agent):
    """The same network with its first weights. A memory then follows a plain rule, which alone scores up to 0.99."""
    torch.manual_seed(0)
    fresh = learner_of(agent.run.settings).build_policy(agent.run.settings, agent._binding.task)
    first = {name: weight.detach() for name, weight in fresh.named_parameters()}  # a prior in its buffers stays
    return type(agent)(agent.run, agent._tensors | {f"policy/{k}": v.numpy() for k, v in first.items()}, agent._binding)


@pytest.mark.slow
def test_the_shipped_agents_do_well_and_better_than_untrained(env_id):
    scenario = held_out(env_id, {"episode_steps": 8} if "Mobile" in env_id else {})
    solver = {"one user": "ao", "several users": "joint"}.get(scenario.kind, "best")
    agent = agents.pretrained(env_id, scenario.task)
    before = play(untrained(agent), scenario, 60, 0)
    played = [play(agent, scenario, 60, 0)]
    lead = played[0].value - before.value
    assert lead.mean() > 3 * lead.std() / np.sqrt(len(lead))
    if scenario.dynamics:  # `plan` would take long, and only the mean over an episode counts
        assert played[0].value.mean() > play("chase", scenario, 60, 0).value.mean()
        return
    played += [play(policy, scenario, 60, 0) for policy in ("peak", solver)]
    floors = {"Feedback": 0.9, "Pilot": 0.55, "Tracking": 0.6, "MultiUser": 0.92, "Site": 0.45}
    floors |= dict.fromkeys(("Energy", "Secrecy", "STAR", "Active"), 0.9)
    assert score(*(episodes.final_value.mean() for episodes in played)) > floors.get(env_id[7:-3], 0.95)


@pytest.mark.parametrize("env_id", ["Link-v0", "OneShot-v0"])
@pytest.mark.parametrize(("m", "n", "snr_db"), [(4, 16, -3), (16, 256, -27)])
def test_an_agent_serves_another_size(env_id, m, n, snr_db):
    size = {"n_antennas": m, "n_elements": n, "snr_db": snr_db}
    assert agents.evaluate(["pretrained"], env_id, episodes=20, bound=False, **size)["pretrained"].final_score > 0.95


@pytest.mark.parametrize("env_id", ["Link-v0", "OneShot-v0"])
def test_an_agent_serves_an_arc_whose_box_is_not_centred_on_the_peak(env_id, element_file):
    assert (
        agents.evaluate(["pretrained"], env_id, episodes=20, bound=False, element=element_file)["pretrained"].score
        > 0.9
    )


def test_an_env_that_does_not_fit_is_named(small_run):
    with pytest.raises(ValueError, match="observation='features', and this env has observation='csi'"):
        agents.load(small_run, gym.make("risgym/OneShot-v0"))
    with pytest.raises(ValueError, match=r"shape \(24,\)"):
        agents.load(small_run).predict(np.zeros(216))


def edit(change):
    def damage(folder):
        content = json.loads((folder / "run.json").read_text())
        change(content)
        (folder / "run.json").write_text(json.dumps(content))

    return damage


def cut(name):
    return lambda folder: (folder / name).write_bytes((folder / name).read_bytes()[:200])


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def pickled(folder):
    with np.load(folder / "best.npz") as file:
        arrays = dict(file)
    np.savez(folder / "best.npz", **arrays, extra=np.array([Trap(folder / "ran")]))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (edit(lambda run: run.update(version=2)), "newer"),
        (edit(lambda run: run.pop("settings")), "damaged"),
        (edit(lambda run: run["settings"].update(width=5)), "do not fit"),
        (edit(lambda run: run["settings"].update(policy="os.system")), "policy"),
        (cut("run.json"), "cut off"),
        (cut("best.npz"), "cut off"),
        (lambda folder: (folder / "best.npz").unlink(), "best.npz"),
        (lambda folder: (folder / "run.json").unlink(), "not a risgym run"),
        (pickled, "pickle"),
    ],
)
def test_a_damaged_run_gives_a_clear_error_and_runs_no_code(damage, message, small_run, tmp_path):
    damage(shutil.copytree(small_run, folder := tmp_path / "run"))
    with pytest.raises(ValueError, match=message):
        agents.load(folder)
    assert not (folder / "ran").exists()


def test_the_manuals_score_for_an_agent_holds():
    with open(Path(__file__).parents[2] / "docs/results/pretrained.csv", encoding="utf-8") as file:
        scores = {row["method"]: row["score"] for row in csv.DictReader(file) if row["experiment"] == "Link"}
    untrained, trained = scores["untrained"], scores["pretrained"]
    report = agents.evaluate(["pretrained"], bound=False)
    assert (report["untrained"].score, report["pretrained"].score) == pytest.approx(
        (float(untrained), float(trained)), abs=2e-3
    )
