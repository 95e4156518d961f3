"""The hand-made policies by name, and those that belong in a scenario's report."""

from typing import Any

from risgym import checks
from risgym.envs.scenario import Scenario
from risgym.envs.task import Task
from risgym.links.base import GENERAL
from solvers.dispatch import METHODS
from solvers.planning.settings import QUICK
from solvers.policies.angular import AngularPolicy, AngularProbePolicy
from solvers.policies.base import Policy
from solvers.policies.binding import bind
from solvers.policies.codebooks import CodebookPolicy, LookupPolicy, SweepPolicy
from solvers.policies.fingerprint import FingerprintPolicy, FingerprintProbePolicy
from solvers.policies.gp import GPPolicy, GPProbePolicy
from solvers.policies.greedy import GreedyPolicy
from solvers.policies.laboratory import ByElementPolicy, ConditionalMeanPolicy, RowsColumnsPolicy
from solvers.policies.lmmse import LMMSEPolicy, LMMSEProbePolicy
from solvers.policies.momentum import MomentumPolicy
from solvers.policies.oracle import KNOWLEDGE, OraclePolicy, Solving, fair_knowledge, knows_more, reference_for
from solvers.policies.perturb import PerturbPolicy
from solvers.policies.planning import ChasePolicy, MPCPolicy, MyopicPolicy, PlanPolicy
from solvers.policies.taps import TapsPolicy, TapsProbePolicy
from solvers.policies.textbook import MaximumRatio, RandomActions, ZeroForcing

BASELINES: dict[str, type[Policy]] = {
    "greedy": GreedyPolicy,
    "momentum": MomentumPolicy,
    "perturb": PerturbPolicy,
    "by-element": ByElementPolicy,
    "rows-columns": RowsColumnsPolicy,
    "conditional-mean": ConditionalMeanPolicy,
    "gp": GPPolicy,
    "gp-probe": GPProbePolicy,
    "lmmse": LMMSEPolicy,
    "lmmse-probe": LMMSEProbePolicy,
    "angular": AngularPolicy,
    "angular-probe": AngularProbePolicy,
    "fingerprint": FingerprintPolicy,
    "fingerprint-probe": FingerprintProbePolicy,
    "sweep": SweepPolicy,
    "lookup": LookupPolicy,
    "book": CodebookPolicy,
    "random-actions": RandomActions,
    "mrt": MaximumRatio,
    "zf": ZeroForcing,
}
_WITH_DYNAMICS: dict[str, Any] = {"mpc": MPCPolicy, "chase": ChasePolicy, "myopic": MyopicPolicy}
BASELINES |= _WITH_DYNAMICS | {"plan": PlanPolicy}
_ON_A_GENERAL_LINK = BASELINES | {"lmmse": TapsPolicy, "lmmse-probe": TapsProbePolicy}
BLIND = ("peak", "random")  # solvers that never look at the channel
_ORACLES = {method: (method, "true") for method in METHODS} | {
    f"{method}-{knowledge}": (method, knowledge)
    for knowledge in KNOWLEDGE[1:]
    for method in METHODS
    if method not in BLIND
}
NAMES = (*_ORACLES, *BASELINES)


def _baselines(task: Task) -> dict[str, type[Policy]]:
    return _ON_A_GENERAL_LINK if task.kind == GENERAL else BASELINES


def named(name: str, env: Any, threads: int | None = 1) -> Policy:
    """The solver or baseline called `name`, bound to `env`. A solver uses `threads`."""
    if name in BASELINES:
        return _baselines(bind(env, reads_observations=False)[0].task)[name](env)
    method, knowledge = _ORACLES[checks.choice("policy", name, NAMES)]
    return OraclePolicy(env, method, knowledge=knowledge, threads=threads)


def baselines_for(scenario: Scenario) -> list[str]:
    """The hand-made rules that belong in a report on `scenario`. Those that are no `contenders` know more."""
    if scenario.dynamics:
        return [name for name, baseline in _WITH_DYNAMICS.items() if baseline.suits(scenario)]
    solver = QUICK[scenario.kind]
    rules = [
        name
        for name, baseline in _baselines(scenario).items()
        if baseline.suits(scenario) and not baseline.limit(scenario)
    ]
    return [f"{solver}-{knowledge}" for knowledge in fair_knowledge(scenario)] + rules


def contenders(scenario: Scenario) -> list[str]:
    """Those that can be the strongest baseline, because they see exactly what an agent sees.

    A solver does only where an observation holds the whole channel that it is given.
    """
    if scenario.dynamics:
        fitting = baselines_for(scenario)
        return [name for name in fitting if not knows_more(_WITH_DYNAMICS[name].knowledge_in(scenario), scenario)]
    if scenario.codebook:  # a solver is not held to the book
        own = (name for name in baselines_for(scenario) if name in BASELINES)
        return [name for name in own if not knows_more(getattr(BASELINES[name], "knowledge", None), scenario)]
    solves = (name for name in baselines_for(scenario) if name not in BASELINES or issubclass(BASELINES[name], Solving))
    informed = {*solves} if knows_more("observed", scenario) else set()
    baselines = [name for name in baselines_for(scenario) if name not in informed]
    return baselines + [reference_for(scenario)] * (not knows_more("true", scenario))


def unsupported_baselines(scenario: Scenario) -> dict[str, str]:
    """The baselines that are meant for this kind of scenario and cannot play this one, each with its reason."""
    return {
        name: why
        for name, baseline in _baselines(scenario).items()
        if baseline.with_dynamics == bool(scenario.dynamics)
        and baseline.suits(scenario)
        and (why := baseline.limit(scenario))
    }
