"""Build the Stable-Baselines3 objects that a `Settings` describes."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecNormalize

from agents.policies.centring import Centring
from agents.policies.sac import SharedSACPolicy
from agents.policies.shared import SharedPolicy
from agents.policies.unrolled import UnrolledPolicy
from agents.training.settings import Settings
from agents.vec_env import GroupBaseline, RISVecEnv
from risgym.envs.core import Core
from risgym.envs.scenario import Scenario

OBSERVATION_CLIP = 10.0
_ALGORITHMS: dict[str, Any] = {"ppo": PPO, "sac": SAC, "td3": TD3}


@contextmanager
def one_thread() -> Iterator[None]:
    """Run torch on one thread: quickest for these small networks, and the same on any number of cores."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def _policy_class(settings: Settings, scenario: Scenario) -> tuple[Any, dict[str, Any]]:
    arguments: dict[str, Any] = {} if settings.algorithm == "td3" else {"log_std_init": settings.log_std_init}
    if settings.policy == "mlp":
        return _ALGORITHMS[settings.algorithm].policy_aliases["MlpPolicy"], arguments | {
            "net_arch": [settings.width] * 2
        }
    arguments["width"] = settings.width
    if settings.algorithm == "sac":
        return SharedSACPolicy, arguments
    arguments["paired"] = settings.paired
    if settings.policy == "unrolled":
        return UnrolledPolicy, arguments | {"scenario": scenario, "rounds": settings.rounds}
    return SharedPolicy, arguments


def build_policy(settings: Settings, scenario: Scenario) -> Any:
    """An untrained policy for `scenario`, made without disturbing torch's random stream."""
    core, (policy, arguments) = Core(scenario, 1), _policy_class(settings, scenario)
    with torch.random.fork_rng(devices=[]):
        return policy(core.observation_space(), core.actions.space(), lambda _: 0.0, **arguments)


def build_model(settings: Settings, scenario: Scenario) -> Any:
    """An untrained algorithm with its training env. The learning rate falls linearly to 0 over the whole run."""
    links = RISVecEnv(scenario, settings.n_envs)
    links.core.actions = Centring(scenario).own
    env = VecNormalize(
        GroupBaseline(links, settings.group_size, settings.paired),
        norm_obs=settings.policy == "mlp",  # statistics per entry would break the sharing between elements
        clip_obs=OBSERVATION_CLIP,
        gamma=settings.discount,
    )
    arguments: dict[str, Any] = {"batch_size": settings.batch_size, "gamma": settings.discount}
    if settings.algorithm == "ppo":
        arguments |= {"n_steps": settings.n_steps, "n_epochs": settings.n_epochs, "gae_lambda": settings.gae_lambda}
        arguments["batch_size"] = min(settings.batch_size, settings.n_envs * settings.n_steps)
    else:
        arguments |= {"train_freq": settings.n_steps, "gradient_steps": settings.gradient_steps}
        arguments |= {"buffer_size": settings.buffer_size, "learning_starts": 0}
    if settings.algorithm == "td3":
        zeros, arguments["policy_delay"] = np.zeros(scenario.n_elements), settings.policy_delay
        arguments["action_noise"] = NormalActionNoise(zeros, zeros + math.exp(settings.log_std_init))
    else:
        arguments["ent_coef"] = settings.ent_coef
    policy, policy_arguments = _policy_class(settings, scenario)
    model: Any = None

    def learning_rate(_: float) -> float:  # SB3's own measure of progress starts again with each segment
        return settings.learning_rate * max(0, 1 - (model.num_timesteps if model else 0) / max(settings.timesteps, 1))

    model = _ALGORITHMS[settings.algorithm](
        policy, env, learning_rate, policy_kwargs=policy_arguments, seed=settings.seed, device="cpu", **arguments
    )
    model.set_logger(Logger(None, []))  # the default one makes a folder in the system's temporary directory
    return model
