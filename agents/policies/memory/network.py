"""The networks that read a memory. Untrained, each returns the memory's own estimate."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from agents.policies import kalman
from agents.policies.memory.base import TINY, Memory
from agents.policies.memory.grid import PADDING, GridLayer
from agents.policies.networks import ElementNet
from agents.policies.pairs import Pair
from risgym.channels.plane_waves import PlaneWaves
from risgym.tensors import as_complex, as_pairs, squared

_ARRAY_GAIN = 20  # lets one weight, which starts at 0, soon outweigh the beam that it corrects
Recall = dict[str, Any]  # the fields of a batch of states, as tensors or pairs of them


class Guess(NamedTuple):
    """What a network makes of a memory."""

    direction: Any  # (B, N) a complex tensor or a `Pair`, of unit mean power: where to turn each element
    logits: Tensor  # (B, bins) how far it trusts each direction of the spectrum


def recall_of(memory: Memory, state: Tensor) -> Recall:
    """The fields of `state` (B, size), sharing its data."""
    records = memory.named(np.ascontiguousarray(state.numpy(), np.float32))
    return {name: torch.from_numpy(records[name]) for name in memory.layout.names or ()}


def normalised(z: Any) -> Any:
    """Each row along the last axis of a complex tensor or a `Pair`, at a mean power of 1."""
    return z * (squared(z).mean(dim=-1, keepdim=True) + TINY).rsqrt()


def unexplained(recall: Recall, z: Tensor, direct: float = 0.0) -> Tensor:
    """The regression's covariance times z (B, N): the part of it that the readings so far leave open.

    `direct` is its entry for the direct path.
    """
    gains = recall["gains"][:, : int(recall["count"].max())]
    whole = nn.functional.pad(z, (0, 1), value=direct)[:, None]
    if gains.is_complex():
        return kalman.unexplained(gains, whole)[:, 0, :-1]
    return as_complex(kalman.unexplained(gains, as_pairs(whole)))[:, 0, :-1]


def _as_pair(z: Any) -> Pair:
    """A complex tensor or a `Pair`, with each part in a block of memory of its own."""
    return Pair.of(z).map(Tensor.contiguous)


class Mixer(nn.Module):
    """The shared per-element network. It adds to the estimate a multiple of each vector, and an offset."""

    def __init__(self, n_vectors: int, n_facts: int, width: int) -> None:
        super().__init__()
        self.net = ElementNet(3 + 2 * n_vectors + n_facts, width, 2 * n_vectors + 2, output_gain=0)

    def forward(self, estimate: Pair, vectors: Pair, facts: Tensor, frame: Pair) -> Pair:
        """The new direction (B, N), of unit mean power.

        Args:
            estimate: (B, N) the direction to correct.
            vectors: (V, B, N) other directions.
            facts: (B, F) real numbers about the whole surface.
            frame: (B, N) unit directions. The network sees the others as turned from these.
        """
        # Each input and output is one block (B, N) of memory, on which torch's arithmetic is quickest.
        turned = torch.stack([vectors.dot(frame), vectors.cross(frame)], dim=1).flatten(0, 1)
        own = torch.stack([estimate.dot(frame), frame.real, frame.imag])
        inputs = torch.cat([turned, own, facts.T[..., None].expand(-1, -1, own.shape[2])])
        outputs = self.net(inputs.permute(1, 2, 0)).permute(2, 0, 1).contiguous()
        shares = Pair(*outputs.unflatten(0, (-1, 2)).unbind(1))
        terms = shares * Pair.concatenate([frame[None], vectors], 0)
        return normalised(estimate + terms.map(lambda part: part.sum(dim=0)))


class FeatureNet(nn.Module):
    """For a memory of gradients. With `grid_width` 0 it has no grid layer."""

    def __init__(self, memory: Memory, width: int, grid_width: int) -> None:
        super().__init__()
        self._surface = memory.surface
        self.grid = GridLayer(memory.surface, 2, memory.n_facts, grid_width) if grid_width else None
        self.mixer = Mixer(memory.n_vectors + bool(grid_width), memory.n_facts, width)

    def forward(self, recall: Recall) -> Guess:
        estimate, normal = _as_pair(recall["estimate"]), _as_pair(recall["normal"])
        vectors = Pair.of(recall["vectors"]).map(lambda part: part.transpose(0, 1).contiguous())
        facts = recall["facts"]
        logits = facts[:, :0]
        if self.grid:
            spectrum = self._surface.spectrum(normalised(estimate))
            size = squared(spectrum).sqrt()
            logits = self.grid(torch.stack([size, size.log1p()], dim=1), facts)
            wave = self._surface.waves(spectrum * (logits.softmax(dim=1) / math.sqrt(estimate.shape[1])))
            vectors = Pair.concatenate([vectors, wave[None]], 0)
        return Guess(self.mixer(estimate, vectors, facts, normal), logits)


class RegressionNet(nn.Module):
    """For a regression. It weighs the directions of the estimate's spectrum, and adds their plane waves.

    A direction's inputs are its size over what its probing would give by chance, its size, how far it has been
    probed, and its lasting size. On pilots a second grid layer, along the base station's array, first sharpens
    the beam.
    """

    def __init__(self, memory: Memory, width: int, grid_width: int) -> None:
        super().__init__()
        self._surface, self._array = memory.surface, PlaneWaves(memory.task.bs_array, PADDING)
        self.grid = GridLayer(memory.surface, 4, memory.n_facts + 1, grid_width)
        self.mixer = Mixer(memory.n_vectors + 2, memory.n_facts + 2, width)
        if "beam" in (memory.layout.names or ()):
            self.array = GridLayer(self._array, 1, memory.n_facts, grid_width)
            self.array_gain = nn.Parameter(torch.zeros(()))

    def forward(self, recall: Recall) -> Guess:
        estimate, probed = self._along_beam(recall) if "beam" in recall else recall["estimate"], recall["probed"]
        with torch.no_grad():  # the beam learns through the estimate itself, not through its spectrum
            spectrum, mean_probed = self._surface.spectrum(estimate), probed.mean(dim=1, keepdim=True)
            strength = squared(spectrum)
            typical = strength.mean(dim=1, keepdim=True) / (mean_probed + TINY) + TINY  # as if probed in full
            strength = strength / typical
            size = (strength + TINY).sqrt()
            z_score = (strength / (probed + 0.02 * mean_probed + TINY)).sqrt()
            inputs = torch.stack([z_score, size, 4 * probed, recall["lasting"].sqrt()], dim=1)
            phasors = spectrum * (typical.rsqrt() / (size + 0.1))
            facts = torch.cat([recall["facts"], (typical.log() / 2).tanh()], dim=1)
        logits = self.grid(inputs, facts)
        weights = logits.softmax(dim=1)
        wave = self._surface.waves(phasors * weights)
        estimate = estimate * typical.rsqrt()
        vectors = torch.stack([unexplained(recall, wave), wave, *recall["vectors"].unbind(1)])
        facts = torch.cat([facts, 2 * weights.detach().amax(dim=1, keepdim=True)], dim=1)
        frame = (estimate + vectors[0]).detach()
        frame = frame * (squared(frame) + TINY).rsqrt()
        direction = self.mixer(_as_pair(estimate), _as_pair(vectors), facts, _as_pair(frame))
        return Guess(torch.complex(direction.real, direction.imag), logits)

    def _along_beam(self, recall: Recall) -> Tensor:
        """(B, N) the estimated channel along the sharpened beam."""
        beam = recall["beam"]
        spectrum = self._array.spectrum(beam)
        size = (squared(spectrum) * beam.shape[1]).sqrt()
        weights = self.array(size[:, None], recall["facts"]).softmax(dim=1)
        beam = beam + _ARRAY_GAIN * self.array_gain * self._array.waves(spectrum * weights) / np.sqrt(beam.shape[1])
        turn = (beam.conj() * recall["reference"]).sum(dim=1, keepdim=True).detach()
        beam = beam * (turn.sgn() * (squared(beam).sum(dim=1, keepdim=True) + TINY).rsqrt())
        return (beam[:, None] @ recall["weights"])[:, 0, :-1]
