import numpy as np
import pytest
import torch

import agents
import risgym

SIZES = {"n_antennas": 3, "n_elements": 4}


def phases(*shape):
    return torch.tensor(np.random.default_rng(0).uniform(-2, 2, shape), requires_grad=True)


@pytest.mark.parametrize(
    "options", [{}, {"element": "circuit"}, {"n_users": 2, "user_weights": [1, 2]}, {"n_users": 2, "precoder": "rzf"}]
)
@pytest.mark.parametrize("shape", [(2, 4), (4,), (3, 1, 4)])
def test_it_is_the_links_se_and_its_gradient_matches_finite_differences(options, shape):
    link, theta = risgym.draw_links(2, seed=0, snr_db=0, **SIZES, **options), phases(*shape)
    se = agents.spectral_efficiency(link, theta)
    np.testing.assert_array_equal(se.detach(), link.spectral_efficiency(theta.detach().numpy()))
    tolerance = 1e-2 if "user_weights" in options else 1e-6  # the precoder is found by iteration
    assert torch.autograd.gradcheck(lambda theta: agents.spectral_efficiency(link, theta), theta, atol=tolerance)


def test_one_channel_in_single_precision_keeps_its_type():
    theta = phases(4).detach().float().requires_grad_()
    (se := agents.spectral_efficiency(risgym.draw_links(1, seed=0, **SIZES)[0], theta)).backward()
    assert (se.shape, se.dtype, theta.grad.dtype) == ((), torch.float32, torch.float32)


def test_discrete_states_have_a_value_and_no_gradient():
    link, theta = risgym.draw_links(2, seed=0, bits=2, **SIZES), phases(2, 4)
    with torch.no_grad():
        assert agents.spectral_efficiency(link, theta).shape == (2,)
    with pytest.raises(ValueError, match="states"):
        agents.spectral_efficiency(link, theta)


@pytest.mark.parametrize("theta", [np.zeros(4), torch.zeros(4, dtype=int), torch.zeros(5), torch.full((4,), np.nan)])
def test_bad_phases_are_refused(theta):
    with pytest.raises(ValueError, match="theta"):
        agents.spectral_efficiency(risgym.draw_links(2, seed=0, **SIZES), theta)
