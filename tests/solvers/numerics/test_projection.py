import numpy as np

from solvers.numerics.projection import new_room, project
from solvers.numerics.table import table_of


def test_the_nearest_point_is_found_from_any_start(element, gaussian):
    table, z = table_of(element), gaussian(0, 150) * np.geomspace(0.05, 20, 150)
    distances = abs(z[:, None] - table.points)
    for k in (np.random.default_rng(0).integers(len(table.points), size=150), distances.argmin(axis=1) // 9 * 9):
        project(table, z, k, new_room(150))
        excess = distances[np.arange(150), k] - distances.min(axis=1)
        assert np.mean(excess > 1e-12) <= 0.02  # two parts of a curve can be almost equally near
        assert excess.max() < 0.03
