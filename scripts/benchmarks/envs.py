"""Env steps, beside Gymnasium's Pendulum."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym

from risgym.envs.registry import DEFAULT_ID
from risgym_scripts.benchmarks.racing import peak_mib, race
from risgym_scripts.benchmarks.registry import Rows


class Case(NamedTuple):
    """`steps` is a whole number of episodes, so that resets get their share."""

    env_id: str
    n_envs: int
    n_elements: int | None
    steps: int


QUICK_CASES = [Case("Pendulum-v1", 1, None, 2000), Case(DEFAULT_ID, 1, 36, 2000), Case(DEFAULT_ID, 256, 36, 40)]
CASES = [
    *QUICK_CASES,
    *(Case(DEFAULT_ID, 1, n, 200) for n in (256, 1024, 4096)),
    Case("risgym/MultiUser-v0", 256, 36, 16),
    Case("risgym/Pilot-v0", 256, 36, 32),
    Case("risgym/Tracking-v0", 256, 36, 64),
]


def measure(seed: int, quick: bool) -> Rows:
    """Env steps with random actions through gym.make and gym.make_vec, resets included."""
    cases = QUICK_CASES if quick else CASES
    results = race({str(case): stepper(case, seed) for case in cases}, 1 if quick else 20).values()
    times = [seconds / (case.n_envs * case.steps) for case, (seconds, _) in zip(cases, results, strict=True)]
    for case, seconds in zip(cases, times, strict=True):
        speed = {"us_per_step": 1e6 * seconds, "pendulum_steps": seconds / times[0], "speedup": times[0] / seconds}
        memory = peak_mib(partial(stepper, case._replace(steps=16), seed))
        yield {"env": case.env_id, "envs": case.n_envs, "elements": case.n_elements, **speed, "peak_mib": memory}


def stepper(case: Case, seed: int, **options: Any) -> Callable[[], None]:
    """A runner of the case's steps. A batch resets in the same step, so each of its steps is a real one."""
    if case.n_elements:
        options["n_elements"] = case.n_elements
    env: Any = (
        gym.make(case.env_id, **options)
        if case.n_envs == 1
        else gym.make_vec(case.env_id, case.n_envs, autoreset_mode="SameStep", **options)
    )
    env.action_space.seed(seed)
    actions = [env.action_space.sample() for _ in range(8)]
    env.reset(seed=seed)

    def run() -> None:
        for step in range(case.steps):
            _, _, terminated, truncated, _ = env.step(actions[step % 8])
            if case.n_envs == 1 and (terminated or truncated):
                env.reset()

    run()
    return run
