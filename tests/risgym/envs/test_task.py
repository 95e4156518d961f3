import gc
import pickle
from types import FunctionType, ModuleType

import gymnasium as gym
import numpy as np
import pytest
import torch

import agents
import risgym
import solvers
from risgym.angles import wrap

SMALL = {"n_antennas": 3, "n_elements": 6}
KINDS = ["features", "csi", "feedback", "pilots"]


def stepped(observation, **options):
    """A batch, its task, the observations after two random steps, and both steps' infos."""
    envs = gym.make_vec("risgym/Link-v0", 4, observation=observation, **SMALL, **options)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    steps = [envs.step(envs.action_space.sample()) for _ in range(2)]
    return envs.unwrapped, envs.unwrapped.task, steps[1][0], [step[4] for step in steps]


def reachable(root):
    found, queue = {}, [root]
    while queue:
        if id(item := queue.pop()) not in found and not isinstance(item, type | ModuleType | FunctionType):
            found[id(item)] = item
            queue += gc.get_referents(item)
    return found.values()


def test_a_task_holds_no_channel_generator_or_split(channel_file):
    env = gym.make("risgym/Pilot-v0", channels=str(channel_file), split="test", split_seed=7)
    task = env.unwrapped.task
    task.decode(env.reset(seed=0)[0]), task.encode(np.zeros(5)), task.observation_space.sample()
    held = reachable(task)
    assert not [item for item in held if isinstance(item, risgym.Channels | np.random.Generator | gym.Env)]
    assert not [item for item in held if isinstance(item, np.ndarray) and item.dtype.kind == "c"]
    assert not any(hasattr(task, name) for name in ("channels", "split", "split_seed", "source", "generator"))
    assert pickle.loads(pickle.dumps(task)) == task == agents.make_vec_env("Pilot-v0", channels=channel_file).task


@pytest.mark.parametrize("users", [1, 2])
def test_the_parts_are_what_the_link_says(users):
    env, task, observations, (_, info) = stepped("csi", n_users=users, snr_db=6)
    link, parts = env.link, task.decode(observations)
    assert parts["coefficients"] == pytest.approx(link.element.coefficient(info["phases"]), abs=1e-6)
    assert parts["H"] == pytest.approx(link.H * 10**0.3, abs=1e-4)
    assert parts["h_d"] == pytest.approx(link.h_d * 10**0.3, abs=1e-4)

    _, task, observations, _ = stepped("pilots", n_users=users, pilot_snr_db=100, rho_b=0, rho_u=0)
    assert task.decode(observations)["pilot"] / 1e5 == pytest.approx(link.channel(info["phases"]), rel=1e-3)
    assert task.decode(observations)["steps_left"].tolist() == [6] * 4

    _, task, observations, _ = stepped("features", n_users=users, snr_db=6)
    slope = (task.decode(observations)["gradient"].conj() * link.element.slope(info["phases"])).real
    ratio = slope / link.gradient(info["phases"])
    assert ratio.min() > 0
    assert ratio / ratio[:, :1] == pytest.approx(1, rel=1e-2)

    _, task, observations, (first, info) = stepped("feedback", n_users=users, snr_db=6)
    parts, peak = task.decode(observations), link.spectral_efficiency(np.full(6, link.element.peak_phase))
    assert parts["se"] == pytest.approx(info["se"], abs=1e-4)
    assert parts["best_se"] == pytest.approx(np.max([peak, first["se"], info["se"]], axis=0), abs=1e-3)
    assert link.spectral_efficiency(np.angle(parts["best_coefficients"])) == pytest.approx(parts["best_se"], abs=1e-3)


@pytest.mark.parametrize("users", [1, 2])
@pytest.mark.parametrize("kind", KINDS)
def test_tensors_and_single_observations_decode_alike(kind, users):
    _, task, observations, _ = stepped(kind, n_users=users)
    tensors = task.decode(torch.tensor(observations, dtype=torch.float64, requires_grad=True))
    for name, part in task.decode(observations).items():
        assert tensors[name].requires_grad
        assert tensors[name].detach().numpy() == pytest.approx(part)
        assert task.decode(observations[1])[name] == pytest.approx(part[1])
        assert task.decode(torch.tensor(observations[1]))[name].numpy() == pytest.approx(part[1], rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("action", ["absolute", "increment", "discrete"])
@pytest.mark.parametrize("convert", [np.array, torch.tensor])
def test_an_encoded_action_sets_the_nearest_phases(element, action, convert):
    bits = 2 if action == "discrete" and element.states is None else None
    env = gym.make("risgym/Link-v0", element=element, action=action, bits=bits, **SMALL)
    task, wanted = env.unwrapped.task, np.random.default_rng(0).uniform(-9, 9, 6)
    current = np.angle(task.decode(env.reset(seed=0)[0])["coefficients"])
    encoded = np.asarray(task.encode(convert(wanted), current=convert(current)))
    assert np.abs(wrap(env.step(encoded)[4]["phases"] - task.surface_element.nearest(wanted))).max() < 1e-5


@pytest.mark.parametrize("convert", [np.array, torch.tensor])
def test_a_precoder_is_encoded_with_the_phases(convert, gaussian):
    env, task, _, _ = stepped("csi", n_users=2, precoder="agent")
    phases, W = np.ones((4, 6)), 50 * gaussian(0, 4, 3, 2)
    expected = env.link.spectral_efficiency(phases, W)
    assert env.step(np.asarray(task.encode(convert(phases), convert(W))))[1] == pytest.approx(expected, abs=1e-5)
    with pytest.raises(ValueError, match="give encode a precoder"):
        task.encode(phases)


def test_wrong_shapes_are_refused():
    task = gym.make("risgym/Link-v0", action="increment").unwrapped.task
    with pytest.raises(ValueError, match=r"observation must have shape \(..., 216\)"):
        task.decode(np.zeros(5))
    with pytest.raises(ValueError, match="needs current"):
        task.encode(np.zeros(36))


def test_a_policy_built_from_the_task_is_not_marked_as_holding_the_env():
    class Align:
        def __init__(self, task):
            self.task = task

        def predict(self, observation):
            return self.task.encode(np.angle(self.task.decode(observation)["gradient"]))

    report = agents.evaluate({"mine": Align}, episodes=5, bound=False, element="ideal", **SMALL)
    assert report["mine"].knowledge is None
    assert report["mine"].se == pytest.approx(report["greedy"].se, abs=1e-3)


@pytest.mark.parametrize(
    ("env_id", "rival"),
    [("Link", "Greedy"), ("Link", "Momentum"), ("Feedback", "Perturb"), ("Feedback", "GP"), ("Pilot", "Angular")],
)
def test_a_rival_plays_alike_from_the_task_and_from_the_env(env_id, rival):
    env, build = gym.make(f"risgym/{env_id}-v0", **SMALL), getattr(solvers, f"{rival}Policy")
    (observation, _), policies = env.reset(seed=0), [build(env), build(env.unwrapped.task)]
    for _ in range(3):
        first, second = (policy.predict(observation)[0] for policy in policies)
        assert np.array_equal(first, second)
        observation, *_ = env.step(first)


def test_what_needs_more_than_a_task_says_so(channel_file):
    task = gym.make("risgym/Pilot-v0", channels=str(channel_file)).unwrapped.task
    for policy in (solvers.AngularPolicy, solvers.OraclePolicy):
        with pytest.raises(ValueError, match="give it the env"):
            policy(task)
