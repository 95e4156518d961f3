"""The recurrent policy where a channel is shown: a learned rule of momentum, which may also give the precoder."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from agents.differentiable.link_model import zero_forcing
from agents.policies.memory.network import Mixer, normalised
from agents.policies.pairs import Pair, feature_pair
from agents.policies.recurrent.acting import Acting
from agents.policies.recurrent.controls import Adjusted, Adjuster
from risgym import Task
from risgym.channels.hops import Hops
from risgym.envs.sensors.base import FEATURES
from risgym.envs.sensors.features import MAX_STRENGTH
from risgym.links.base import GENERAL, noise_power
from risgym.tensors import host, squared


class State(NamedTuple):
    """What is carried from move to move."""

    moves: Tensor  # (B, 1) made so far
    gradient: Pair  # (B, n) the last one, counted from the peak phase
    direction: Pair  # (B, n) in which each element was last turned
    adjusted: Adjusted | None


class Descent(Acting):
    """Mixes each element's gradient with its last direction, by the shared network. It fits any size.

    Features give it one gradient a step. On the raw channel it works out `rounds` of them from the link's formula. Its
    precoder is regularised zero forcing, with a price and a power for each user that a second shared network chooses.
    """

    def __init__(self, task: Task, width: int, rounds: int) -> None:
        super().__init__(task)
        self._rounds = rounds
        self.mixer = Mixer(2, 2, width)
        self.adjuster = Adjuster(task, width) if task.ris.controls else None
        if task.precoder == "agent":
            self.shares = nn.Sequential(nn.Linear(6, width), nn.SiLU(), last := nn.Linear(width, 2))
            nn.init.zeros_(last.weight)

    def forward(self, observation: Tensor, state: State | None) -> tuple[Tensor, State]:
        if self.task.sensor_type.shows_all:
            return self._from_channel(observation.detach(), state)
        return self._from_features(observation.detach(), state)

    def _from_features(self, observation: Tensor, state: State | None) -> tuple[Tensor, State]:
        """One move, in real arithmetic throughout, so that it can be exported."""
        task = self.task
        parts = task.observation_layout.split(observation)
        features = parts["measurement"]
        gradient = feature_pair(features, 0) * features[:, 3::FEATURES]
        x = feature_pair(features, 4)
        state = self._move(gradient, x, parts.get("controls"), parts.get("control_gradient"), state)
        current = x.angle() + task.surface_element.peak_phase if task.actions.relative else None
        return task.encode(self.phases(state.direction), current=current, controls=_controls(state)), state

    def _from_channel(self, observation: Tensor, state: State | None) -> tuple[Tensor, State]:
        """Several moves, each on the gradient that the link's formula gives after the last."""
        task = self.task
        parts = task.decode(observation)
        x, controls = parts["coefficients"], parts.get("controls")
        for _ in range(self._rounds):
            gradient, control_gradient = self._gradient(parts, x, controls)
            state = self._move(
                Pair.of(gradient / task.peak_phasor), Pair.of(x / task.peak_phasor), controls, control_gradient, state
            )
            phases, asked = self.phases(state.direction), _controls(state)
            x = torch.from_numpy(task.surface_element.coefficient(host(phases))).to(x)
            if asked is not None:
                controls = asked.new_tensor(task.ris.project_controls(host(asked)))
        precoder = self._precoder(parts, x) if task.precoder == "agent" else None
        return task.encode(phases, precoder, current=self.current(parts), controls=asked), state  # type: ignore[return-value]

    def _move(
        self, gradient: Pair, x: Pair, controls: Tensor | None, control_gradient: Tensor | None, state: State | None
    ) -> State:
        """The state after one move from the coefficients x (B, n). They and their gradient count from the peak."""
        gradient = normalised(gradient)
        moves, before, last, adjusted = state or State(torch.zeros_like(x.real[:, :1]), gradient, gradient, None)
        facts = torch.cat([(moves == 0).to(moves), 3 / (2 + moves)], dim=1)
        mean = (last + gradient) * 0.5
        vectors = Pair.stack([gradient - last, gradient - before], 0)
        direction = self.mixer(mean, vectors, facts, mean.detach().unit())
        if self.adjuster:
            adjusted = self.adjuster(controls, control_gradient, gradient * x.unit().conj(), facts, adjusted)
        return State(moves + 1, gradient, direction, adjusted)

    @torch.no_grad()
    def _gradient(self, parts: dict[str, Tensor], x: Tensor, controls: Tensor | None) -> tuple[Tensor, Tensor]:
        """What features would show, from the channel that csi shows. It takes a range of SNRs at its middle."""
        task, link_model = self.task, self.task.link_model
        noise = np.full(len(x), noise_power(np.mean(task.snr_db)) if task.kind == GENERAL else 1.0)
        given = host(link_model.encode(self._precoder(parts, x))).astype(float) if link_model.precoder_size else None
        names = Hops._fields if link_model.apart else ("h_d", "H")
        channel = tuple(
            np.ascontiguousarray(host(parts[k]), complex) * (1 if k == "G" else noise[0] ** 0.5) for k in names
        )
        result = link_model.evaluate(channel, np.ascontiguousarray(host(x), complex), noise, given, host(controls))
        g, control_gradient = np.split(link_model.gradient(channel, result, noise), [x.shape[1]], axis=1)
        control_gradient = (control_gradient.real / (np.abs(g).mean(axis=1, keepdims=True) + 1e-300)).clip(
            -MAX_STRENGTH, MAX_STRENGTH
        )
        return torch.from_numpy(g / (np.abs(g).max(axis=1, keepdims=True) + 1e-300)).to(x), x.real.new_tensor(
            control_gradient
        )

    def _precoder(self, parts: dict[str, Tensor], x: Tensor) -> Tensor:
        """(B, M, K), from each user's weight, its power, and how much of that the others leave it."""
        h, weights = parts["h_d"] + (parts["H"] @ x[:, None, :, None])[..., 0], x.real.new_tensor(self.task.weights)
        plain = zero_forcing(h, torch.ones_like(weights), self.task)
        kept = (h.conj() * plain.mT).sum(dim=2).real.clip(0, 1)
        own = torch.stack([squared(h).sum(dim=2).log1p() / 3, kept, (weights / weights.max()).expand_as(kept)], dim=2)
        prices, sizes = self.shares(torch.cat([own, own - own.mean(dim=1, keepdim=True)], dim=2)).mul(2).unbind(2)
        beams = zero_forcing(h, prices.softmax(dim=1), self.task)
        return (
            beams
            * (sizes.softmax(dim=1) * weights).sqrt()[:, None]
            * (squared(beams).sum(1, keepdim=True) + 1e-30).rsqrt()
        )


def _controls(state: State) -> Tensor | None:
    """(B, C N) the further controls that the last move asked for, if the surface has any."""
    return None if state.adjusted is None else state.adjusted.controls.mT.flatten(1)
