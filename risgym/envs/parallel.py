"""`risgym.parallel_env`, which loads PettingZoo only when it is called."""

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import gymnasium as gym

from risgym.envs.registry import DEFAULT_ID, full_id

if TYPE_CHECKING:
    from risgym.envs.pettingzoo_env import RISParallelEnv


def parallel_env(env_id: str = DEFAULT_ID, **options: Any) -> "RISParallelEnv":
    """Any env id as a PettingZoo `ParallelEnv`, in which each surface is an agent. It needs the extra `pettingzoo`.

    The agents "ris_0", "ris_1", ... set their own elements and fly their own UAVs, and "bs" has whatever else is in the
    action. All get the same reward, and the episodes are those of `gym.make(env_id, **options)`.

    Args:
        env_id: A risgym env id.
        options: As in `gym.make`. A `geometry` whose "ris" lists several positions gives several surfaces.
    """
    if find_spec("pettingzoo") is None:
        raise ValueError("parallel_env needs PettingZoo; install risgym with its [pettingzoo] extra")
    from risgym.envs.pettingzoo_env import RISParallelEnv

    return RISParallelEnv(gym.make(full_id(env_id), **{"disable_env_checker": True} | options))
