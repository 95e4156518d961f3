"""From whatever a user names as a policy to something that can be played, checked against the scenario."""

import inspect
import logging
import os
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import gymnasium as gym
from gymnasium.vector import VectorEnv

from agents.runs import CONFIG, Run, shipped_folder
from agents.scoring.adapters import actor
from agents.scoring.episodes import InEnv
from agents.scoring.references import REFERENCES
from agents.scoring.team import TeamPolicy, is_team
from risgym import checks, plugins
from risgym.envs.adapter import EnvAdapter
from risgym.envs.advice import OptionWarning
from risgym.envs.core import Core
from risgym.envs.registry import full_id
from risgym.envs.scenario import Scenario
from solvers import SolverPolicy
from solvers.policies import registry
from solvers.policies.base import Policy, Rebindable
from solvers.policies.oracle import KNOWLEDGE

NAMES = (*registry.NAMES, *REFERENCES, "pretrained")
# The names of the first release. Any later one gives way to a user's run of that name, which may be older than it.
_FIRST_RELEASE = (
    "fp",
    "ao",
    "best",
    "pga",
    "mm",
    "ideal",
    "peak",
    "random",
    "greedy",
    "perturb",
    "bound",
    "cap",
    "no-ris",
)
RESERVED = {
    name
    for name in NAMES
    if name.removesuffix("-observed").removesuffix("-averaged") in (*_FIRST_RELEASE, "pretrained")
}


def is_built_in(policy: Any, folder: str | os.PathLike[str] = ".") -> bool:
    """Whether `policy` is one of `NAMES`, and not the name of a run in `folder`."""
    return (
        isinstance(policy, str)
        and policy in NAMES
        and (policy in RESERVED or not Path(folder, policy, CONFIG).exists())
    )


def code_reference(policy: Any) -> str | None:
    """The `module:name` in "module:name" or "module:name@observed"; None for any other policy."""
    if not isinstance(policy, str) or os.path.exists(policy):
        return None
    return reference if plugins.is_reference(reference := policy.partition("@")[0]) else None


def run_folder(policy: Any, env_id: str) -> Path | None:
    """The run folder that `policy` names, if it names one. An unknown name is an error."""
    if is_built_in(policy) or code_reference(policy):
        return shipped_folder(env_id) if policy == "pretrained" else None
    if isinstance(policy, str) and not os.path.exists(policy) and not any(mark in policy for mark in "/\\"):
        usual = [name for name in NAMES if name.startswith("fp") or name.rpartition("-")[2] not in KNOWLEDGE]
        checks.choice("policy (a name, module:name or a run folder)", policy, usual)
    return Path(policy) if isinstance(policy, str | os.PathLike) else None


def entrant(policy: Any, env_id: str, scenario: Scenario, policy_class: Any = None) -> Any:
    """What `play` takes for `policy`: stored agents are loaded, and users' code is imported and made into a policy.

    `policy_class` is for a run that was trained with the user's own class.
    """
    core = Core(scenario, 1)
    if (folder := run_folder(policy, env_id)) is not None:
        from agents.agent import load  # loads torch

        policy = load(folder, core, policy=policy_class if Run.read(folder).settings.own_policy else None)
    elif reference := code_reference(policy):
        found = plugins.resolve(reference, "policy")
        _, at_sign, knowledge = policy.partition("@")
        policy = SolverPolicy(getattr(found, "function", found), knowledge=knowledge) if at_sign else found
    if isinstance(policy, str):
        if policy in REFERENCES:
            REFERENCES[policy].require_fit(scenario)
        else:
            registry.named(policy, core)
        return policy
    policy = _instantiated(policy, full_id(env_id), scenario)
    own = policy.policy if isinstance(policy, InEnv) else policy
    actor(own.on(core) if isinstance(policy, Rebindable) else own)
    if is_agent(own):
        own.run.check_held_out(scenario)
    return policy


def is_agent(policy: Any) -> bool:
    """Whether what `entrant` returned is the agent of a run."""
    return isinstance(policy, Rebindable) and not isinstance(policy, Policy)


def _instantiated(policy: Any, env_id: str, scenario: Scenario) -> Any:
    """A class, or a function of nothing, `task` or `env`, makes the policy. A function of `link` is a solver."""
    if is_team(policy):
        for member in policy.values():
            _warn_of_other_envs(member)
        return TeamPolicy(policy, scenario.task)
    if isinstance(policy, getattr(sys.modules.get("torch.nn"), "Module", ())) and not hasattr(policy, "predict"):
        from agents.policies.recurrent.playing import Episodic, Player

        if issubclass(type(policy), Episodic):
            return Player(cast(Any, policy), scenario.task)
    is_class = inspect.isclass(policy)
    is_function = callable(policy) and not hasattr(policy, "predict")
    parameters = _parameters(policy) if is_class or is_function else None
    first = next(iter(parameters or ()), None)
    if first in ("link", "links") and not is_class:
        return SolverPolicy(policy)
    offered = (parameters or ()) if is_class else [first]  # a class may take it anywhere, and a function only first
    wanted = next((name for name in ("env", "task") if name in offered), "")
    if not (wanted or is_class) and parameters != {}:
        _warn_of_other_envs(policy)
        return policy
    given: Any = scenario.task
    if wanted == "env":
        with warnings.catch_warnings(action="ignore", category=OptionWarning):  # the caller has had them
            given = gym.make(env_id, **dict.fromkeys(gym.spec(env_id).kwargs) | scenario.to_options()).unwrapped
    try:
        made = policy(given) if wanted == first else policy(**{wanted: given} if wanted else {})
    except Exception as error:
        raise ValueError(
            f"cannot make the policy by calling {plugins.name_of(policy)}({wanted}): {type(error).__name__}: {error}"
        ) from error
    if wanted == "env":
        return InEnv(TeamPolicy(made, scenario.task) if is_team(made) else made, given)
    return made if inspect.isclass(made) else _instantiated(made, env_id, scenario)


def _parameters(function: Any) -> Mapping[str, inspect.Parameter] | None:
    try:
        return dict(inspect.signature(function).parameters)
    except ValueError:  # some built-in functions have no signature
        return None


def _warn_of_other_envs(policy: Any) -> None:
    """A rule that keeps an env of its own, and reads the channel there, would act on a channel that is not played."""
    if isinstance(policy, Rebindable) or hasattr(policy, "get_env"):  # an SB3 model keeps its training env
        return
    held = [*getattr(getattr(policy, "__self__", policy), "__dict__", {}).values()]
    if inspect.isfunction(policy):
        variables = inspect.getclosurevars(policy)
        held += [*variables.nonlocals.values(), *variables.globals.values()]
    if any(isinstance(value, gym.Env | VectorEnv | EnvAdapter) for value in held):
        logging.getLogger("risgym").warning(
            "Warning: the policy %s keeps an env that is not the one being played, so any channel that it reads "
            "there is wrong. Pass a class or function that takes `task`, or `env` to get the played env.",
            plugins.name_of(policy),
        )
