"""risgym leaves the process that calls it as it was."""

import logging
import os
import random
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import matplotlib
import numpy as np
import pytest
import torch
from threadpoolctl import threadpool_info, threadpool_limits

import agents
import risgym
import solvers
from risgym import plugins
from risgym.tensors import working

SMALL = {"n_antennas": 2, "n_elements": 4, "episode_steps": 2}
BATCHED_INVERSE = """
import agents, numpy as np, risgym, torch
risgym.draw_links(2, seed=0, ris="star", n_users=2, n_elements=4).value(np.zeros(8), "rzf")
agent = agents.pretrained("Link-v0")
agent.predict(np.zeros(6 * 36, np.float32))
torch.manual_seed(0)
A = torch.randn(4, 256, 256, dtype=torch.float64) + 30 * torch.eye(256)
print((torch.linalg.inv(A) @ A - torch.eye(256)).abs().max().item())
"""


def state():
    numpy_state = np.random.get_state()  # noqa: NPY002
    return {
        "python's generator": random.getstate(),
        "numpy's generator": (numpy_state[1].tobytes(), *numpy_state[2:]),
        "torch's generator": torch.get_rng_state().numpy().tobytes(),
        "threads": (torch.__config__.parallel_info(), threadpool_info()),
        "modes": (torch.is_grad_enabled(), torch.get_default_dtype(), np.geterr()),
        "distributions": torch.distributions.Distribution._validate_args,
        "matplotlib": repr(dict.items(matplotlib.rcParams)),
        "warnings": (list(warnings.filters), warnings.showwarning),
        "logging": (logging.root.manager.disable, logging.root.level, list(logging.root.handlers)),
        "system": (dict(os.environ), list(sys.path), os.getcwd(), sys.stdout, sys.stderr),
        "signals": [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
    }


def assert_no_effect(work):
    work(0)  # the libraries that it imports set themselves up
    random.seed(1), np.random.seed(1), torch.manual_seed(1)  # noqa: NPY002
    logging.disable(logging.INFO)
    try:
        before = state()
        work(1)
        after = state()
    finally:
        logging.disable(logging.NOTSET)
    assert [name for name in before if after[name] != before[name]] == []


@pytest.mark.parametrize("algorithm", ["ppo", "td3", "episodic"])
def test_training_and_acting(algorithm, tmp_path):
    settings = {"algorithm": algorithm, "timesteps": 16, "n_envs": 4, "n_steps": 2, "validation_episodes": 2}

    def work(number):
        agent = agents.train("Link-v0", tmp_path / str(number), settings=settings, **SMALL)
        agent.predict(gym.make("risgym/Link-v0", **SMALL).reset(seed=0)[0], deterministic=False)

    assert_no_effect(work)


@pytest.mark.slow
def test_envs_solvers_pictures_and_tuning():
    def work(_):
        env = gym.make("risgym/Link-v0", ris="star", n_users=2, render_mode="rgb_array", **SMALL)
        env.reset()
        env.step(env.action_space.sample())
        env.render()
        solvers.solve(env.unwrapped.link, "random")
        solvers.tune(risgym.SimulatedRoom((2, 4)), (2, 4), readings=12)

    assert_no_effect(work)


@pytest.mark.slow
@pytest.mark.skipif(torch.__version__ < "2.9", reason="exporting needs torch 2.9")
def test_scoring_and_exporting(small_run, tmp_path):
    def work(number):
        agents.evaluate({"agent": small_run}, episodes=2, bound=False, **SMALL)
        agents.export(small_run, tmp_path / f"{number}.onnx")

    assert_no_effect(work)


def test_the_current_folder_joins_the_path_only_for_a_module_that_lies_in_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    before = list(sys.path)
    plugins.resolve("os.path:join", "function")
    with pytest.raises(ValueError, match="cannot load"):
        plugins.resolve("not_there:f", "function")
    assert sys.path == before
    (tmp_path / "late_importer.py").write_text("def f():\n    import late_neighbour\n    return late_neighbour.x")
    (tmp_path / "late_neighbour.py").write_text("x = 7")
    assert plugins.resolve("late_importer:f", "function")() == 7


def test_python_threads_that_overlap_each_keep_their_own_count_of_torchs_threads():
    first_inside, second_inside, first_done = (threading.Event() for _ in range(3))

    def counts(enter_after, entered, leave_after, left):
        torch.get_num_threads()  # torch sets up a thread on its first use
        with threadpool_limits(3, "openmp"):
            assert enter_after is None or enter_after.wait(30)
            before = torch.get_num_threads()
            with working(gradient=False):
                entered.set()
                assert leave_after.wait(30)
                inside = torch.get_num_threads()
            left.set()
            return before, inside, torch.get_num_threads()

    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(counts, None, first_inside, second_inside, first_done)
        second = pool.submit(counts, first_inside, second_inside, first_done, threading.Event())
    assert first.result() == second.result() == (3, 1, 3)


@pytest.mark.slow
def test_the_callers_batched_inverse_is_right_on_two_threads():
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    environment["OMP_NUM_THREADS"] = "2"
    error = subprocess.check_output([sys.executable, "-c", BATCHED_INVERSE], env=environment, timeout=120)
    assert float(error) < 1e-12
