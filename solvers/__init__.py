"""Optimisers for a `risgym.Link`, a certified upper bound, and the unlearned policies built on them.

The names in `__all__` are the public interface; the modules behind them may change.
"""

from solvers.bound.upper import upper_bound
from solvers.dispatch import METHODS, Solution, solve
from solvers.policies.base import GreedyPolicy, OraclePolicy, PerturbPolicy
from solvers.policies.regret import RegretWrapper

__all__ = [
    "METHODS",
    "GreedyPolicy",
    "OraclePolicy",
    "PerturbPolicy",
    "RegretWrapper",
    "Solution",
    "solve",
    "upper_bound",
]
