"""The unlearned policies by name, and those that belong in a scenario's report."""

from typing import Any

from risgym import checks
from risgym.envs.scenario import Scenario
from solvers.dispatch import METHODS
from solvers.policies.angular import AngularPolicy, AngularProbePolicy
from solvers.policies.base import Policy
from solvers.policies.gp import GPPolicy, GPProbePolicy
from solvers.policies.greedy import GreedyPolicy
from solvers.policies.lmmse import LMMSEPolicy, LMMSEProbePolicy
from solvers.policies.momentum import MomentumPolicy
from solvers.policies.oracle import KNOWLEDGE, OraclePolicy, fair_knowledge
from solvers.policies.perturb import PerturbPolicy

RIVALS: dict[str, type[Policy]] = {
    "greedy": GreedyPolicy,
    "momentum": MomentumPolicy,
    "perturb": PerturbPolicy,
    "gp": GPPolicy,
    "gp-probe": GPProbePolicy,
    "lmmse": LMMSEPolicy,
    "lmmse-probe": LMMSEProbePolicy,
    "angular": AngularPolicy,
    "angular-probe": AngularProbePolicy,
}
_ORACLES = {method: (method, "true") for method in METHODS} | {
    f"{method}-{knowledge}": (method, knowledge)
    for knowledge in KNOWLEDGE[1:]
    for method in METHODS
    if method not in ("peak", "random")
}
NAMES = (*_ORACLES, *RIVALS)


def named(name: str, env: Any, threads: int | None = 1) -> Policy:
    """The solver or rival called `name`, bound to `env`. A solver uses `threads`."""
    if name in RIVALS:
        return RIVALS[name](env)
    method, knowledge = _ORACLES[checks.choice("policy", name, NAMES)]
    return OraclePolicy(env, method, knowledge=knowledge, threads=threads)


def rivals_for(scenario: Scenario) -> list[str]:
    """The unlearned rules that can play `scenario` knowing no more than an agent does."""
    solver = "joint" if scenario.several_users else "fp"  # `best` at every step would take too long
    rules = [name for name, rival in RIVALS.items() if rival.suits(scenario) and not rival.limit(scenario)]
    return [f"{solver}-{knowledge}" for knowledge in fair_knowledge(scenario)] + rules


def unsupported_rivals(scenario: Scenario) -> dict[str, str]:
    """The rivals that are meant for this kind of scenario and cannot play this one, each with its reason."""
    return {name: why for name, rival in RIVALS.items() if rival.suits(scenario) and (why := rival.limit(scenario))}
