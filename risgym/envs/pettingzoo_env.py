"""The PettingZoo adapter. It only divides the Gymnasium env's observations and joins the agents' actions."""

from collections.abc import Mapping
from typing import Any

from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from risgym import checks
from risgym.checks import Array
from risgym.envs.adapter import EnvAdapter
from risgym.envs.team import Team

ByAgent = dict[str, Any]
_API_TEST_OPTIONS = {"options": 1}  # PettingZoo's `parallel_api_test` requires `reset` to take these


class RISParallelEnv(EnvAdapter, ParallelEnv):
    """A Gymnasium env of risgym, played by a `Team`. Make one with `risgym.parallel_env`.

    Attributes:
        state_space: The space of `state()`, which is the Gymnasium env's observation space.
    """

    def __init__(self, env: Any) -> None:
        self._env = env
        self.core = env.unwrapped.core
        self._team = Team(self.task)
        self._n_surfaces = self.task.n_surfaces
        self.metadata = env.metadata | {"name": env.spec.id, "is_parallelizable": True}
        self.render_mode = env.render_mode
        self.possible_agents = list(self._team.agents)
        self.agents: list[str] = []
        self.observation_spaces = {agent: self._team.observation_space(agent) for agent in self.possible_agents}
        self.action_spaces = {agent: self._team.action_space(agent) for agent in self.possible_agents}
        self.state_space = env.observation_space

    @property
    def link(self) -> Any:
        """The true link that the next actions are scored on."""
        return self._env.unwrapped.link

    def observation_space(self, agent: str) -> spaces.Box:
        return self.observation_spaces[checks.choice("agent", agent, self.possible_agents)]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[checks.choice("agent", agent, self.possible_agents)]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[ByAgent, ByAgent]:
        """Start an episode. `seed` and `options` are those of the Gymnasium env."""
        if self.task.n_surfaces != self._n_surfaces:
            raise ValueError("the geometry now has another number of surfaces, and so other agents; make a new env")
        self._state, _ = self._env.reset(seed=seed, options=None if options == _API_TEST_OPTIONS else options)
        self.agents = list(self.possible_agents)
        return self._team.observations(self._state), {agent: {} for agent in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        """Play one action of each agent. All get the same reward and `info`, and all end together."""
        if not self.agents:
            raise ResetNeeded("no episode is running; call reset() first")
        self._state, reward, terminated, truncated, info = self._env.step(self._team.joint_action(actions))
        agents = self.agents
        if terminated or truncated:
            self.agents = []
            # SuperSuit's adapter for SB3 merges the two flags, and SB3 bootstraps only where it finds this key.
            info["TimeLimit.truncated"] = truncated and not terminated
        return (
            self._team.observations(self._state),
            dict.fromkeys(agents, reward),
            dict.fromkeys(agents, terminated),
            dict.fromkeys(agents, truncated),
            {agent: dict(info) for agent in agents},  # wrappers write an agent's last observation into its own dict
        )

    def state(self) -> Array:
        """(D,) the Gymnasium env's latest observation, of which the agents were shown their parts."""
        self.core.require_episode()
        return self._state.copy()

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()
