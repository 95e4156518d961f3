"""A wrapper that sets each step beside the oracle."""

from typing import Any

import gymnasium as gym

from risgym import checks
from risgym.checks import Array
from solvers.dispatch import require_fit, solve
from solvers.policies.answers import setting_of
from solvers.policies.binding import core_of


class RegretWrapper(gym.Wrapper[Array, Array, Array, Array], gym.utils.RecordConstructorArgs):
    """Adds `oracle_se`, `oracle_value` and `regret` (the oracle's value minus the step's) to `info`.

    Under `phase_error` the oracle's phases suffer the very errors that the step's did.

    Args:
        env: A single risgym env.
        method: The solver; "ao" is the one for training loops, "joint" with several users, and else "ascent".
        as_reward: Subtract the oracle's value from the reward, which makes it minus the regret.
        seed: For "random" and "best".
    """

    def __init__(self, env: gym.Env[Array, Array], method: str = "fp", as_reward: bool = False, seed: int = 0) -> None:
        if not isinstance(env, gym.Env):
            raise ValueError("RegretWrapper wraps one env; for a batch use gym.make_vec(id, n, 'sync', wrappers=[...])")
        gym.utils.RecordConstructorArgs.__init__(self, method=method, as_reward=as_reward, seed=seed)
        gym.Wrapper.__init__(self, env)
        self._core = core_of(env)
        if self._core.scenario.dynamics:
            raise ValueError("with dynamics a step has no regret of its own; agents.evaluate compares with `plan`")
        self._method, self._seed = require_fit(method, self._core.scenario.kind), checks.integer("seed", seed)
        self._as_reward = checks.flag("as_reward", as_reward)
        self._solved: Any = None

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        core = self._core
        core.require_episode()
        if self._solved is not core.truth:
            self._solution, self._solved = solve(core.planning_link(), self._method, seed=self._seed), core.truth
        observation, reward, terminated, truncated, info = self.env.step(action)
        oracle = self._disturbed() if core.scenario.phase_error else self._solution
        se, value = float(oracle.se[0]), float(oracle.value[0])
        info = info | {"oracle_se": se, "oracle_value": value, "regret": value - info["value"]}
        reward = float(reward) - value if self._as_reward else float(reward)
        return observation, reward, terminated, truncated, info

    def _disturbed(self) -> Any:
        core, found = self._core, self._solution
        action = core.action_for(setting_of(found), self._solved).astype(float)
        parts = core.scenario.action_layout.split(action)
        x = core.disturbed(found.theta)[1]
        return core.link_model.evaluate(self._solved, x, core.sigma2, parts.get("precoder"), parts.get("controls"))
