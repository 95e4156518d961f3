"""The env ids. Each is a set of defaults over `Scenario`; an id's dynamics never change once released."""

from typing import Any

import gymnasium as gym

from risgym import checks


class Usual(int):
    """A value that an id has unless other options imply one. `gym.make` would not tell it from the caller's own."""


# Users near a surface 50 m from the base station, whose direct path is mostly blocked.
_STREET = {
    "geometry": {"ris": [50, 0], "user_area": {"centre": [48, 4], "radius": 2}, "direct_loss_at_1m_db": 60},
    "tx_power_dbm": Usual(46),
    "noise_power_dbm": Usual(-94),
}

_SPREAD_S = 10e-9

# Users in a square of 500 m, 400 m from the base station, whom only a surface under a UAV can reach.
_AIR = {
    "access": "tdma",
    "n_users": Usual(5),
    "n_antennas": Usual(4),
    "n_elements": Usual(64),
    "episode_steps": 48,
    "geometry": {
        "bs": [-400, 0, 25],
        "ris": [0, 0, 60],
        "user_area": {"centre": [0, 0], "size": [500, 500]},
        "bs_ris_exponent": 2,
        "ris_user_exponent": 2,
        "air_to_ground": "urban",
        "angles": True,
        "ris_faces_down": True,
    },
    "direct_link": False,
    "rician_factor": 10.0,
    "tx_power_dbm": Usual(46),
    "noise_power_dbm": Usual(-104),
}

DEFAULT_ID = "risgym/Link-v0"
SCENARIOS: dict[str, dict[str, Any]] = {
    DEFAULT_ID: {},
    "risgym/OneShot-v0": {"episode_steps": 1, "observation": "csi"},
    "risgym/Discrete-v0": {"bits": 2, "action": "discrete"},
    "risgym/NoisyCSI-v0": {"csi_nmse_db": 0.0},
    "risgym/Mobile-v0": {"episode_steps": 64, "speed_mps": 10.0, "csi_delay": 1},
    "risgym/Feedback-v0": {"episode_steps": 64, "observation": "feedback"},
    "risgym/MultiUser-v0": {"n_users": Usual(4)},
    "risgym/Pilot-v0": {"episode_steps": 16, "observation": "pilots"},
    "risgym/Tracking-v0": {"episode_steps": 64, "observation": "pilots", "speed_mps": 1.0, "mobility": "doppler"},
    "risgym/Site-v0": {
        "episode_steps": 4,
        "observation": "pilots",
        "n_antennas": Usual(4),
        "n_elements": Usual(256),
        "site": "square",
        "blockage_db": Usual(30),
    },
    "risgym/Energy-v0": {"utility": "energy-efficiency", "n_users": Usual(2), "n_antennas": Usual(4)} | _STREET,
    "risgym/Secrecy-v0": {
        "utility": "secrecy",
        "n_users": Usual(3),
        "n_antennas": Usual(3),
        "snr_db": Usual(0),
        "episode_steps": 16,
    },
    "risgym/STAR-v0": {"ris": "star", "n_users": Usual(4)},
    "risgym/Active-v0": {"ris": "active", "n_users": Usual(2), "n_antennas": Usual(4)}
    | _STREET
    | {"tx_power_dbm": Usual(0)},
    "risgym/MIMO-v0": {"user_antennas": Usual(4), "n_antennas": Usual(4)},
    "risgym/Wideband-v0": {
        "element": "circuit",
        "n_antennas": Usual(2),
        "subcarriers": Usual(16),
        "bandwidth_hz": 100e6,
        "delay_spread_s": _SPREAD_S,
    },
    "risgym/Flight-v0": {"dynamics": ["flight", "throughput"], "utility": "fair"} | _AIR,
    "risgym/Traffic-v0": {"dynamics": ["flight", "queues"]} | _AIR,
}


def full_id(env_id: Any) -> str:
    """The registered id for "risgym/Link-v0", "risgym:risgym/Link-v0" or just "Link-v0"."""
    if isinstance(env_id, str):
        env_id = "risgym/" + env_id.removeprefix("risgym:").removeprefix("risgym/")
    return checks.choice("env id", env_id, SCENARIOS)


def with_usual(options: dict[str, Any]) -> dict[str, Any]:
    """`options` without a spec's table "usual", which marks the `Usual` values again once JSON has made them plain."""
    usual = checks.table("usual", options.get("usual") or {})
    lost = {key for key, value in usual.items() if type(value) is int and repr(options.get(key)) == repr(value)}
    dropped = {"usual"}
    if options.get("channels") is not None or options.get("site") is not None:  # an id's own model then gives way
        dropped |= {"geometry"} if repr(options.get("geometry")) == repr(_STREET["geometry"]) else set()
        dropped |= {"geometry"} if repr(options.get("geometry")) == repr(_AIR["geometry"]) else set()
        dropped |= {"rician_factor"} if options.get("rician_factor") is _AIR["rician_factor"] else set()
        dropped |= {"delay_spread_s"} if options.get("delay_spread_s") is _SPREAD_S else set()
    return {key: Usual(value) if key in lost else value for key, value in options.items() if key not in dropped}


def register() -> None:
    """Make the ids known to `gym.make` and `gym.make_vec`."""
    for env_id, defaults in SCENARIOS.items():
        if env_id not in gym.registry:
            usual = {key: value for key, value in defaults.items() if isinstance(value, Usual)}
            gym.register(
                env_id,
                entry_point="risgym.envs.single:RISEnv",
                vector_entry_point="risgym.envs.vector:RISVectorEnv",
                kwargs=defaults | ({"usual": usual} if usual else {}),
            )
