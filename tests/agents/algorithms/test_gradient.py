"""Training by the SE's gradient, training the memory policy, and which of them a run gets."""

import csv

import numpy as np
import pytest
import torch

import agents
from agents.algorithms.choosing import choose_settings
from agents.algorithms.evolution import Evolution
from agents.runs import read_weights
from agents.settings import Settings
from risgym import DiscreteElement
from risgym.envs.scenario import Scenario

SMALL = {"n_antennas": 2, "n_elements": 4}
SHORT = {"n_envs": 64, "n_steps": 4, "timesteps": 4096, "checkpoint_steps": 4096, "validation_episodes": 64}
STEPS = {"algorithm": "gradient", "batch_size": 32, "gradient_steps": 4}
STATES = DiscreteElement([0.0, 2.0], [1.0, 0.5])


def scores(folder):
    with (folder / "curve.csv").open() as file:
        return [float(row["final_score"]) for row in csv.DictReader(file)]


@pytest.mark.parametrize(
    ("policy", "options"),
    [
        ("shared", {}),
        ("shared", {"bits": 3, "action": "increment"}),
        ("shared", {"element": "circuit", "snr_db": [-10, 0]}),
        ("unrolled", {"observation": "csi", "episode_steps": 1}),
        ("shared", {"n_users": 2, "precoder": "rzf"}),
    ],
)
@pytest.mark.slow
def test_the_gradient_teaches_the_policies_that_start_at_the_peak(tmp_path, policy, options):
    agents.train("Link-v0", tmp_path, settings=SHORT | STEPS | {"policy": policy}, **SMALL | options)
    before, after = scores(tmp_path)
    assert before < 0.1
    assert after > 0.7


def test_the_grid_layer_learns_to_find_a_line_of_sight_in_few_pilots(tmp_path):
    options = {"n_antennas": 2, "n_elements": 16, "rician_factor": 100, "snr_db": 10, "episode_steps": 8}
    agents.train("Pilot-v0", tmp_path, settings=SHORT | STEPS | {"n_steps": 8, "timesteps": 8192}, **options)
    assert scores(tmp_path)[-1] > scores(tmp_path)[0] + 0.08


def test_at_one_site_it_learns_where_to_point_before_any_probe(tmp_path):
    place = {"angles": True, "bs": [0, 0], "ris": [50, 0], "user": [40, 12], "loss_at_1m_db": 0}
    options = {"geometry": place, "snr_db": 60, "rician_factor": 100, "direct_link": False, "episode_steps": 1}
    agents.train("Pilot-v0", tmp_path, settings=SHORT | STEPS, n_antennas=2, n_elements=16, **options)
    before, after = scores(tmp_path)
    assert after > max(before, 0) + 0.5


def test_ppo_improves_on_the_memorys_plain_rule(tmp_path):
    settings = SHORT | {"algorithm": "ppo", "timesteps": 8192, "batch_size": 128}
    agents.train(
        "Pilot-v0", tmp_path, settings=settings, n_antennas=2, n_elements=16, rician_factor=100, episode_steps=8
    )
    assert scores(tmp_path)[-1] > scores(tmp_path)[0] + 0.05


@pytest.mark.parametrize(("objective", "best"), [("mean", 0.5), ("final", -0.5)])
def test_the_evolution_strategy_follows_the_objective(objective, best):
    values = torch.nn.Parameter(torch.zeros(1), False)
    evolution = Evolution(values, Settings(n_envs=32, group_size=2, objective=objective))
    evolution.begin(np.random.default_rng(0))
    for episode in range(150):
        tried = (values + evolution.offsets)[:, 0].numpy()
        for optimum, done in ((1.5, False), (-0.5, True)):
            evolution.record(-((tried - optimum) ** 2), done, 1 - episode / 150)
    assert float(values) == pytest.approx(best, abs=0.05)


@pytest.mark.parametrize(
    ("env_id", "chosen"),
    [("Tracking-v0", STEPS), ("Link-v0", STEPS | {"policy": "shared"}), ("Feedback-v0", {"algorithm": "ppo"})],
)
@pytest.mark.slow
def test_a_seed_repeats_and_a_resumed_run_equals_an_unbroken_one(tmp_path, tiny, env_id, chosen):
    def interrupt(_, done, __):
        if done > 256:
            raise KeyboardInterrupt

    def train(name, **more):
        agents.train(env_id, tmp_path / name, settings=tiny | chosen, episode_steps=4, **SMALL, **more)

    train("whole")
    train("other", seed=1)
    with pytest.raises(KeyboardInterrupt):
        train("broken", progress=interrupt)
    assert read_weights(tmp_path / "broken", "latest")[0]["step"] == 256
    agents.resume(tmp_path / "broken")
    whole, other, broken = (read_weights(tmp_path / name, "latest")[1] for name in ("whole", "other", "broken"))
    np.testing.assert_equal(broken, whole)
    assert any((other[name] != whole[name]).any() for name in whole)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("env_id", "options"),
    [
        ("Pilot-v0", {"bits": 1, "pilot_snr_db": 5, "phase_error": {"von_mises": 8}}),
        ("Feedback-v0", {"n_users": 2, "user_weights": [1, 0], "feedback_noise_db": 1, "element": "circuit"}),
        ("MultiUser-v0", {"n_users": 2, "csi_nmse_db": -5}),
        ("Pilot-v0", "stored"),
    ],
)
def test_the_memory_policy_trains_with_other_options(tmp_path, tiny, channel_file, env_id, options):
    options = {"channels": channel_file} if options == "stored" else SMALL | options
    settings = tiny | STEPS | {"timesteps": 128, "validation_episodes": 2}
    agents.train(env_id, tmp_path / "run", settings=settings, episode_steps=4, **options)
    weights = read_weights(tmp_path / "run", "latest")[1]
    assert weights["policy/actor.mixer.net.last.weight"].any()  # it starts at 0


@pytest.mark.parametrize(
    ("env_id", "given", "options", "chosen"),
    [
        ("Link-v0", {}, {}, "ppo shared"),
        ("Mobile-v0", {}, {}, "ppo shared"),
        ("NoisyCSI-v0", {}, {}, "ppo memory"),
        ("NoisyCSI-v0", {"policy": "shared"}, {}, "ppo shared"),
        ("NoisyCSI-v0", {"algorithm": "sac"}, {}, "sac shared"),
        ("NoisyCSI-v0", {"paired": False, "n_steps": 3, "discount": 0.5, "n_envs": 7}, {}, "ppo memory"),
        ("NoisyCSI-v0", {}, {"action": "discrete", "bits": 2}, "ppo shared"),
        ("NoisyCSI-v0", {}, {"element": STATES}, "ppo shared"),
        ("Feedback-v0", {}, {"switch_cost": 0.1}, "ppo memory"),
        ("Feedback-v0", {}, {"n_elements": 4096}, "ppo shared"),
        ("Pilot-v0", {}, {"episode_steps": 1}, "ppo memory"),
        ("MultiUser-v0", {}, {}, "ppo memory"),
        ("Pilot-v0", {}, {"n_users": 2}, "ppo mlp"),
        ("Link-v0", {"algorithm": "gradient"}, {}, "gradient memory"),
        ("OneShot-v0", {"algorithm": "gradient"}, {}, "gradient unrolled"),
    ],
)
def test_the_default_is_one_that_serves_all_that_is_given(caplog, env_id, given, options, chosen):
    settings = choose_settings(Scenario.from_id(env_id, options), given)
    assert f"{settings.algorithm} {settings.policy}" == chosen
    assert not caplog.text


def test_demonstrations_get_a_policy_that_can_be_cloned(tmp_path, tiny):
    settings = tiny | {"timesteps": 0, "cloning_steps": 2}
    assert (
        agents.train("NoisyCSI-v0", tmp_path, settings=settings, demonstrations=2, **SMALL).run.settings.policy
        == "shared"
    )


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        ({"algorithm": "gradient"}, {"switch_cost": 0.1}, "switch_cost; use ppo"),
        ({"algorithm": "gradient"}, {"action": "discrete", "bits": 2}, "action='discrete'; use ppo"),
        ({"algorithm": "gradient"}, {"element": STATES}, "only discrete states"),
        ({"algorithm": "gradient"}, {"n_users": 2, "precoder": "agent"}, "precoder='agent'"),
        ({"algorithm": "gradient", "policy": "mlp"}, {}, "cannot be trained by gradient"),
        ({"algorithm": "sac", "policy": "memory"}, {}, "cannot be trained by sac"),
        ({"policy": "memory"}, {"observation": "csi"}, "not for csi"),
        ({"policy": "memory"}, {"action": "increment"}, "action='absolute'"),
        ({"policy": "memory"}, {"observation": "pilots", "n_users": 2}, "one user only"),
        ({"grid_width": 0}, {"observation": "pilots"}, "grid_width must be at least 1"),
        ({"algorithm": "gradient", "gradient_steps": 9999}, {}, "GiB"),
        ({"objective": "last"}, {}, "objective"),
    ],
)
def test_what_cannot_be_served_is_refused_by_name(given, options, message):
    with pytest.raises(ValueError, match=message):
        choose_settings(Scenario.from_options(options), given)
