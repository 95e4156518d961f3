"""Training, storing and scoring agents.

The names in `__all__` are the public interface; the modules behind them may change. Each is imported on first use,
so that scoring solvers never pays for loading torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import risgym  # noqa: F401  It registers the env ids.

if TYPE_CHECKING:
    from agents.agent import Agent, load, pretrained
    from agents.autograd import spectral_efficiency
    from agents.differentiable.env import DifferentiableEnv
    from agents.exporting.writing import export
    from agents.groups import GroupBaseline
    from agents.policies.ppo import SharedPolicy
    from agents.policies.sac import SharedSACPolicy
    from agents.policies.td3 import SharedTD3Policy
    from agents.policies.unrolled import UnrolledPolicy
    from agents.scoring.evaluation import evaluate
    from agents.scoring.report import Report
    from agents.training.demonstrations import record
    from agents.training.loop import resume, train
    from agents.vec_env import make_vec_env

__all__ = [
    "Agent",
    "DifferentiableEnv",
    "GroupBaseline",
    "Report",
    "SharedPolicy",
    "SharedSACPolicy",
    "SharedTD3Policy",
    "UnrolledPolicy",
    "evaluate",
    "export",
    "load",
    "make_vec_env",
    "pretrained",
    "record",
    "resume",
    "spectral_efficiency",
    "train",
]
_MODULES = {
    "Agent": "agent",
    "DifferentiableEnv": "differentiable.env",
    "GroupBaseline": "groups",
    "Report": "scoring.report",
    "SharedPolicy": "policies.ppo",
    "SharedSACPolicy": "policies.sac",
    "SharedTD3Policy": "policies.td3",
    "UnrolledPolicy": "policies.unrolled",
    "evaluate": "scoring.evaluation",
    "load": "agent",
    "make_vec_env": "vec_env",
    "pretrained": "agent",
    "export": "exporting.writing",
    "record": "training.demonstrations",
    "resume": "training.loop",
    "spectral_efficiency": "autograd",
    "train": "training.loop",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'agents' has no attribute {name!r}")
    return getattr(import_module(f"agents.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
