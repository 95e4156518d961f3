"""An env whose rewards and observations can be differentiated in the actions."""

from typing import Any

import torch
from torch import Tensor

from agents.differentiable.core import TorchCore
from risgym import checks
from risgym.envs.adapter import EnvAdapter
from risgym.envs.advice import advise
from risgym.envs.registry import DEFAULT_ID
from risgym.envs.scenario import Scenario


class DifferentiableEnv(EnvAdapter):
    """A batch of episodes in torch: with one seed, those of `gym.make_vec(env_id, n_envs, **options)`.

    Rewards and observations have first derivatives in the last action and all earlier ones, so a network can learn
    where to probe as well as what to set. Channels and noise are drawn on the CPU, and are constants to autograd.
    With few states the gradient passes straight through the rounding, as if the phase moved along the element's curve.

    Args:
        env_id: A risgym env id. `options` are those of `gym.make`, except that a `switch_cost` has no gradient.
        n_envs: Episodes played at once.
        dtype: `torch.float32` or `torch.float64`.
        device: Where the tensors live. Only the CPU has been tried.
    """

    core: TorchCore

    def __init__(
        self,
        env_id: str = DEFAULT_ID,
        n_envs: int = 1,
        *,
        dtype: torch.dtype = torch.float32,
        device: str | torch.device = "cpu",
        **options: Any,
    ) -> None:
        if dtype not in (torch.float32, torch.float64):
            raise ValueError(f"dtype must be torch.float32 or torch.float64, got {dtype!r}")
        try:
            like = torch.zeros((), dtype=dtype, device=device)
        except (RuntimeError, AssertionError, TypeError) as error:
            raise ValueError(f"torch cannot use the device {device!r}: {error}") from None
        self.core = TorchCore(Scenario.from_id(env_id, options), n_envs, like)
        self.n_envs = int(n_envs)
        advise(self.core.scenario, options, env_id)

    @property
    def info(self) -> dict[str, Any]:
        """The last step's "value" and "se", and with constraints "cost", "feasible" and "metrics", as tensors."""
        self.core.require_episode()
        info = self.core.measures()
        return info | ({"feasible": torch.from_numpy(info["feasible"])} if "feasible" in info else {})

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Tensor:
        """Start new episodes and return the observations (n_envs, D). Member i plays the seed `seed + i`."""
        link = self.given_link(options)
        self.core.seed(seed)
        return torch.as_tensor(self.core.reset(link=link))

    def step(self, action: Tensor) -> tuple[Tensor, Tensor]:
        """The observations and rewards (n_envs,) after actions (n_envs, A). Reset after `task.episode_steps` steps."""
        self.core.require_episode()
        if any(self.core.ends()):
            raise ValueError(f"the episodes ended after {self.core.steps} step(s); call reset()")
        if not isinstance(action, Tensor):
            action = torch.tensor(checks.finite_array("action", action))
        return self.core.step(self.core.check(action))
