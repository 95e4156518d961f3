import gymnasium as gym
import numpy as np
import pytest

import risgym


def normal(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j]


def hops(rng):
    return normal(rng, 3), normal(rng, 3, 5), normal(rng, 5)


def cascade(rng):
    h_d, G, h_r = hops(rng)
    return h_d, G @ np.diag(h_r)


def two_users(rng):
    return normal(rng, 2, 3), normal(rng, 3, 5), normal(rng, 2, 5)


@pytest.mark.parametrize("draw", [hops, cascade])
def test_the_env_plays_what_the_function_draws_from_the_seed(draw):
    env = gym.make("risgym/Link-v0", channels=draw)
    env.reset(seed=7)
    h_d, H = cascade(np.random.default_rng(7))
    assert env.action_space.shape == (5,)
    assert np.array_equal(env.unwrapped.link.h_d, h_d)
    np.testing.assert_allclose(env.unwrapped.link.H, H)
    assert np.array_equal(risgym.draw_links(3, seed=5, channels=draw).h_d[2], h_d)


def test_splits_draw_apart_and_users_are_counted():
    links = [risgym.draw_links(4, seed=0, channels=two_users, split=s) for s in ("train", "validation", "test")]
    assert links[0].H.shape == (4, 2, 3, 5)
    assert len({value for link in links for value in link.h_d[:, 0, 0]}) == 12


def sometimes_nan(rng):
    return np.full(3, np.nan if rng.random() < 0.05 else 1), normal(rng, 3, 5)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda rng: (normal(rng, 3), normal(rng, 5, 3)), r"returned h_d \(3,\), H \(5, 3\)"),
        (lambda rng: (normal(rng, 3), normal(rng, 3, 5), normal(rng, 1)), r"h_r \(1,\)"),
        (lambda rng: normal(rng, 2, 3), "returned ndarray"),
        (lambda rng: (normal(rng, 3), normal(rng, 3, rng.integers(1, 9))), "changed its sizes"),
        (lambda rng: hops(np.random.default_rng()), "two channels for one seed"),
        (lambda: 0, "TypeError"),
        (sometimes_nan, "h_d must be finite"),
    ],
)
def test_a_faulty_function_is_named(draw, message):
    with pytest.raises(ValueError, match=f"channel function .*{draw.__name__}.*{message}"):
        risgym.draw_links(200, seed=0, channels=draw)


def test_options_that_it_cannot_honour_are_refused_and_a_constant_one_is_warned_of(caplog):
    for options, message in (({"speed_mps": 1}, "speed_mps"), ({"n_elements": 9}, "n_elements=5, not 9")):
        with pytest.raises(ValueError, match=message):
            gym.make("risgym/Link-v0", channels=hops, **options)
    gym.make("risgym/Link-v0", channels=lambda rng: (np.ones(2), np.ones((2, 3))))
    assert "may not be held out" in caplog.text


def sized(rng, sizes):
    return normal(rng, 3), normal(rng, 3, sizes.n_elements), normal(rng, sizes.n_elements)


def test_a_function_with_a_second_argument_is_given_the_sizes():
    assert risgym.draw_links(1, seed=0, channels=sized, n_elements=7).H.shape == (1, 3, 7)
    env = gym.make("risgym/Link-v0", channels=sized, surface=(2, 3)).unwrapped
    env.snr_db = 0  # which makes the scenario again
    assert (env.task.n_antennas, env.task.n_elements) == (3, 6)
    with pytest.raises(ValueError, match="has n_antennas=3, not 4"):
        gym.make("risgym/Link-v0", channels=sized, n_antennas=4)
    assert (
        risgym.draw_links(1, seed=0, channels=lambda rng, scale=2: [scale * hop for hop in hops(rng)]).n_elements == 5
    )
