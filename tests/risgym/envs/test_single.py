import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as sb3_check_env

import risgym
from risgym.envs.registry import SCENARIOS
from risgym.envs.scenario import Scenario
from risgym.envs.sensors.features import features_of


def rollout(env, seed, steps=3):
    env.action_space.seed(0)
    observations, rewards = [env.reset(seed=seed)[0]], []
    for _ in range(steps):
        observation, reward, *_ = env.step(env.action_space.sample())
        observations.append(observation)
        rewards.append(reward)
    return np.array(observations), np.array(rewards)


@pytest.mark.filterwarnings("error")
def test_both_checkers_pass_without_a_warning(env_id):
    check_env(gym.make(env_id).unwrapped, skip_render_check=env_id not in ("risgym/Link-v0", "risgym/MultiUser-v0"))
    sb3_check_env(gym.make(env_id))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"n_antennas": 1, "n_elements": 1},
        {"n_elements": 7, "direct_link": False, "rho_b": 0, "rho_u": 0},
        {"alpha_min": 0, "gamma": 0.5, "snr_db": [-20, 20], "spatial_correlation": True},
        {"element": "circuit"},
    ],
)
def test_the_reward_is_the_true_se_of_the_phases_set(env_id, options):
    if "dynamics" in SCENARIOS[env_id]:
        pytest.skip("its rates are tested in test_tdma.py")
    env = gym.make(env_id, **options | ({"site": None, "element": None} if "spatial_correlation" in options else {}))
    env.action_space.seed(0)
    env.reset(seed=0)
    lengths = {"One": 1, "Mob": 64, "Fee": 64, "Pil": 16, "Tra": 64, "Sit": 4, "Sec": 16}
    for step in range(1, length := lengths.get(env_id[7:10], 8) + 1):
        link = env.unwrapped.link
        observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
        if isinstance(link, risgym.System):
            assert reward == pytest.approx(link.value(info["phases"], controls=info.get("controls")), rel=2e-3)
        else:
            assert reward == info["se"] == pytest.approx(link.spectral_efficiency(info["phases"]), rel=1e-12)
        assert observation in env.observation_space
        assert (terminated, truncated) == (length == 2, step == length - 1 > 1)


def test_seeds_repeat_and_differ_and_the_spec_survives_json(env_id):
    env = gym.make(env_id, snr_db=[-12, -8], rician_factor=None if "Site" in env_id else {"direct": 0})
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert np.array_equal(rollout(env, 1, 1)[0], rollout(again, 1, 1)[0])
    assert not np.array_equal(*(np.concatenate(rollout(env, seed, 1), axis=None) for seed in (1, 2)))


def test_splits_draw_different_episodes_from_one_seed():
    rewards = {
        rollout(gym.make("risgym/Link-v0", split=split), 0, 1)[1][0] for split in ("train", "validation", "test")
    }
    assert len(rewards) == 3


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_mid_episode_goes_on_alike(env_id, clone):
    env = gym.make(env_id, episode_steps=4)
    rollout(env, 0, 2)
    twin, action = clone(env), env.action_space.sample()
    assert np.array_equal(env.step(action)[0], twin.step(action)[0])
    assert np.array_equal(env.reset()[0], twin.reset()[0])


@pytest.mark.parametrize("env_id", [name for name, options in SCENARIOS.items() if "geometry" not in options])
def test_observations_and_rewards_ignore_the_channels_scale(env_id):
    loss = {"loss_at_1m_db": 0, "direct_exponent": 2, "bs_ris_exponent": 2, "ris_user_exponent": 0, "ris": [0, 1e7]}
    own = {"precoder": "rzf"} if "Secrecy" in env_id else {}  # its search magnifies rounding
    scaled = gym.make(
        env_id,
        **own,
        geometry=loss | {"user": [1e7, 0]},
        snr_db=140 + gym.make(env_id, site=None).unwrapped.snr_db,
        episode_steps=3,
        site=None,
    )
    for ours, theirs in zip(
        rollout(gym.make(env_id, **own, episode_steps=3, site=None), 0), rollout(scaled, 0), strict=True
    ):
        assert ours == pytest.approx(theirs, abs=1e-5)


def test_features_are_the_gradient_of_the_se():
    env = gym.make("risgym/Link-v0", n_elements=5, element="ideal", rho_b=0.1, snr_db=0)
    env.reset(seed=0)
    observation, *_, info = env.step(np.linspace(-0.9, 0.8, 5))
    cos, sin, angle, strength, real, imag = observation.reshape(5, 6).T
    se = env.unwrapped.link.spectral_efficiency
    slope = se(info["phases"] + 1e-6 * np.eye(5)) - se(info["phases"] - 1e-6 * np.eye(5))
    implied = strength * (sin * real - cos * imag)
    assert implied / np.linalg.norm(implied) == pytest.approx(slope / np.linalg.norm(slope), abs=1e-5)
    assert np.exp(1j * np.pi * angle) == pytest.approx(cos + 1j * sin, abs=1e-6)
    assert real + 1j * imag == pytest.approx(np.exp(1j * np.pi * np.linspace(-0.9, 0.8, 5)), abs=1e-6)


def test_the_raw_channel_holds_all_that_the_features_do():
    features, raw = (
        rollout(gym.make("risgym/Link-v0", observation=kind, snr_db=15), 0)[0] for kind in ("features", "csi")
    )
    x, *paths = map(np.ascontiguousarray, Scenario(observation="csi").decode(raw).values())
    link_model, sigma2 = Scenario().link_model, np.ones(len(x))
    gradient = link_model.gradient(paths, link_model.evaluate(paths, x, sigma2), sigma2)
    assert features_of(gradient, x, np.exp(0.93j * np.pi)) == pytest.approx(features, abs=1e-4)


@pytest.mark.parametrize("observation", ["features", "csi"])
def test_a_stale_observation_is_that_of_the_channel_just_scored(observation, tmp_path):
    env = gym.make("risgym/Mobile-v0", observation=observation)
    env.reset(seed=0)
    link, action = env.unwrapped.link, env.action_space.sample()
    still = gym.make(
        "risgym/Link-v0", observation=observation, channels=risgym.Channels([link.h_d], [link.H]), split="all"
    )
    still.reset(seed=0)
    assert np.array_equal(env.step(action)[0], still.step(action)[0])
    assert not np.allclose(env.unwrapped.link.H, link.H)


@pytest.mark.parametrize("observation", ["features", "csi"])
def test_a_noisy_observation_depends_on_the_estimate_alone(observation):
    env = gym.make("risgym/NoisyCSI-v0", observation=observation)
    seen = env.reset(seed=0)[0]
    estimate = risgym.Channels(*env.unwrapped.core.sensor.known)
    exact = gym.make("risgym/Link-v0", observation=observation, channels=estimate, split="all")
    assert np.array_equal(seen, exact.reset(seed=0)[0])
    assert not np.allclose(estimate.H[0], env.unwrapped.link.H, atol=0.5)


def test_feedback_shows_only_phases_and_measured_se():
    (one, rewards), (other, _) = (rollout(gym.make("risgym/Feedback-v0"), seed, 1) for seed in (0, 1))
    one, other = one[1].reshape(36, 6), other[1].reshape(36, 6)
    assert np.array_equal(one[:, :2], other[:, :2])
    assert one[:, 4] == pytest.approx(np.tanh(rewards[0] / 10))
    assert len(np.unique(one[:, 4:], axis=0)) == 1
    assert np.array_equal(one[:, 2:4], one[:, :2]) or np.allclose(one[:, 2:4], [1, 0])


def test_the_meaning_of_actions():
    def phases(actions, **options):
        env = gym.make("risgym/Link-v0", n_elements=3, phi=-np.pi / 2, **options)
        env.reset(seed=0)
        return [env.step(np.array(action))[4]["phases"] for action in actions][-1]

    assert phases([[0, 0.5, -7.0]]) == pytest.approx([0, np.pi / 2, -np.pi])
    assert phases([[0.25, 0, -0.25]] * 2, action="increment") == pytest.approx([np.pi / 2, 0, -np.pi / 2])
    assert phases([[0, 1, 3]], action="discrete", bits=2) == pytest.approx([-np.pi, -np.pi / 2, np.pi / 2])


def test_the_box_spans_an_arc(element_file):
    env = gym.make("risgym/Link-v0", n_elements=3, element=str(element_file))
    env.reset(seed=0)
    assert np.degrees(env.step(np.array([-1, 0, 1.0]))[4]["phases"]) == pytest.approx([30, 175, -40])


def test_switching_costs_per_element_moved():
    env = gym.make("risgym/Link-v0", n_elements=3, switch_cost=0.1)
    env.reset(seed=0)
    costs = [info["se"] - reward for _, reward, _, _, info in map(env.step, np.array([[0, 0.2, 0.3], [0, 0.2, 0.4]]))]
    assert costs == pytest.approx([0.2, 0.1])


def test_a_bad_action_changes_nothing(env_id):
    env, twin = gym.make(env_id), gym.make(env_id)
    env.reset(seed=0), twin.reset(seed=0)
    for bad in (np.full(36, np.nan), np.full(36, np.inf), np.zeros(35), "up", *[np.full(36, 4)] * ("Disc" in env_id)):
        with pytest.raises(ValueError, match="action must"):
            env.unwrapped.step(bad)
    action = env.action_space.sample()
    assert np.array_equal(env.step(action)[0], twin.step(action)[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_elemnts": 4}, "did you mean 'n_elements'"),
        ({"n_elements": 10**9}, "n_elements must be an integer from 1 to 65536"),
        ({"n_elements": 65_536, "n_antennas": 1024, "csi_delay": 9}, "must be at most"),
        ({"snr_db": [5, 0]}, "high end"),
        ({"snr_db": float("nan")}, "snr_db"),
        ({"snr_db": 0, "tx_power_dbm": 30}, "not both"),
        ({"action": "discrete"}, "set bits"),
        ({"observation": "feedback", "csi_nmse_db": 0}, "shows no channel"),
        ({"spatial_correlation": True, "n_elements": 4096}, "up to 1024"),
        ({"geometry": {}}, "tx_power_dbm"),
        ({"element": "circuit", "gamma": 1}, "cannot be combined"),
        ({"direct_link": "no"}, "true or false"),
        ({"channels": "missing.npz"}, "cannot read missing.npz"),
    ],
)
def test_senseless_options_are_refused_at_construction(options, message):
    with pytest.raises(ValueError, match=message):
        gym.make("risgym/Link-v0", **options)


def test_splits_of_a_file_cover_it_and_never_overlap(channel_file):
    def seen(**options):
        envs = gym.make_vec("risgym/Link-v0", 400, channels=str(channel_file), **options)
        envs.reset(seed=0)
        return set(envs.link.h_d[:, 0])

    parts = [seen(split=split) for split in ("train", "validation", "test")]
    assert [len(part) for part in parts] == [24, 3, 3]
    assert set.union(*parts) == set(np.load(channel_file)["h_d"][:, 0])
    assert seen(split="test", split_seed=1) != parts[2]


@pytest.mark.slow
def test_episodes_can_be_filmed_and_counted(env_id, tmp_path):
    env = gym.make(env_id, render_mode="rgb_array", episode_steps=1)
    env = gym.wrappers.RecordEpisodeStatistics(gym.wrappers.RecordVideo(env, tmp_path / "video"))
    env.action_space.seed(0)
    env.reset(seed=0)
    _, reward, _, _, info = env.step(env.action_space.sample())
    first, second = env.env.recorded_frames
    assert first.shape == (320, 1040, 3)
    assert (first != second).any()
    env.close()
    assert info["episode"]["r"] == reward
    assert next((tmp_path / "video").glob("*.mp4")).stat().st_size > 1000
