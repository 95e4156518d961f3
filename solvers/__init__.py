"""Optimisers for a `risgym.Link`, a certified upper bound, hand-made policies, and a tuner for real surfaces.

The names in `__all__` are the public interface; the modules behind them may change.
"""

from solvers.bound.upper import upper_bound
from solvers.dispatch import METHODS, Solution, solve
from solvers.policies.angular import AngularPolicy
from solvers.policies.fingerprint import FingerprintPolicy
from solvers.policies.gp import GPPolicy
from solvers.policies.greedy import GreedyPolicy
from solvers.policies.lmmse import LMMSEPolicy
from solvers.policies.momentum import MomentumPolicy
from solvers.policies.oracle import OraclePolicy, SolverPolicy
from solvers.policies.perturb import PerturbPolicy
from solvers.policies.regret import RegretWrapper
from solvers.tuning.run import Tuning, tune
from solvers.tuning.tuner import Tuner

__all__ = [
    "METHODS",
    "AngularPolicy",
    "FingerprintPolicy",
    "GPPolicy",
    "GreedyPolicy",
    "LMMSEPolicy",
    "MomentumPolicy",
    "OraclePolicy",
    "PerturbPolicy",
    "RegretWrapper",
    "Solution",
    "SolverPolicy",
    "Tuner",
    "Tuning",
    "solve",
    "tune",
    "upper_bound",
]
