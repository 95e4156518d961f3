"""How long the hand-made rules take to decide."""

import time
from typing import Any

import gymnasium as gym

from risgym_scripts.benchmarks.registry import Rows
from solvers.policies.registry import BASELINES

CASES = {
    "risgym/MultiUser-v0": ("greedy", "momentum"),
    "risgym/Feedback-v0": ("perturb", "gp"),
    "risgym/Pilot-v0": ("lmmse", "angular"),
    "risgym/Tracking-v0": ("lmmse", "angular"),
    "risgym/Site-v0": ("lmmse", "angular", "fingerprint"),
}
BATCH = 32


def measure(seed: int, quick: bool) -> Rows:
    """Baselines: mean time of a decision over an episode, for one env and for each env of a batch."""
    options: dict[str, Any] = {"n_antennas": 2, "n_elements": 4, "episode_steps": 2} if quick else {}
    for env_id, names in CASES.items():
        for name in names:
            alone = _decision_seconds(name, gym.make_vec(env_id, 1, **options), seed, 1 if quick else 4)
            together = _decision_seconds(name, gym.make_vec(env_id, BATCH, **options), seed, 1)
            yield {"rival": name, "env": env_id, "ms_per_call": 1e3 * alone, "ms_in_a_batch": 1e3 * together / BATCH}


def _decision_seconds(name: str, env: Any, seed: int, episodes: int) -> float:
    """The lowest of several episodes' mean times. The first of them also compiles, and fits the baseline's prior."""
    means = []
    for episode in range(episodes):
        policy, state, times, over = BASELINES[name](env), None, [], False
        observation, _ = env.reset(seed=seed + episode)
        while not over:
            began = time.perf_counter()
            action, state = policy.predict(observation, state)
            times.append(time.perf_counter() - began)
            observation, _, terminated, truncated, _ = env.step(action)
            over = (terminated | truncated).all()
        means.append(sum(times) / len(times))
    return min(means)
