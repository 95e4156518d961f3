"""Play numbered episodes. Episode i of seed s is that of `reset(seed=s * 2**32 + i)`, whatever plays it."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.scoring.adapters import actor, bound_to, is_ours, takes_batches
from risgym import Link, checks
from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.scenario import Scenario
from solvers import solve, upper_bound

Progress = Callable[[str, int, int], None]
MAX_EPISODES = 1_000_000
MAX_SEED = 2**31 - 1
_BATCH_EPISODES = 250
_BATCH_ENTRIES = 2**22

# Values of a channel that are listed beside the policies, though no policy reaches them.
REFERENCES: dict[str, Callable[[Link], Any]] = {
    "bound": lambda link: upper_bound(link, solve(link, "best", threads=1).theta),
    "cap": lambda link: np.full(link.shape, link.cap if link.cap < np.inf else np.nan),
    "no-ris": lambda link: Link(
        link.h_d, np.zeros((*link.h_d.shape, 1)), snr_db=link.snr_db, rho_b=link.rho_b, rho_u=link.rho_u
    ).spectral_efficiency([0.0]),
}


def quiet(label: str, done: int, total: int) -> None:
    """The `Progress` that shows nothing."""


@dataclass(frozen=True, eq=False)
class Episodes:
    """Per-episode results, each (episodes,). NaN marks what was not computed."""

    se: Array  # mean over the steps
    final_se: Array
    reward: Array  # mean over the steps; differs from `se` by the switching cost
    seconds_per_decision: float | None


def require_training_split(scenario: Scenario, use: str) -> None:
    """Refuse to learn from held-out episodes. `use` begins the message."""
    if scenario.split not in ("train", "all"):
        raise ValueError(f"{use} split={scenario.split!r} would leak held-out channels; leave split unset")


def playable_episodes(scenario: Scenario, episodes: int) -> int:
    """`episodes`, or fewer if a channel file's split has fewer channels: each is played once."""
    episodes = checks.integer("episodes", episodes, 1, MAX_EPISODES)
    if scenario.channels is None:
        return episodes
    return min(episodes, len(scenario.channels.indices(scenario.split, scenario.split_seed)))


def batches(
    scenario: Scenario, episodes: int, seed: int, limit: int = _BATCH_EPISODES, in_order: bool = True
) -> Iterator[tuple[int, Core, Array]]:
    """The first episode's number, a freshly reset core and its observations, for each batch of episodes."""
    entries = scenario.n_antennas * scenario.n_elements * (scenario.csi_delay + 1)
    size = max(1, min(limit, _BATCH_ENTRIES // entries))
    for first in range(0, episodes, size):
        core = Core(scenario, min(size, episodes - first))
        core.seed(checks.integer("seed", seed, 0, MAX_SEED) * 2**32 + first)
        yield first, core, core.reset(first + np.arange(core.size) if scenario.channels and in_order else None)


def play(
    policy: Any, scenario: Scenario, episodes: int, seed: int, progress: Progress = quiet, label: str = ""
) -> Episodes:
    """Results of a named rule, a reference, or anything that `players.actor` accepts."""
    if isinstance(policy, str) and policy in REFERENCES:
        return _reference(policy, scenario, episodes, seed, progress)
    batched = takes_batches(policy, scenario)
    results, seconds, decisions = [], 0.0, 0
    if is_ours(policy):  # load compiled code before the clock starts
        _, core, observations = next(batches(scenario, 1, seed))
        bound_to(policy, core, 0).predict(observations)
    for first, core, observations in batches(scenario, episodes, seed, _BATCH_EPISODES if batched else 1):
        player = bound_to(policy, core, seed * 2**32 + first)
        act, se, reward = actor(player), np.zeros(core.size), np.zeros(core.size)
        for step in range(scenario.episode_steps):
            began = time.perf_counter()
            action = act(observations if batched else observations[0])
            seconds += time.perf_counter() - began
            observations, rewards = core.step(core.check(action, batched))
            se, reward = se + core.se, reward + rewards
            progress(label, first + core.size * (step + 1) // scenario.episode_steps, episodes)
        decisions += core.size * (
            getattr(player, "decisions", None) or scenario.episode_steps
        )  # repeating an answer is no decision
        results.append((se / scenario.episode_steps, core.se, reward / scenario.episode_steps))
    se, final_se, reward = np.concatenate(results, axis=1)
    return Episodes(se, final_se, reward, seconds / decisions)


def _reference(name: str, scenario: Scenario, episodes: int, seed: int, progress: Progress) -> Episodes:
    """The bound costs too much to find at every step of a moving channel, so there it covers the last step alone."""
    results, moving = [], bool(scenario.speed_mps)
    for first, core, _ in batches(scenario, episodes, seed, 25 if name == "bound" else _BATCH_EPISODES):
        values = []
        for step in range(scenario.episode_steps - 1 if moving else 0, -1, -1):
            values.append(np.full(core.size, np.nan) if name == "bound" and step else REFERENCES[name](core.link()))
            core.step(core.check(core.actions.encode(core.theta, core.theta)))
        results.append((np.mean(values, axis=0), values[-1]))
        progress(name, first + core.size, episodes)
    se, final_se = np.concatenate(results, axis=1)
    return Episodes(se, final_se, se, None)
