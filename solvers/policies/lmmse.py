"""The field's usual baseline on pilots: linear minimum mean square error estimation."""

from collections.abc import Callable

from risgym.checks import Array
from risgym.envs.scenario import Scenario
from solvers.policies.estimators import dynamics
from solvers.policies.estimators.gaussian import GaussianBelief
from solvers.policies.estimators.moments import Moments
from solvers.policies.piloted import PilotPolicy


class LMMSEPolicy(PilotPolicy):
    """Estimates [H, h_d] from the pilots with the mean and covariance of training channels, and probes optimistically.

    Its optimism was tuned for `score` on validation episodes of Pilot-v0 and Tracking-v0.

    Args:
        env: A risgym env with observation="pilots", single or vector, or just its `Scenario`.
        seed: For the random starts of its search.
    """

    optimism = 1.1

    @staticmethod
    def _fit(scenario: Scenario) -> Callable[[Array], Moments]:
        return Moments.fit_moving if scenario.speed_mps else Moments.fit

    @staticmethod
    def _belief(shape: Moments, scenario: Scenario, size: int) -> GaussianBelief:
        return GaussianBelief(shape, dynamics.correlation(scenario, True), size, dynamics.window(scenario))


class LMMSEProbePolicy(LMMSEPolicy):
    """`LMMSEPolicy` aimed at the last step alone. Tuned for `final_score` on the same episodes."""

    optimism = 20.0
    aims_at_last_step = True
