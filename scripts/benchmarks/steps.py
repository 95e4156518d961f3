"""What a step costs where the env searches the precoder or has dynamics, beside a step of MultiUser-v0."""

from typing import Any

from risgym import Outcome
from risgym.tensors import Tensor
from risgym_scripts.benchmarks.envs import Case, stepper
from risgym_scripts.benchmarks.racing import race
from risgym_scripts.benchmarks.registry import Rows

_YARDSTICK = "MultiUser"
_IDS = ("Energy", "Secrecy", "STAR", "Active", "MIMO", "Wideband", "Flight", "Traffic")
_STEPS = 48  # a whole number of episodes of each id


def floors(outcome: Outcome) -> Tensor:
    """A user's function with kinks."""
    return outcome.rates.sum(-1) - 10 * (2 - outcome.rates).clip(min=0).sum(-1)


def logarithms(outcome: Outcome) -> Tensor:
    """A user's smooth function."""
    return (0.1 + outcome.rates).log().sum(-1)


_UTILITIES: dict[str, dict[str, Any]] = {
    **{name: {"utility": name} for name in ("min-rate", "fair", "secrecy")},
    "energy-efficiency": {"utility": "energy-efficiency", "tx_power_dbm": 30, "noise_power_dbm": 40},
    "own, with kinks": {"utility": floors},
    "own, smooth": {"utility": logarithms},
}


def measure(seed: int, quick: bool) -> Rows:
    """Steps with random actions, resets included, over MultiUser-v0's: each later id, and each utility on that one."""
    for n_envs in (1,) if quick else (1, 256):
        cases: dict[tuple[str, str | None], Any] = {
            (name, None): {} for name in (_YARDSTICK, *(_IDS[:1] if quick else _IDS))
        }
        if n_envs == 1 and not quick:
            cases |= {(_YARDSTICK, utility): options for utility, options in _UTILITIES.items()}
        runners = {
            str(key): stepper(Case(f"risgym/{key[0]}-v0", n_envs, None, _STEPS), seed, **options)
            for key, options in cases.items()
        }
        times = [seconds / _STEPS for seconds, _ in race(runners, 1 if quick else 5 if n_envs == 1 else 2).values()]
        for (name, utility), seconds in zip(cases, times, strict=True):
            yield {
                "env": f"{name}-v0",
                "utility": utility,
                "envs": n_envs,
                "ms_per_step": 1e3 * seconds,
                "multi_user_steps": seconds / times[0],
            }
