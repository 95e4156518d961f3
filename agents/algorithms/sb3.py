"""What the algorithms from Stable-Baselines3 have in common: their env, seeding and statistics."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecNormalize

from agents.algorithms.base import Algorithm
from agents.generators import seed_generators
from agents.groups import GroupBaseline
from agents.policies.centring import Centring
from agents.policies.tensors import OBSERVATION_CLIP
from agents.settings import Settings
from agents.vec_env import RISVecEnv
from risgym.checks import Array
from risgym.envs.scenario import Scenario


class SB3Algorithm(Algorithm):
    """Trains `model_class` on groups of envs, with rewards scaled by their running deviation."""

    model_class: Any
    uses: tuple[str, ...] = ("group_size", "batch_size", "discount")

    def __init__(self, settings: Settings, scenario: Scenario) -> None:
        super().__init__(settings, scenario)
        envs = RISVecEnv(scenario, settings.n_envs)
        envs.core.actions = Centring(self.task).own
        design = self.design(settings)
        observed = design.wrap(envs, self.task, settings.group_size)
        self._env = VecNormalize(
            GroupBaseline(observed, settings.group_size, same_state=settings.paired),
            norm_obs=design.normalised,
            clip_obs=OBSERVATION_CLIP,
            gamma=settings.discount,
        )
        self.model: Any = None
        policy, arguments = self.policy_recipe(settings, self.task)
        seed_generators(settings.seed)  # SB3's own `seed` would also seed every GPU
        self._env.seed(settings.seed)
        self.model = self.model_class(
            policy,
            self._env,
            # SB3's own measure of progress starts again with each segment.
            lambda _: self.learning_rate(self.model.num_timesteps if self.model else 0),
            policy_kwargs=arguments,
            device="cpu",
            gamma=settings.discount,
            **self.model_arguments(),
        )
        self.model.set_logger(Logger(None, []))  # the default one makes a folder in the system's temporary directory
        self.policy = self.model.policy

    @abstractmethod
    def model_arguments(self) -> dict[str, Any]:
        """The keyword arguments of `model_class` that are its own."""

    def learn(self, steps: int, seeds: np.random.SeedSequence, report: Callable[[int], None]) -> None:
        def callback(*_: Any) -> bool:
            report(model.num_timesteps)
            return True

        model = self.model
        model.num_timesteps = self.steps
        model._n_updates = self.updates
        seed = int(seeds.generate_state(1)[0])
        seed_generators(seed)
        model.action_space.seed(seed)
        self._env.seed(int(seeds.generate_state(2, np.uint64)[1]))
        model._last_obs = None  # makes SB3 reset the env
        model.learn(steps, callback, log_interval=None, reset_num_timesteps=False)
        self.steps = model.num_timesteps
        self.updates = model._n_updates

    def weights(self) -> dict[str, Array]:
        arrays = super().weights()
        for name, statistics in self._statistics().items():
            arrays |= {f"{name}/{key}": np.array(getattr(statistics, key)) for key in ("mean", "var", "count")}
        return arrays

    def restore(self, arrays: dict[str, Array]) -> None:
        super().restore(arrays)
        for name, statistics in self._statistics().items():
            statistics.mean = arrays[f"{name}/mean"]
            statistics.var = arrays[f"{name}/var"]
            statistics.count = float(arrays[f"{name}/count"])

    def start_cloning(self, observations: Array) -> Callable[[Array], Any]:
        if statistics := self._statistics().get("observation"):
            statistics.update(observations)
        return self._env.normalize_obs

    def _statistics(self) -> dict[str, Any]:
        """The running means and variances with which rewards, and perhaps observations, are normalised."""
        statistics: dict[str, Any] = {"reward": self._env.ret_rms}
        if self._env.norm_obs:
            statistics["observation"] = self._env.obs_rms
        return statistics
