"""The batched simulator with tensors for its state."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from agents.differentiable.link_model import TorchLinkModel
from agents.differentiable.surface import coefficients
from risgym.channels.hops import Hops
from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.link_model import Channel, scaled_channel
from risgym.envs.scenario import Scenario
from risgym.envs.tdma import Slots, scaled_paths
from risgym.links.base import GENERAL
from risgym.tensors import host, precise


class TorchCore(Core):
    """A `Core` whose channels, coefficients, observations and rewards are tensors.

    `theta` stays an array, since an element rounds and clips it in NumPy. Its gradient is carried by `_turn` (B, n),
    the radians by which the actions have turned the phases.

    Args:
        like: A real tensor with the dtype and the device to work in.
    """

    _turn: Tensor

    def __init__(self, scenario: Scenario, size: int, like: Tensor, augment_angles: bool = False) -> None:
        self._like = like
        super().__init__(scenario, size, augment_angles)

    def change(self, scenario: Scenario) -> None:
        if scenario.codebook:
            raise ValueError("a pick from a codebook has no gradient; train dqn or ppo")
        if scenario.switch_cost:
            raise ValueError("a switch_cost counts the phases that change, which has no gradient; leave it at 0")
        super().change(scenario)

    def to_backend(self, values: Any) -> Tensor:
        tensor = values if isinstance(values, Tensor) else torch.from_numpy(np.asarray(values))
        dtype = self._like.dtype.to_complex() if tensor.is_complex() else self._like.dtype
        return tensor.to(self._like.device, dtype)

    def copy_of(self, values: Tensor) -> Tensor:
        return values.clone()

    def concatenate(self, parts: list[Any]) -> Tensor:
        return torch.cat(parts, dim=-1)

    def current_channel(self) -> Channel:
        channel = super().current_channel()
        if isinstance(channel, Slots):
            return channel
        channel = channel.each(self.to_backend) if isinstance(channel, Hops) else tuple(map(self.to_backend, channel))
        factors = self._unit_factors()
        return channel if factors is None else scaled_channel(channel, factors)

    def _following(self, paths: Tensor) -> Tensor:
        factors = self._unit_factors()
        return paths if factors is None else scaled_paths(paths, factors)

    def _unit_factors(self) -> Tensor | None:
        """(surfaces, B, K, 3) ones, with the gradient in the positions of each hop's amplitude relative to itself.

        The fading and the angles are constants. None stands for positions that have no gradient.
        """
        if not (self.scenario.moves and any(position.requires_grad for position in self._positions.values())):
            return None
        positions = {name: precise(position) for name, position in self._positions.items()}
        amplitudes = self.scenario.geometry.amplitudes(positions, self.users())
        return self.to_backend(amplitudes / amplitudes.detach())

    def check(self, action: Any, batched: bool = True) -> Any:
        """Return the tensor `action` (B, A) itself, or raise before anything has changed."""
        super().check(host(action))
        return action

    def disturbed(self, theta: Array) -> tuple[Array, Any]:
        curve = self.scenario.effective_element
        missed = theta + self._errors
        phases = curve._nearest(missed)
        return phases, coefficients(curve, curve, phases, self._turn * self._within_arc(missed))

    def _assemble(self) -> None:
        super()._assemble()
        if self.scenario.kind != GENERAL:  # which is in torch already
            self.link_model = TorchLinkModel(self.scenario.task, self._like.device)

    def _reset_surface(self) -> None:
        super()._reset_surface()
        self._turn = self.to_backend(self.theta)
        self.x = coefficients(self.element, self.scenario.element, self.theta, self._turn)
        self.controls = self.to_backend(self.controls)

    def _set_phases(self, entries: Any) -> None:
        values = np.array(host(entries), float, order="C")
        theta = self.actions.decode(values, self.theta)
        entries = self.to_backend(entries)
        turn = self.actions.reach * (entries if self.scenario.action == "discrete" else entries.clip(-1, 1))
        if self.actions.relative:
            turn = (turn + self._turn) * self._within_arc(self.theta + np.pi * values.clip(-1, 1))
        self.theta = theta
        self._turn = turn
        self.x = coefficients(self.element, self.scenario.element, theta, turn)

    def _set_controls(self, entries: Any) -> None:
        entries = self.to_backend(entries)
        projected = self.to_backend(self.scenario.ris.project_controls(host(entries)))
        clipped = entries.clip(-1, 1)
        self.controls = projected + (clipped - clipped.detach())  # a straight-through gradient, which a switch needs

    def _within_arc(self, theta: Array) -> Any:
        """0 where `theta` is beyond an end of the element's arc, and so cannot move; else 1."""
        curve = self.scenario.element
        return 1 if curve.arc is None else self.to_backend(curve._reaches(theta))
