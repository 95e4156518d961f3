"""What the trial of a user's function accepts, warns of and refuses."""

import gymnasium as gym
import numpy as np
import pytest
import torch

import risgym

SMALL = {"n_users": 2, "n_antennas": 2, "n_elements": 4}


@pytest.mark.parametrize(
    ("utility", "message"),
    [
        (lambda o: o.rates.sum(-1) / o.rates.sum(), "mixes the channels"),
        (lambda o: o.rates.sum(-1) + torch.rand(len(o.rates)), "or is random"),
        (lambda o: o.rates.floor().sum(-1), r"only jumps \(floor\)"),
        (lambda o: (o.rates > 1).sum(-1), "has no gradient"),
        (lambda o: (0 * o.rates).sqrt().sum(-1), "gradient of the utility .* is NaN"),
        (lambda o: o.rates.numpy().sum(-1), "keep to torch"),
        (lambda o: 1.0, "returned float"),
        (lambda o: o.channels.flatten(1).sum(1), "one real number"),
        (lambda o: o.sinr, "no 'sinr'"),
        ({"type": lambda o: o.rates.sum(-1), "name": "score"}, "another name"),
        ({"type": lambda o: o.rates.sum(-1), "unit": 3}, "short texts"),
    ],
)
def test_a_function_that_no_search_could_use_is_refused(utility, message):
    with pytest.raises(ValueError, match=message):
        risgym.draw_links(1, seed=0, utility=utility, **SMALL)


def test_weights_and_a_late_nan_are_refused():
    with pytest.raises(ValueError, match="takes no user weights"):
        risgym.draw_links(1, seed=0, utility=lambda o: o.rates.sum(-1), user_weights=[1, 2], **SMALL)
    link = risgym.draw_links(1, seed=0, utility=lambda o: o.rates.log().sum(-1), **SMALL)
    with pytest.raises(ValueError, match="NaN or infinity at the rates"):
        link.value(np.zeros(4), np.zeros((1, 2, 2)))


@pytest.mark.parametrize("threshold", [1, 6, 30])
def test_goodput_is_accepted_with_a_warning_whatever_its_threshold(threshold, caplog):
    risgym.draw_links(1, seed=0, utility=lambda o: (o.rates * (o.rates > threshold)).sum(-1), **SMALL)
    assert "jumps (it calls gt)" in caplog.text


def test_a_function_of_the_channels_alone_is_played():
    env = gym.make("risgym/Link-v0", utility=lambda o: o.channels.abs().square().flatten(1).sum(1), **SMALL)
    env.reset(seed=0)
    _, reward, *_, info = env.step(np.zeros(4))
    assert reward == pytest.approx(np.sum(np.abs(env.unwrapped.link.channel(info["phases"])) ** 2))


def test_a_start_at_which_the_function_is_infinite_is_passed_over():
    logarithms, fair = (
        risgym.draw_links(2, seed=0, utility=u, **SMALL) for u in (lambda o: o.rates.log().mean(-1), "fair")
    )
    assert logarithms.value(np.zeros(4)) == pytest.approx(np.log(fair.value(np.zeros(4))), abs=1e-3)
