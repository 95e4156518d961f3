"""The channels that rivals and the recurrent policy learn from at a site."""

import numpy as np
import pytest

from risgym.envs.core import Core
from risgym.envs.scenario import Scenario


def test_augmentation_turns_each_users_cascade_by_one_plane_wave_for_the_episode():
    options = {"surface": (2, 3), "element_spacing": (0.25, 0.5), "n_users": 2, "speed_mps": 1}
    cores = [Core(Scenario.from_id("Site-v0", options), 1000, augment_angles) for augment_angles in (True, False)]
    for core in cores:
        core.seed(0)
        core.reset()
    augmented, plain = (core.source for core in cores)
    ratio = augmented.H / plain.H
    up, across = np.angle(ratio[..., 0, 3]), np.angle(ratio[..., 0, 1])
    wave = np.exp(1j * (up[..., None] * [0, 0, 0, 1, 1, 1] + across[..., None] * [0, 1, 2, 0, 1, 2]))
    np.testing.assert_allclose(ratio, np.broadcast_to(wave[:, :, None], ratio.shape), atol=1e-9)
    np.testing.assert_array_equal(augmented.h_d, plain.h_d)
    assert [up.std() / (np.pi / 2), across.std() / np.pi] == pytest.approx([0.02, 0.06], rel=0.05)
    for core in cores:
        core.move()
    np.testing.assert_allclose(augmented.H / plain.H, ratio)
