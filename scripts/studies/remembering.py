"""For `results.toml`: a module for `episodic` whose input is the memory of `--policy memory`."""

import torch
from torch import Tensor, nn

from agents.policies.memory.design import MEMORIES
from agents.policies.memory.network import normalised, recall_of
from agents.policies.memory.probing import Probing
from risgym import Task
from risgym.checks import Array


class Remembering(nn.Module):
    """The memory, its network and its rule for probing. The memory is not torch, so no gradient passes through it."""

    dither: Tensor

    def __init__(self, task: Task) -> None:
        super().__init__()
        memory, network = MEMORIES[task.observation]
        self.task, self.memory = task, memory(task)
        self.network, self.probing = network(self.memory, 16, 8), Probing(self.memory)  # type: ignore[arg-type]
        self.register_buffer("dither", torch.randn(task.episode_steps, task.n_elements, 2) / 2**0.5)

    def forward(self, observation: Tensor, state: tuple[int, Array] | None) -> tuple[Tensor, tuple[int, Array]]:
        step, seen = state[0] if state else 0, observation.detach().numpy()
        dither = torch.view_as_complex(self.dither[step]).expand(len(seen), -1).numpy()
        kept = self.memory.advance(state[1], seen, dither) if state else self.memory.start(seen, dither)
        guess = self.network(recall := recall_of(self.memory, torch.from_numpy(kept)))
        turn = self.memory.steering.action(normalised(guess.direction + self.probing(recall, guess)))
        return self.task.encode(self.task.surface_element.peak_phase + torch.pi * turn), (step + 1, kept)
