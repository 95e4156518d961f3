"""The baseline on pilots that knows about angles."""

from risgym.envs.task import Task
from solvers.policies.estimators import dynamics
from solvers.policies.estimators.mixture import MixtureBelief
from solvers.policies.estimators.sight import LineOfSightPrior
from solvers.policies.estimators.training import Fit
from solvers.policies.piloted import PilotPolicy


class AngularPolicy(PilotPolicy):
    """Searches the pilots for the line of sight's beam, direction and Doppler shift, and probes optimistically.

    Its optimism was tuned for `score` on validation episodes of Pilot-v0 and Tracking-v0.

    Args:
        env: A risgym env with observation="pilots", single or vector, or its `task`.
        seed: For the random starts of its search.
    """

    optimism = 1.0

    @staticmethod
    def _fit(task: Task) -> Fit[LineOfSightPrior]:
        return LineOfSightPrior.fit

    @staticmethod
    def _belief(shape: LineOfSightPrior, task: Task, size: int) -> MixtureBelief:
        correlation, turns = dynamics.correlation(task, False), dynamics.sight_turns(task)
        return MixtureBelief(shape, correlation, turns, size, dynamics.window(task))


class AngularProbePolicy(AngularPolicy):
    """`AngularPolicy` aimed at the last step alone. Tuned for `final_score` on the same episodes."""

    optimism = 10.0
    aims_at_last_step = True
