"""The field's usual baseline on pilots: linear minimum mean square error estimation."""

from risgym.envs.task import Task
from solvers.policies.estimators import dynamics
from solvers.policies.estimators.gaussian import GaussianBelief
from solvers.policies.estimators.moments import Moments
from solvers.policies.estimators.training import Fit
from solvers.policies.piloted import PilotPolicy


class LMMSEPolicy(PilotPolicy):
    """Estimates [H, h_d] from the pilots with the mean and covariance of training channels, and probes optimistically.

    Its optimism was tuned for `score` on validation episodes of Pilot-v0 and Tracking-v0.

    Args:
        env: A risgym env with observation="pilots", single or vector, or its `task`.
        seed: For the random starts of its search.
    """

    optimism = 1.1

    @staticmethod
    def _fit(task: Task) -> Fit[Moments]:
        return Moments.fit_moving if task.time_varying else Moments.fit

    @staticmethod
    def _belief(shape: Moments, task: Task, size: int) -> GaussianBelief:
        return GaussianBelief(shape, dynamics.correlation(task, True), size, dynamics.window(task))


class LMMSEProbePolicy(LMMSEPolicy):
    """`LMMSEPolicy` aimed at the last step alone. Tuned for `final_score` on the same episodes."""

    optimism = 20.0
    aims_at_last_step = True
