import gymnasium as gym
import numpy as np
import pytest
import torch

import agents
import risgym

KINDS = {
    "features": {"csi_nmse_db": -10},
    "csi": {"csi_nmse_db": -10},
    "feedback": {"feedback_noise_db": 1},
    "pilots": {"pilot_snr_db": 5},
}
SMALL = {"n_antennas": 3, "n_elements": 4, "episode_steps": 3, "snr_db": 0}


def drawn(rng):
    return rng.standard_normal((3, 2)) @ [1, 1j], rng.standard_normal((3, 4, 2)) @ [1, 1j]


LINKS = risgym.draw_links(20, seed=0, n_antennas=3, n_elements=4)
SMOOTH = {
    "plain": {},
    "increment": {"action": "increment", "snr_db": [-5, 5]},
    "shaking": {"phase_error": {"uniform": 0.5}},
    "markov": {"speed_mps": 10},
    "doppler": {"speed_mps": 10, "mobility": "doppler", "surface": (1, 4)},
    "placed": {"geometry": {}, "snr_db": 130},
    "stored": {"channels": risgym.Channels(LINKS.h_d, LINKS.H)},
    "function": {"channels": drawn},
    "wmmse": {"n_users": 2, "user_weights": [1, 0.9], "rician_factor": 0},
    "rzf": {"n_users": 3, "precoder": "rzf", "user_weights": [1, 0, 2]},
    "agent": {"n_users": 2, "precoder": "agent"},
}
STEPPED = {"bits": {"bits": 2}, "indices": {"bits": 2, "action": "discrete"}}


def actions_for(task, count, reach=1.1):
    rng, shape = np.random.default_rng(0), (task.episode_steps, count, task.action_size)
    return rng.integers(4, size=shape) if task.action == "discrete" else rng.uniform(-reach, reach, shape)


def assert_same_episodes(env_id, dtype=torch.float64, tolerance=1e-5, **options):
    env, envs = agents.DifferentiableEnv(env_id, 3, dtype=dtype, **options), gym.make_vec(env_id, 3, **options)
    for seed in (5, None):
        assert env.reset(seed=seed).numpy() == pytest.approx(envs.reset(seed=seed)[0], abs=tolerance)
        for action in actions_for(env.task, 3):
            for ours, theirs in zip(env.step(torch.tensor(action)), envs.step(action), strict=False):
                assert ours.dtype == dtype
                assert ours.numpy() == pytest.approx(theirs, abs=tolerance)
        assert np.array_equal(env.link.h_d, envs.unwrapped.link.h_d)


def assert_finite_differences_agree(tolerance=1e-5, step=1e-6, **options):
    env = agents.DifferentiableEnv("Link-v0", 3, dtype=torch.float64, **options)
    actions, rng = torch.tensor(actions_for(env.task, 3, 0.9)), np.random.default_rng(1)
    weights = torch.tensor(rng.standard_normal(env.task.observation_size))

    def outcomes(actions):
        """The last reward and observation of a policy whose actions also follow what it has seen."""
        observation = env.reset(seed=2)
        for action in actions:
            observation, reward = env.step(action + 0.05 * (observation @ weights).sin()[:, None])
        return torch.stack([reward.sum(), (observation @ weights).sum()])

    slopes = torch.autograd.functional.jacobian(outcomes, actions)
    for moment in (0, 2):
        change = torch.zeros_like(actions)
        change[moment] = torch.tensor(rng.standard_normal(actions.shape[1:]))
        difference = (outcomes(actions + step * change) - outcomes(actions - step * change)) / (2 * step)
        assert difference.abs().min() > 1e-6
        assert (slopes * change).sum(dim=(1, 2, 3)).numpy() == pytest.approx(
            difference.numpy(), rel=tolerance, abs=1e-7
        )


def test_every_id_plays_the_episodes_of_make_vec_in_single_precision(env_id):
    env, envs = agents.DifferentiableEnv(env_id, 3), gym.make_vec(env_id, 3)
    if env.task.kind != "a general link":
        assert_same_episodes(env_id, torch.float32, 2e-3, episode_steps=2)
        return
    # Rounding moves the end of the search for a precoder, and so the gradient far more than the value.
    env.reset(seed=5), envs.reset(seed=5)
    (seen, paid), (shown, reward, *_) = env.step(torch.tensor(a := actions_for(env.task, 3)[0])), envs.step(a)
    assert paid.numpy() == pytest.approx(reward, rel=2e-3)
    assert np.abs(seen.numpy() - shown).mean() < 5e-3


@pytest.mark.parametrize("case", SMOOTH | STEPPED)
@pytest.mark.parametrize("kind", KINDS)
def test_every_observation_plays_the_episodes_of_make_vec(kind, case):
    options = SMALL | (SMOOTH | STEPPED)[case]
    assert_same_episodes("risgym/Link-v0", observation=kind, **options)
    stale = {"csi_delay": 1} if "csi_nmse_db" in KINDS[kind] and "speed_mps" in options else {}
    assert_same_episodes("risgym/Link-v0", observation=kind, **options | KINDS[kind] | stale)


@pytest.mark.parametrize("kind", KINDS)
def test_every_element_plays_the_episodes_of_make_vec(kind, element):
    assert_same_episodes("risgym/Link-v0", observation=kind, element=element, **SMALL)


@pytest.mark.parametrize("case", SMOOTH)
@pytest.mark.parametrize("kind", KINDS)
def test_gradients_reach_this_action_and_the_earlier_ones(kind, case):
    inexact = (
        {"tolerance": 1e-2, "step": 1e-5} if case == "wmmse" or (kind, case) == ("features", "agent") else {}
    )  # WMMSE stops short
    assert_finite_differences_agree(observation=kind, **SMALL | SMOOTH[case] | KINDS[kind], **inexact)


@pytest.mark.parametrize("case", ["plain", "increment", "shaking"])
def test_gradients_follow_every_curve(element, case):
    if element.states is None:
        assert_finite_differences_agree(1e-4, 1e-8, observation="pilots", element=element, **SMALL | SMOOTH[case])


@pytest.mark.parametrize("case", STEPPED)
def test_few_states_pass_the_slope_of_their_curve_straight_through(case):
    env = agents.DifferentiableEnv("Link-v0", 2, dtype=torch.float64, **SMALL | STEPPED[case])
    env.reset(seed=0)
    phases = torch.linspace(-3, 3, 8, dtype=torch.float64).reshape(2, 4).requires_grad_()
    env.step(env.task.encode(phases))[1].sum().backward()
    curve, states = risgym.draw_links(2, seed=0, **SMALL), env.task.surface_element.nearest(phases.detach())
    assert phases.grad.numpy() == pytest.approx(curve.gradient(states))


def test_what_it_cannot_serve_is_refused_by_name():
    for options, message in [
        ({"switch_cost": 1}, "switch_cost"),
        ({"dtype": int}, "dtype"),
        ({"device": "x"}, "device"),
    ]:
        with pytest.raises(ValueError, match=message):
            agents.DifferentiableEnv(**options)
    env = agents.DifferentiableEnv("OneShot-v0")
    env.reset(seed=0)
    with pytest.raises(ValueError, match="must be finite"):
        env.step(torch.full((1, 36), torch.nan))
    env.step(torch.zeros(1, 36))
    with pytest.raises(ValueError, match=r"call reset\(\)"):
        env.step(torch.zeros(1, 36))


def test_numpy_refuses_a_tensor_that_needs_a_gradient_and_points_here():
    env, action = gym.make("risgym/Link-v0"), torch.zeros(36, requires_grad=True)
    env.reset(seed=0)
    for use in (env.step, env.unwrapped.link.spectral_efficiency):
        with pytest.raises(ValueError, match=r"agents\.DifferentiableEnv"):
            use(action)


@pytest.mark.filterwarnings("ignore::risgym.OptionWarning")
@pytest.mark.parametrize("snr_db", [60, 90])
@pytest.mark.parametrize(
    "options",
    [
        {"precoder": "rzf"},
        {"precoder": "agent"},
        {"precoder": "rzf", "n_users": 2, "rho_b": 0, "rho_u": 0},
        {"precoder": "wmmse", "n_users": 2, "rho_b": 0, "rho_u": 0},
    ],
    ids=str,
)
def test_float32_agrees_at_a_high_snr(options, snr_db):
    assert_same_episodes("risgym/Link-v0", torch.float32, 2e-3, **SMALL | options | {"snr_db": snr_db})
