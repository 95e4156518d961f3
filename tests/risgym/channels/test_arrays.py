import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import agents
import risgym
from risgym.envs.scenario import Scenario
from solvers.policies.estimators import training
from solvers.policies.estimators.sight import LineOfSightPrior

SIGHT = {"rician_factor": 1e12}


def positions(shape, spacings, facing_deg):
    """(count, 3) in wavelengths, row by row, for an upright array."""
    (row, column), facing = np.indices(shape).reshape(2, -1, 1), np.radians(facing_deg)
    return row * spacings[0] * np.array([0, 0, 1]) + column * spacings[1] * np.array(
        [-np.sin(facing), np.cos(facing), 0]
    )


def test_lines_of_sight_are_plane_waves_across_the_stated_shapes():
    bs, ris, user = np.array([[0, 0, 20], [40, 10, 6], [25, -15, 1.5]])
    places = {"bs": bs, "ris": ris, "user": user, "angles": True, "bs_facing_deg": 10, "ris_facing_deg": 220}
    shapes = {"surface": (2, 5), "bs_array": (3, 2), "element_spacing": (0.4, 0.25)}
    link = risgym.draw_links(1, seed=0, geometry=places, snr_db=100, **shapes, **SIGHT)[0]

    def wave(points, way):
        return np.exp(2j * np.pi * points @ way / np.linalg.norm(way))

    antennas, elements = positions((3, 2), (0.5, 0.5), 10), positions((2, 5), (0.4, 0.25), 220)
    assert link.h_d / link.h_d[0] == pytest.approx(wave(antennas, user - bs), abs=1e-4)
    cascade = np.outer(wave(antennas, ris - bs), wave(elements, bs - ris) * wave(elements, user - ris))
    assert link.H / link.H[0, 0] == pytest.approx(cascade, abs=1e-4)


def test_a_planar_base_station_has_random_elevations_and_one_for_all_users_hop():
    links = risgym.draw_links(2000, seed=0, bs_array=(2, 2), n_elements=1, n_users=2, **SIGHT)
    direct, hop = (np.arcsin(np.angle(h[..., 2] / h[..., 0]) / np.pi) for h in (links.h_d, links.H[..., 0]))
    assert hop[:, 0] == pytest.approx(hop[:, 1], abs=1e-4)
    assert np.cov([*direct.T, hop[:, 0]]) == pytest.approx(np.eye(3) * (np.pi / 2) ** 2 / 12, abs=0.02)


def test_correlation_follows_each_spacing():
    options = {"surface": (2, 3), "element_spacing": (0.1, 0.3), "spatial_correlation": True}
    H = risgym.draw_links(20_000, seed=0, n_antennas=1, rician_factor=0, **options).H[:, 0]
    assert (H.T @ H.conj())[0, [1, 3, 4]] / len(H) == pytest.approx(np.sinc([0.6, 0.2, 0.4**0.5]) ** 2, abs=0.03)


def test_the_implied_shapes_change_neither_episodes_nor_descriptions(env_id):
    task = (plain := gym.make(env_id)).unwrapped.task
    stated = {"surface": list(task.surface), "bs_array": (1, task.n_antennas), "element_spacing": (0.5, 0.5)}
    assert np.array_equal(plain.reset(seed=3)[0], gym.make(env_id, **stated).reset(seed=3)[0])
    assert Scenario.from_id(env_id, stated).to_dict() == Scenario.from_id(env_id).to_dict()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"surface": (8, 32), "n_elements": 36}, r"surface=\(8, 32\) makes n_elements=256, not 36"),
        ({"bs_array": (2, 4), "n_antennas": 10}, r"bs_array=\(2, 4\) makes n_antennas=8, not 10"),
        ({"surface": (2, 3), "channels": risgym.Channels(np.ones((3, 2)), np.ones((3, 2, 5)))}, "surface=.*file has 5"),
        ({"surface": 16}, r"surface must be \(rows, columns\)"),
        ({"bs_array": (2, 1.5)}, "each side of bs_array"),
        ({"surface": (300, 300)}, "n_elements must be"),
        ({"element_spacing": (0.5, 0.5, 0.5)}, "element_spacing must be"),
    ],
)
def test_a_contradiction_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        gym.make("risgym/Link-v0", **options)


def test_a_size_that_other_options_imply_replaces_the_ids_but_not_the_callers():
    two = {"geometry": {"users": [[9, 9], [5, 5]]}, "snr_db": 100}
    assert gym.make("risgym/MultiUser-v0", **two).unwrapped.task.n_users == 2
    with pytest.raises(ValueError, match="has n_users=2, not 4"):
        gym.make("risgym/MultiUser-v0", n_users=4, **two)


def test_the_search_for_angles_takes_the_shapes_of_stored_channels():
    links = risgym.draw_links(200, seed=0, surface=(2, 8), bs_array=(2, 2), **SIGHT)
    stored = {"channels": risgym.Channels(0 * links.h_d, links.H)}
    right, wrong = (
        training.priors(Scenario.from_options(stored | shapes), LineOfSightPrior.fit)[0].shape
        for shapes in ({"surface": (2, 8), "bs_array": (2, 2)}, {})
    )
    assert right.size**2 > 0.85 * 4 * 17 / 16 > 1.15 * wrong.size**2  # all the power of M antennas is in one wave


def test_shapes_reach_agents_commands_and_studies(cli):
    env = gym.make("risgym/Pilot-v0", surface=(2, 8), bs_array=(2, 3))
    actor = (agent := agents.pretrained("Pilot-v0", env.unwrapped.task)).policy.actor
    assert (actor._surface.surface, actor._array.surface) == ((2, 8), (2, 3))
    assert agent.predict(env.reset(seed=0)[0])[0].shape == (16,)
    cli("train", "--set", "n_elements=4", "--set", "bs_array=[2,2]", "--timesteps", 0, "--out", "run")
    report = json.loads(cli("evaluate", "run", "--set", "surface=[1,6]", "--episodes", 2, "--json").stdout)
    assert [report["scenario"][key] for key in ("surface", "n_elements", "bs_array")] == [[1, 6], 6, [2, 2]]
    for axis in ("[[1, 4], [4, 1]]", "[{n_elements = 4}, {n_elements = 6}]"):  # the name was free in 0.2.0
        Path("study.toml").write_text(f'methods = ["ao"]\ngrid.surface = {axis}')
        assert len(json.loads(cli("sweep", "study.toml", "--dry-run", "--json").stdout)["cells"]) == 6
