"""The rivals that act on observations alone: that they cannot peek, restart rightly, and are strong."""

import gc
import itertools
import weakref

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.vec_env import DummyVecEnv

import agents
import solvers
from risgym.channels.stored import Channels
from risgym.envs.core import Core
from risgym.envs.scenario import Scenario
from solvers.policies.estimators.statistics import dagger
from solvers.policies.optimism import maximise_optimistic
from solvers.policies.registry import BASELINES, baselines_for, unsupported_baselines

IDS = {"momentum": "NoisyCSI", "gp": "Feedback", "lmmse": "Pilot", "angular": "Tracking", "fingerprint": "Pilot"}
SMALL = {"n_antennas": 2, "n_elements": 4, "episode_steps": 4, "snr_db": 5}


@pytest.fixture(params=IDS)
def name(request):
    return request.param


def scenario_of(name, **options):
    return Scenario.from_id(f"{IDS[name]}-v0", SMALL | options)


def make(name, **options):
    return gym.make(f"risgym/{IDS[name]}-v0", **SMALL | options)


def started(scenario, episodes):
    core = Core(scenario, episodes)
    core.seed(0)
    return core, core.reset()


def step_se(name, scenario, episodes):
    """(steps,) the mean SE of a rival, or of the solver that is the 1 of the score, or of `peak`."""
    core, observation = started(scenario, episodes)
    policy = BASELINES[name](scenario) if name in BASELINES else solvers.OraclePolicy(core, name, threads=1)
    means = []
    for _ in range(scenario.episode_steps):
        observation, _ = core.step(core.check(policy.predict(observation)[0]))
        means.append(core.se.mean())
    return np.array(means)


def scores(name, env_id, episodes, **options):
    scenario = Scenario.from_id(env_id, options | {"split": "test"})
    solver = "joint" if scenario.several_users else "ao"
    own, peak, best = (step_se(n, scenario, episodes) for n in (name, "peak", solver))
    return (own - peak).mean() / (best - peak).mean(), (own - peak)[-1] / (best - peak)[-1]


@pytest.mark.parametrize("action", ["absolute", "increment"])
def test_replayed_observations_give_the_same_actions_with_the_env_gone(name, action):
    env = make(name, action=action)
    policy, core, recorded = BASELINES[name](env, seed=3), weakref.ref(env.unwrapped.core), []
    for seed in (0, 1):
        observation, _ = env.reset(seed=seed)
        for _ in range(4):
            recorded.append((observation, policy.predict(observation)[0]))
            observation = env.step(recorded[-1][1])[0]
    del env
    gc.collect()
    assert core() is None
    replayer = BASELINES[name](scenario_of(name, action=action), seed=3)
    assert all(np.array_equal(replayer.predict(observation)[0], action) for observation, action in recorded)
    assert len({action.tobytes() for _, action in recorded}) > 3


@pytest.mark.parametrize("options", [{}, {"bits": 1, "action": "discrete", "n_elements": 2, "n_antennas": 8}])
@pytest.mark.parametrize("kind", ["single", "sb3", "dummy", "vector"])
def test_finds_episode_starts_without_being_told(name, kind, options):
    """With two 1-bit elements the peak setting is often asked for, so it alone does not show a reset."""
    env_id, settings = f"risgym/{IDS[name]}-v0", SMALL | options
    env = {
        "single": lambda: make(name, **options),
        "sb3": lambda: agents.make_vec_env(env_id, 3, **settings),
        "dummy": lambda: DummyVecEnv([lambda: make(name, **options)] * 3),
        "vector": lambda: gym.make_vec(env_id, 3, **settings),
    }[kind]()
    told, untold, first, over = BASELINES[name](env), BASELINES[name](env), True, False
    if kind in ("sb3", "dummy"):
        env.seed(0)
        observation = env.reset()
    else:
        observation, _ = env.reset(seed=0)
    for _ in range(15):
        action, state = told.predict(observation, None, np.full(np.shape(observation)[:-1] or 1, first))
        assert state is None
        assert np.array_equal(untold.predict(observation)[0], action)
        observation, _, *ends = env.step(action)
        done = bool(np.all(ends[0] if kind in ("sb3", "dummy") else ends[1]))
        first, over = over if kind == "vector" else done, done  # Gymnasium's vector env resets a step later
        if done and kind == "single":
            observation, _ = env.reset()


def test_one_member_can_restart_early_and_forgets_only_its_own_past():
    envs = [make("momentum") for _ in range(2)]
    together, apart = BASELINES["momentum"](scenario_of("momentum")), [BASELINES["momentum"](env) for env in envs]
    observations = [env.reset(seed=seed)[0] for seed, env in enumerate(envs)]
    for step in range(4):
        if step == 2:
            observations[1], apart[1] = envs[1].reset(seed=7)[0], BASELINES["momentum"](envs[1])
        actions = together.predict(np.array(observations))[0]
        assert np.array_equal(actions, [policy.predict(o)[0] for policy, o in zip(apart, observations, strict=True)])
        observations = [env.step(action)[0] for env, action in zip(envs, actions, strict=True)]


@pytest.mark.parametrize(
    ("name", "env_id", "episodes", "floors"),
    [
        ("momentum", "MultiUser-v0", 100, (0.82, 0.91)),
        ("gp", "Feedback-v0", 24, (0.70, 0.95)),
        ("lmmse", "Pilot-v0", 150, (0.20, 0.42)),
        ("lmmse-probe", "Pilot-v0", 60, (-1, 0.56)),
        ("angular", "Pilot-v0", 150, (0.38, 0.73)),
        ("angular-probe", "Pilot-v0", 60, (-1, 0.80)),
        ("fingerprint", "Site-v0", 48, (0.4, 0.6)),
        ("lmmse", "Tracking-v0", 30, (0.36, 0.45)),
        ("angular", "Tracking-v0", 20, (0.60, 0.70)),
    ],
)
@pytest.mark.slow
def test_scores_stay_above_their_floors(name, env_id, episodes, floors):
    assert np.greater(scores(name, env_id, episodes), floors).all()


def test_every_element_and_its_actions_gain_on_peak(name, element):
    options = {"element": element, "action": "increment" if element.states is None else "discrete"}
    options |= {"snr_db": 10, "n_antennas": 2, "n_elements": 4, "episode_steps": 12}
    assert scores(name, f"{IDS[name]}-v0", 10, **options)[1] > 0.6


SITE = {"bs": [0, 0, 10], "ris": [50, 10, 5], "user_area": {"centre": [45, 0], "size": [20, 10]}, "angles": True}


def drawn(rng):
    return 1e-6 * rng.standard_normal(2), 1e-6 * (rng.standard_normal((2, 4, 2)) @ [1, 1j])


@pytest.mark.parametrize(
    "options",
    [
        {"snr_db": [0, 30]},
        {"n_users": 2, "user_weights": [1, 2]},
        {"n_antennas": 1, "n_elements": 3},
        {"rician_factor": 1e9, "direct_link": False},
        {"rician_factor": 0, "spatial_correlation": True},
        {"phase_error": {"von_mises": 50}},
        {"speed_mps": 1, "mobility": "gauss-markov"},
        {"geometry": SITE | {"direct_exponent": 6}, "snr_db": 150},
        {"channels": drawn, "snr_db": 130, "speed_mps": 0, "mobility": None},
        {"snr_db": 100, "rho_b": 0, "rho_u": 0},
    ],
    ids=lambda options: ",".join(options),
)
@pytest.mark.slow
def test_gains_on_peak_under_other_options(name, options):
    options = SMALL | {"snr_db": 10, "episode_steps": 12, "csi_nmse_db": None} | options
    assert scores(name, f"{IDS[name]}-v0", 12, **options)[1] > 0.4


@pytest.mark.filterwarnings("error", "ignore::risgym.OptionWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"snr_db": -300},
        {"snr_db": 300, "rho_b": 0, "rho_u": 0, "n_users": 3},
        {"snr_db": [-300, 300]},
        {"rho_b": 1, "rho_u": 1, "snr_db": 100},
        {"n_antennas": 1, "n_elements": 1, "episode_steps": 1},
        {"n_users": 2, "user_weights": [0, 1]},
        {"speed_mps": 1e4, "mobility": "doppler"},
        {"speed_mps": 60, "mobility": "gauss-markov"},
        {"phase_error": {"uniform": np.pi}},
        {"channels": Channels(np.zeros((9, 2)), np.zeros((9, 2, 4))), "speed_mps": 0, "mobility": None},
        {"channels": Channels(np.ones((3, 2)), np.ones((3, 2, 4))), "speed_mps": 0, "mobility": None},
    ],
    ids=str,
)
def test_extreme_scenarios_give_valid_actions_even_past_the_episode_s_end(name, options):
    core, observation = started(scenario := scenario_of(name, **options), 2)
    policy = BASELINES[name](scenario)
    for _ in range(9):
        action = policy.predict(observation)[0]
        assert all(core.scenario.action_space.contains(one) for one in action)
        observation, _ = core.step(core.check(action))


def array_bytes(root):
    seen, waiting, total = set(), [root], 0
    while waiting:
        if id(item := waiting.pop()) not in seen and not callable(item):
            seen.add(id(item))
            total += item.nbytes if isinstance(item, np.ndarray) else 0
            waiting += gc.get_referents(item)
    return total


@pytest.mark.slow
def test_a_long_episode_keeps_its_score_in_bounded_memory(name):
    core, observation = started(scenario := scenario_of(name, episode_steps=100_000, snr_db=10), 2)
    policy, sizes, gains = BASELINES[name](scenario), [], []
    for step in range(270):
        peak = core.link().spectral_efficiency(np.full(4, core.element.peak_phase))
        observation, _ = core.step(core.check(policy.predict(observation)[0]))
        gains.append((core.se - peak).mean())
        sizes += [array_bytes(policy)] if step in (139, 269) else []
    assert sizes[1] < 1.1 * sizes[0]
    assert np.mean(gains[200:]) > 0.2


def test_lmmse_uses_what_training_channels_have_in_common(gaussian):
    """Behind one fixed G, each pilot shows eight mixtures of the sixteen unknowns."""
    h_d, h_r = gaussian(0, 300, 8), gaussian(1, 300, 1, 16)
    options = {"episode_steps": 4, "snr_db": 10}
    fixed, fresh = (
        scores("lmmse", "Pilot-v0", 30, channels=Channels(h_d, G * h_r), **options)[1]
        for G in (gaussian(2, 8, 16), gaussian(2, 300, 8, 16))
    )
    assert fixed > 0.8 > 0.5 > fresh


@pytest.mark.parametrize("optimism", [0.0, 2.0])
def test_climb_nearly_matches_exhaustive_search(gaussian, optimism):
    mean, root, points = gaussian(0, 30, 3, 5), gaussian(1, 30, 4, 5), np.array([1, 0.6j, -0.3, -0.7j])
    settings = np.array(list(itertools.product(range(4), repeat=4)))
    v = np.vstack([points[settings].T, np.ones(256)])
    u = (np.abs(root @ v) ** 2).sum(axis=1, keepdims=True) / 3
    power = (np.sqrt(np.abs(mean @ v) ** 2 + u) + optimism * np.sqrt(u)) ** 2
    quality = (power / (0.01 * power + 1)).sum(axis=1)
    starts = np.random.default_rng(0).integers(4, size=(30, 12, 4))
    found = maximise_optimistic(mean, dagger(root) @ root, optimism, 0.01, points, starts) @ [64, 16, 4, 1]
    assert (quality[np.arange(30), found] / quality.max(axis=1)).mean() > 0.995


def test_reports_list_the_rivals_that_fit_and_say_why_others_do_not():
    everywhere = ["lmmse", "lmmse-probe", "angular", "angular-probe"]
    assert baselines_for(Scenario.from_id("Tracking-v0")) == everywhere
    assert baselines_for(Scenario.from_id("Pilot-v0")) == [*everywhere, "fingerprint"]
    for options in ({"site": "square"}, {"geometry": SITE, "snr_db": 120}):
        assert baselines_for(Scenario.from_id("Tracking-v0", options)) == [
            *everywhere,
            "fingerprint",
            "fingerprint-probe",
        ]
    assert baselines_for(Scenario.from_id("Pilot-v0", {"episode_steps": 1})) == ["lmmse", "angular", "fingerprint"]
    assert baselines_for(Scenario.from_id("MultiUser-v0")) == ["greedy", "momentum"]
    large = Scenario.from_id("Feedback-v0", {"n_elements": 1025})
    assert "gp" in baselines_for(Scenario.from_id("Feedback-v0", {"n_elements": 1024}))
    assert not unsupported_baselines(Scenario.from_id("Site-v0", {"surface": (32, 32), "n_users": 4}))
    assert baselines_for(large) == ["perturb"]
    assert "n_elements must be at most 1,024" in unsupported_baselines(large)["gp"]
    assert "at most 1,024" in unsupported_baselines(Scenario.from_id("Pilot-v0", {"n_users": 32}))["lmmse"]
    with pytest.raises(ValueError, match="at most 1,024"):
        BASELINES["gp"](large)


def test_bad_observations_are_refused(name):
    policy, observation = BASELINES[name](env := make(name)), env.reset(seed=0)[0]
    for bad, cause in [
        (observation[:-1], "expects 1"),
        ([observation] * 2, "expects 1"),
        (observation * np.nan, "NaN|finite"),
    ]:
        with pytest.raises(ValueError, match=cause):
            policy.predict(bad)
    with pytest.raises(ValueError, match="episode_start"):
        policy.predict(observation, None, [True, False])
    with pytest.raises(ValueError, match="needs observation"):
        BASELINES[name](gym.make("risgym/OneShot-v0"))
