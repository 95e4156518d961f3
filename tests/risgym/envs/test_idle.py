import warnings

import gymnasium as gym
import numpy as np
import pytest

import agents
import risgym
from risgym import OptionWarning
from risgym.envs.scenario import OPTIONS
from risgym.envs.vector import RISVectorEnv

ID, SMALL = "risgym/Link-v0", {"n_antennas": 4, "n_elements": 6, "episode_steps": 2}
POWERS = {"tx_power_dbm": 36, "noise_power_dbm": -94}
STORED = risgym.Channels(*(np.random.default_rng(0).normal(size=(30, *shape)) + 0j for shape in ((4,), (4, 6))))
BASES = {
    "plain": {},
    "moving": {"speed_mps": 10},
    "one step": {"episode_steps": 1},
    "one moving step": {"episode_steps": 1, "speed_mps": 10},
    "rayleigh": {"rician_factor": 0},
    "rayleigh and correlated": {"rician_factor": 0, "spatial_correlation": True},
    "line": {"surface": (1, 6)},
    "blocked": {"direct_link": False, "geometry": {}} | POWERS,
    "placed rayleigh": {"rician_factor": 0, "geometry": {}} | POWERS,
    "two users": {"n_users": 2},
    "pilots": {"observation": "pilots"},
    "feedback": {"observation": "feedback", "bits": 2},
    "ideal": {"alpha_min": 1},
    "circuit": {"element": "circuit"},
    "stored": {"channels": STORED},
    "function": {"channels": lambda rng: (rng.normal(size=4), rng.normal(size=(4, 6)))},
    "site": {"site": "square"},
    "book": {"action": "codebook", "codebook": "dft"},
    "queued": {"dynamics": {"type": "queues", "switch_on": 1}},  # so that data arrives within a short episode
    "band": {"subcarriers": 4},
    "coupled rayleigh": {"rician_factor": 0, "ris": "coupled", "spatial_correlation": True},
}
# Values that no base has. A new option fails the test until it stands here.
CHANGES = {
    "n_users": [3],
    "n_antennas": [3],
    "n_elements": [5],
    "surface": [(6, 1)],
    "bs_array": [(2, 2)],
    "element_spacing": [0.3],
    "speed_mps": [3],
    "carrier_hz": [5.8e9],
    "step_s": [0.004],
    "mobility": ["doppler"],
    "rician_factor": [4, {"direct": 4}],
    "direct_link": [False],
    "blockage_db": [10],
    "geometry": [{"angles": True}, {"direct_exponent": 3}, {"direct_loss_at_1m_db": 30}, {"loss_at_1m_db": 35}],
    "spatial_correlation": [True],
    "channels": [STORED],
    "site": ["square"],
    "split": ["test"],
    "split_seed": [1],
    "constraints": [[{"of": "rates", "at_least": 30}]],
    "rho_b": [0.1],
    "rho_u": [0.1],
    "element": [{"phi": 1}, {"best_states": True}],
    "alpha_min": [0.5],
    "phi": [1],
    "gamma": [3],
    "bits": [1],
    "phase_error": [{"uniform": 0.3}],
    "user_weights": [[2], [1, 2]],
    "precoder": ["rzf", "agent"],
    "episode_steps": [3],
    "csi_nmse_db": [0],
    "csi_delay": [1],
    "pilot_snr_db": [0],
    "feedback_noise_db": [1],
    "snr_db": [-5],
    "tx_power_dbm": [30],
    "noise_power_dbm": [-90],
    "observation": ["csi"],
    "action": ["increment", "discrete"],
    "switch_cost": [0.1],
    "user_antennas": [2],
    "subcarriers": [2],
    "bandwidth_hz": [5e6],
    "delay_spread_s": [3e-7],
    "utility": ["fair"],
    "ris": ["star"],
    "codebook": [2],
    "dynamics": ["throughput", {"type": "queues", "traffic": "poisson"}],
    "access": ["tdma"],
}
# These change no channel, and tell a policy of what is so anyway.
STATEMENTS = {(base, name) for base in ("stored", "function") for name in ("surface", "bs_array")}
STATEMENTS |= {("site", "mobility")}


def said(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = call(*arguments, **options)
    return result, [str(warning.message) for warning in caught if warning.category is OptionWarning]


def episode(options):
    """All that the agent acts on, sets and is paid, and the warnings."""
    env, messages = said(gym.make, ID, disable_env_checker=True, **options)
    observation, seen, ended = env.reset(seed=1)[0], [], False
    env.action_space.seed(0)
    while not ended:
        seen.append(observation)
        observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
        seen.append([reward, *info["phases"].ravel()])
        ended = terminated or truncated
    return np.concatenate(seen), messages


@pytest.fixture(scope="module")
def plain():
    return {base: episode(SMALL | options)[0] for base, options in BASES.items()}


@pytest.mark.parametrize("name", OPTIONS)
def test_every_option_changes_the_episode_or_gets_a_warning(name, plain):
    acted = False
    for base, options in BASES.items():
        for value in [value for value in CHANGES[name] if options.get(name) is not value]:
            try:
                played, messages = episode(SMALL | options | {name: value})
            except ValueError:
                continue
            before = plain[base]
            same = played.shape == before.shape and np.allclose(played, before, rtol=1e-6, atol=1e-6)
            named = any(message.startswith(name) or f"follow {name}" in message for message in messages)
            assert not same or named or (base, name) in STATEMENTS, f"{name}={value} is ignored in {base}"
            # Each sum of paths takes other random numbers, so it gives another channel even where nothing moves.
            if not same and (base, name) != ("one moving step", "mobility"):
                assert not any(m.startswith(f"{name} has no effect") for m in messages), f"{name} does act in {base}"
            acted |= not same
    assert acted


@pytest.mark.filterwarnings("error")
def test_an_ids_own_defaults_get_no_warning(env_id):
    for options in ({}, {"speed_mps": 0}, {"episode_steps": 1}, {"direct_link": False}):
        env = gym.make(env_id, **options)
        gym.make(env.spec), gym.make_vec(env_id, 2, **options), agents.make_vec_env(env_id, **options)
    gym.make(env_id, **gym.make(env_id).unwrapped.core.scenario.to_options())


@pytest.mark.parametrize(
    ("options", "advice", "mended"),
    [
        ({"gamma": 0.99}, "not a discount", {"element": {"gamma": 0.99}}),
        ({"gamma": 0}, "not a discount", {"gamma": 0.9, "alpha_min": 0.3}),
        (
            {"element": "circuit", "carrier_hz": 5.8e9},
            "element={'type': 'circuit', 'carrier_hz': 5.8e+09}",
            {"element": {"type": "circuit", "carrier_hz": 5.8e9}},
        ),
        (
            {"element": {"type": "circuit", "carrier_hz": 5.8e9}, "speed_mps": 1},
            "does not follow carrier_hz=2.4e+09",
            {"element": {"type": "circuit", "carrier_hz": 5.8e9}, "speed_mps": 1, "carrier_hz": 5.8e9},
        ),
        (
            {"geometry": {}, "carrier_hz": 28e9, "speed_mps": 1} | POWERS,
            "loss_at_1m_db=61.4",
            {"geometry": {"loss_at_1m_db": 61.4}, "carrier_hz": 28e9, "speed_mps": 1, "snr_db": 160},
        ),
        ({"csi_delay": 2}, "pass speed_mps", {"csi_delay": 2, "speed_mps": 1}),
        ({"geometry": {}, "snr_db": -10}, "units are probably wrong", {"geometry": {}} | POWERS),
    ],
)
def test_a_warning_says_what_to_pass(options, advice, mended):
    (message,) = said(gym.make, ID, **options)[1]
    assert advice in message
    assert not said(gym.make, ID, **mended)[1]


class TakesEnv:
    def __init__(self, env):
        self.predict = lambda observation, **_: np.zeros(env.action_space.shape)


def test_each_call_warns_once_at_the_callers_line_and_loading_a_run_does_not(tmp_path, tiny):
    options, run = SMALL | {"geometry": {}, "snr_db": -10, "step_s": 0.01}, tmp_path / "run"
    for call in (
        lambda: gym.make(ID, **options).reset(),
        lambda: gym.make_vec(ID, 2, **options).reset(),
        lambda: RISVectorEnv(2, **options).reset(),
        lambda: agents.make_vec_env(ID, 2, **options).reset(),
        lambda: agents.DifferentiableEnv(ID, 2, **options),
        lambda: risgym.draw_links(2, seed=0, **options),
        lambda: agents.evaluate([TakesEnv], episodes=2, bound=False, **options),
        lambda: agents.record(ID, tmp_path / "data.npz", episodes=2, **options),
        lambda: agents.train(ID, run, settings=tiny | {"timesteps": 0}, **options),
    ):
        with pytest.warns(OptionWarning) as caught:
            call()
        ours = [(str(w.message)[:16], w.filename) for w in caught if w.category is OptionWarning]
        assert ours == [("step_s has no ef", __file__), ("the received SNR", __file__)]
    assert not said(agents.load, run)[1] + said(agents.resume, run)[1]
    with warnings.catch_warnings(record=True, action="default") as caught:
        gym.make_vec(ID, 3, "sync", step_s=0.01)
    assert len(caught) == 1


def test_setting_an_option_warns_about_that_one():
    env = said(gym.make, ID, step_s=0.01)[0]
    assert [m[:9] for m in said(env.set_wrapper_attr, "csi_delay", 1)[1]] == ["csi_delay"]
    assert "units" in said(env.set_wrapper_attr, "snr_db", 130)[1][0]
    assert not said(env.set_wrapper_attr, "speed_mps", 1)[1]


def test_commands_warn_once_and_not_again_for_a_stored_run(cli):
    small = ("--set", "n_elements=4", "--set", "step_s=0.01")
    for command in (
        ("record", "--out", "data.npz", "--episodes", 2, *small),
        ("train", "--out", "run", "--timesteps", 0, "--setting", "validation_episodes=2", *small),
        ("evaluate", "--episodes", 2, "--no-bound", *small),
    ):
        assert cli(*command).stderr.count("Warning: step_s has no effect at speed_mps=0") == 1
    stderr = cli("evaluate", "run", "--episodes", 2, "--no-bound", "--set", "split_seed=1").stderr
    assert (stderr.count("has no effect"), stderr.count("split_seed has no effect")) == (1, 1)
