"""Each memory and the fixed parts around it, against closed forms and brute force."""

import numpy as np
import pytest
import torch

from agents.policies.memory.features import FeatureMemory
from agents.policies.memory.feedback import FeedbackMemory
from agents.policies.memory.grid import GridLayer
from agents.policies.memory.network import recall_of, unexplained
from agents.policies.memory.pilots import PilotMemory
from agents.policies.memory.regression import MAX_GAINS
from agents.policies.memory.steering import Steering
from risgym.channels.plane_waves import PlaneWaves
from risgym.envs.core import Core
from risgym.envs.scenario import Scenario

SIZES = {"n_antennas": 3, "n_elements": 6}


def remember(kind, env_id, steps, reach=1.0, **options):
    """The memory, its last state, the core and all the observations, after random actions in five envs."""
    core, rng = Core(Scenario.from_id(env_id, SIZES | options), 5), np.random.default_rng(0)
    core.seed(1)
    memory, seen = kind(core.scenario), [core.reset()]
    state = memory.start(seen[0], memory.draw(rng, 5))
    for _ in range(steps):
        seen.append(core.step(rng.uniform(-reach, reach, core.theta.shape))[0])
        state = memory.advance(state, seen[-1], memory.draw(rng, 5))
    return memory, state, core, seen


def cosine(a, b):
    return np.vecdot(a, b) / np.linalg.norm(a, axis=-1) / np.linalg.norm(b, axis=-1)


def test_the_pilot_memory_is_ridge_regression_with_its_covariance(gaussian):
    memory, state, core, seen = remember(PilotMemory, "Pilot-v0", 4)
    now, z = memory.named(state), gaussian(0, 5, 6).astype(np.complex64)
    parts = core.scenario.decode(np.stack(seen, axis=1))
    y, x = parts["pilot"][:, :, None], parts["coefficients"]
    X = np.concatenate([x * np.exp(-1j * core.element.peak_phase), np.ones((5, 5, 1))], axis=2).conj()
    noise = (now["unit"] ** -2 + 1e-2)[:, None, None]
    covariance = np.linalg.inv(np.eye(7) + X.mT.conj() @ X / noise)
    mean = covariance @ X.mT.conj() @ y[:, :, 0].conj() / now["unit"][:, None, None] / noise
    np.testing.assert_allclose(now["weights"], mean.mT, atol=1e-4)
    left_open = unexplained(recall_of(memory, torch.from_numpy(state)), torch.from_numpy(z)).numpy()
    np.testing.assert_allclose(left_open, (covariance[:, :6, :6] @ z[..., None])[..., 0], atol=1e-4)
    waves = memory.surface.waves(torch.eye(24, dtype=torch.complex64)).numpy()
    variance = np.einsum("an,bnm,am->ba", waves.conj(), covariance[:, :6, :6], waves).real / 6
    np.testing.assert_allclose(now["probed"], 1 - variance, atol=1e-4)


def test_clean_pilots_give_the_channel_in_a_long_episode_at_a_bounded_cost():
    clean = {"snr_db": 60, "rho_b": 0, "rho_u": 0, "episode_steps": 10_000}
    memory, state, core, _ = remember(PilotMemory, "Pilot-v0", MAX_GAINS + 20, **clean)
    truth = core.truth[1] * np.exp(1j * core.element.peak_phase)
    found = memory.named(state)["weights"][..., :-1].conj()
    assert cosine(found.reshape(5, -1), truth.reshape(5, -1)).real.min() > 0.999
    assert memory.named(state)["gains"].shape[1] == MAX_GAINS


def test_small_moves_give_the_feedback_memory_the_gradient_of_the_amplitude():
    memory, state, core, _ = remember(FeedbackMemory, "Feedback-v0", 60, reach=0.1, n_antennas=10, rho_b=0)
    peak, link = core.element.peak_phase, core.link()
    gradient = np.einsum("bmn,bm->bn", link.H.conj(), link.channel(np.full(6, peak))) * np.exp(-1j * peak)
    assert cosine(memory.named(state)["estimate"].imag, gradient.imag).min() > 0.95


def test_what_the_feedback_memory_leaves_open_has_not_been_measured(gaussian):
    memory, state, _, seen = remember(FeedbackMemory, "Feedback-v0", 3)
    z = gaussian(0, 5, 6).astype(np.complex64)
    settings = memory.task.decode(np.stack(seen, axis=1))["coefficients"] / memory.task.peak_phasor
    regressors = np.concatenate([settings, np.ones((5, 4, 1))], axis=2)
    measured = np.concatenate([regressors, 1j * regressors[:, :1]], axis=1).view(float)
    whole = np.pad(z, ((0, 0), (0, 1))).view(np.float32)[..., None]
    projected = (whole - np.linalg.pinv(measured) @ measured @ whole)[..., 0].view(complex)[:, :-1]
    left_open = unexplained(recall_of(memory, torch.from_numpy(state)), torch.from_numpy(z)).numpy()
    assert cosine(left_open, projected).real.min() > 0.99


def test_the_feature_memory_averages_noisy_gradients_and_keeps_an_exact_one():
    for env_id, weights in (("NoisyCSI-v0", [0.1, 0.2, 0.3, 0.4]), ("Link-v0", [0, 0, 0, 1])):
        memory, state, _, seen = remember(FeatureMemory, env_id, 3)
        rows = np.stack(seen).reshape(4, 5, 6, 6)
        mean = np.tensordot(weights, (rows[..., 0] + 1j * rows[..., 1]) * rows[..., 3], 1)
        np.testing.assert_allclose(memory.named(state)["estimate"], mean, atol=1e-5)


def test_steering_picks_the_setting_that_lies_furthest(element, gaussian):
    directions = gaussian(0, 1, 50)
    action = Steering(element).action(torch.from_numpy(directions)).numpy()
    along = (directions * np.exp(1j * element.peak_phase)).conj() / abs(directions)
    reached = (along * element.coefficient(element.peak_phase + np.pi * action)).real
    np.testing.assert_allclose(
        reached, (along[..., None] * element.coefficient(element.grid(999))).real.max(2), atol=3e-3
    )


def test_steerings_gradient_is_the_slope_of_its_action():
    steering, angles = Steering(Scenario().element), torch.linspace(-1.5, 1.5, 13)[None].requires_grad_()

    def action(at):
        return steering.action(torch.polar(torch.ones_like(at), at))

    action(angles).sum().backward()
    np.testing.assert_allclose(angles.grad, (action(angles + 0.1) - action(angles - 0.1)).detach() / 0.2, rtol=0.06)


def test_a_plane_wave_is_one_peak_and_a_learned_bias_keeps_its_direction_at_another_size():
    row, column = np.divmod(np.arange(12), 4)
    wave = torch.from_numpy(np.exp(2j * np.pi * (row / 6 + column * 3 / 8)))[None]
    size = PlaneWaves((3, 4), 2).spectrum(wave).abs()[0]
    assert size.argmax() == 1 * 8 + 3
    assert size.max() == pytest.approx(12**0.5)
    for side in (4, 8):
        layer = GridLayer(PlaneWaves((side, side), 2), 1, 1, 2)
        layer.bias.data[4, 12] = 1  # a quarter and three quarters of the way round
        favoured = layer(torch.zeros(1, 1, 4 * side**2), torch.zeros(1, 1)).argmax()
        assert divmod(int(favoured), 2 * side) == (side // 2, 3 * side // 2)
