"""The built-in policies by name. Each is imported on first use, because its file loads torch."""

import pkgutil
from typing import Any

from risgym import checks

POLICIES = {  # the default is the first that fits the task and the algorithm
    "shared": "agents.policies.shared:Shared",
    "unrolled": "agents.policies.unrolled:Unrolled",
    "memory": "agents.policies.memory.design:Remembers",
    "mlp": "agents.policies.mlp:Mlp",
    "recurrent": "agents.policies.recurrent.design:Recurrent",
    "attention": "agents.policies.attention.design:Attends",
}


def design_named(name: str) -> Any:
    """The `Design` behind `--policy name`."""
    return pkgutil.resolve_name(POLICIES[checks.choice("policy", name, POLICIES)])()
