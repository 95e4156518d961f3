"""`agents.DifferentiableEnv` beside the torch loop that a researcher would write for one task."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

import agents
import risgym
from risgym.tensors import one_thread
from risgym_scripts.benchmarks.racing import race
from risgym_scripts.benchmarks.registry import Rows

_WIDTH = 192
_BANK = 4096
Step = Callable[[Tensor], tuple[Tensor, Tensor]]  # action -> pilot, reward


def measure(seed: int, quick: bool) -> Rows:
    """A GRU's episodes of Pilot-v0, forward and backward, beside a hand-written loop on a fixed bank of channels."""
    batch = 16 if quick else 256
    with one_thread(), torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        for steps in (4,) if quick else (1, 4, 16):
            env = agents.DifferentiableEnv("Pilot-v0", batch, episode_steps=steps)
            env.reset(seed=seed)
            cell = nn.GRUCell(2 * env.task.n_antennas, _WIDTH)
            head = nn.Sequential(
                nn.Linear(_WIDTH, _WIDTH), nn.ReLU(), nn.Linear(_WIDTH, env.task.n_elements), nn.Tanh()
            )
            play = partial(_episodes, cell, head, steps)
            runners: dict[str, Any] = {
                "ours": partial(play, partial(_begin, env)),
                "by hand": partial(play, _by_hand(risgym.draw_links(_BANK, seed=seed), batch)),
                "drawing": partial(env.core.source.draw, env.core.streams),
            }
            ours, by_hand, drawing = (seconds for seconds, _ in race(runners, 2 if quick else 30).values())
            times = {"ms": 1e3 * ours, "by_hand_ms": 1e3 * by_hand, "ratio": ours / by_hand}
            yield {"envs": batch, "steps": steps, **times, "share_drawing_channels": drawing / ours}


def _episodes(cell: nn.Module, head: nn.Module, steps: int, begin: Callable[[], tuple[Tensor, Step]]) -> None:
    (pilot, step), state, total = begin(), None, torch.zeros(())
    for _ in range(steps):
        state = cell(torch.view_as_real(pilot).flatten(1).asinh(), state)
        pilot, reward = step(head(state))
        total = total + reward.mean()
    total.backward()


def _begin(env: Any) -> tuple[Tensor, Step]:
    def step(action: Tensor) -> tuple[Tensor, Tensor]:
        observation, reward = env.step(action)
        return env.task.decode(observation)["pilot"], reward

    return env.task.decode(env.reset())["pilot"], step


def _by_hand(links: Any, batch: int) -> Callable[[], tuple[Tensor, Step]]:
    """The same physics, written for this one task and with no checks."""
    element, noise = links.element, math.sqrt(links.sigma2[0])
    direct, cascade = (torch.tensor(part / noise, dtype=torch.complex64) for part in (links.h_d, links.H))

    def step(h_d: Tensor, H: Tensor, action: Tensor) -> tuple[Tensor, Tensor]:
        theta = element.peak_phase + math.pi * action
        size = (1 - element.alpha_min) * ((torch.sin(theta - element.phi) + 1) / 2) ** element.gamma + element.alpha_min
        h = h_d + (H @ torch.polar(size, theta)[..., None])[..., 0]
        power = h.real**2 + h.imag**2
        q = (power / (links.rho * power + 1)).sum(dim=1)
        pilot = h * (1 + math.sqrt(links.rho_u) * torch.randn_like(h[:, :1]))
        return pilot + (links.rho * power + 1).sqrt() * torch.randn_like(h), torch.log2(1 + q / (1 + links.rho_u * q))

    def begin() -> tuple[Tensor, Step]:
        picks = torch.randint(_BANK, (batch,))
        own = partial(step, direct[picks], cascade[picks])
        return own(torch.zeros(batch, links.n_elements))[0], own

    return begin
