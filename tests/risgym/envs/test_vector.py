import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode


def assert_close(one, other, tolerance):
    if isinstance(one, dict):
        assert one.keys() == other.keys()
        one, other = list(one.values()), [other[key] for key in one]
    if isinstance(one, (tuple, list)) or getattr(one, "dtype", None) == np.dtype(object):
        for pair in zip(one, other, strict=True):
            assert_close(*pair, tolerance)
    elif one is None:
        assert other is None
    else:
        np.testing.assert_allclose(one, other, rtol=0, atol=tolerance, strict=True)


def assert_same_episodes(ours, theirs):
    """Torch rounds by the size of the batch. The search for a secret precoder ends on a flat top, where that moves
    the rates and the gradient by up to 1e-4 on some processors, and the value far less."""
    task = ours.unwrapped.task
    flat_top = "Secrecy" in ours.spec.id and task.precoder != "rzf"
    ours.action_space.seed(0)
    assert np.array_equal(ours.reset(seed=5)[0], theirs.reset(seed=5)[0])
    for _ in range(9):
        actions = ours.action_space.sample()
        one, other = ours.step(actions), theirs.step(actions)
        if flat_top:
            assert_close(one[1], other[1], 1e-6)
            assert_close(one, other, 1e-3)
        else:
            assert data_equivalence(one, other, exact=task.kind != "a general link")
    theirs.close()


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_native_batch_equals_gymnasiums_own(env_id, mode):
    options = {"snr_db": [-12, 0]} | ({} if "OneShot" in env_id else {"episode_steps": 3})
    ours = gym.make_vec(env_id, 3, autoreset_mode=mode, **options)
    assert type(ours).__name__ == "RISVectorEnv"
    assert ours.metadata["autoreset_mode"] is mode
    assert_same_episodes(ours, gym.make_vec(env_id, 3, "sync", vector_kwargs={"autoreset_mode": mode}, **options))


def test_and_so_does_secrecy_with_no_search():
    options = {"precoder": "rzf", "snr_db": [-12, 0], "episode_steps": 3}
    assert_same_episodes(*(gym.make_vec("risgym/Secrecy-v0", 3, mode, **options) for mode in (None, "sync")))


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.slow
def test_and_equals_worker_processes(env_id):
    assert_same_episodes(gym.make_vec(env_id, 2), gym.make_vec(env_id, 2, "async"))


def test_vector_statistics_add_up():
    envs = gym.wrappers.vector.RecordEpisodeStatistics(gym.make_vec("risgym/Link-v0", 4))
    envs.reset(seed=0)
    steps = [envs.step(np.zeros((4, 36))) for _ in range(8)]
    assert steps[-1][4]["episode"]["r"] == pytest.approx(sum(step[1] for step in steps))


def test_limits_are_named():
    with pytest.raises(ValueError, match="must be at most"):
        gym.make_vec("risgym/Link-v0", 60_000, n_elements=4096)
    with pytest.raises(ValueError, match="autoreset_mode"):
        gym.make_vec("risgym/Link-v0", 2, autoreset_mode=AutoresetMode.DISABLED)
