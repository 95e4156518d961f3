"""The rival that shows what features give for free."""

from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.sensors.base import FEATURES
from solvers.numerics.table import furthest, table_of
from solvers.policies.base import CorePolicy


class GreedyPolicy(CorePolicy):
    """Moves each element to its furthest point along the gradient in the observation.

    Args:
        env: A risgym env with observation="features", single or vector.
    """

    observations = ("features",)

    def _reads_observations(self) -> bool:
        return True

    def _action(self, core: Core, observation: Array) -> Array:
        features, table = observation.reshape(core.size, -1, FEATURES), table_of(core.scenario.planning_element)
        direction = (features[..., 0] + 1j * features[..., 1].astype(float)) * core.sensor.peak
        return core.action_for(table.phases[furthest(table, direction.ravel()).reshape(direction.shape)])
