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
from risgym.envs.link_model import Channel
from risgym.envs.scenario import Scenario
from risgym.links.base import GENERAL
from risgym.tensors import host


class TorchCore(Core):
    """A `Core` that turns its draws into tensors like `like`. `theta` stays an array, and `_turn` has its gradient."""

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

    def own(self, values: Any) -> Tensor:
        like = self._like
        kind = like.dtype.to_complex() if np.iscomplexobj(values) else like.dtype
        return torch.from_numpy(np.asarray(values)).to(like.device, kind)

    def shown(self, parts: list[Any]) -> Tensor:
        return torch.cat(parts, dim=-1)

    def step(self, action: Any, solver_precoder: Any = None) -> tuple[Any, Any]:
        """Apply actions (B, A), or raise before anything has changed."""
        n, actions = self.scenario.n_phases, self.actions
        values = self.check(host(action))[:, :n].copy()
        theta, before, action = actions.decode(values, self.theta), self.theta, action.to(self._like)
        moved = action[:, :n] if self.scenario.action == "discrete" else action[:, :n].clip(-1, 1)
        self._turn = actions.reach * moved + (self._turn if actions.relative else 0)
        if actions.relative:
            self._turn = self._turn * self._within_arc(before + np.pi * values.clip(-1, 1))
        self.theta, self.steps = theta, self.steps + 1
        _, controls, precoder = self.split(action)
        inside = controls.clip(-1, 1)  # a switch passes its gradient straight through
        self.controls = self.own(self.scenario.ris.project_controls(host(controls))) + (inside - inside.detach())
        self._evaluate(precoder, solver_precoder)
        self.move()
        return self.sensor.show(self), self.result.value

    def present(self) -> Channel:
        channel = super().present()
        return channel.each(self.own) if isinstance(channel, Hops) else tuple(map(self.own, channel))

    def _assemble(self) -> None:
        super()._assemble()
        if self.scenario.kind != GENERAL:  # which is in torch already
            self.link_model = TorchLinkModel(self.scenario.task, self._like.device)

    def _evaluate(self, precoder: Any, solver_precoder: Any = None) -> None:
        if not self.steps:
            self._turn, self.sigma2, self.controls = map(self.own, (self.theta, self.sigma2, self.controls))
        curve = self.scenario.element
        self.phases, self.x = self.theta, coefficients(self.element, curve, self.theta, self._turn)
        x = self.x
        if error := self.scenario.phase_error:
            missed = self.theta + error.draw(self.streams.of("phase error"), x.shape[1])
            self.phases = curve._nearest(missed)
            x = coefficients(curve, curve, self.phases, self._turn * self._within_arc(missed))
        self.result = self.link_model.evaluate(self.truth, x, self.sigma2, precoder, self.controls, solver_precoder)
        self.se = self.result.se
        self.sensor.record(self)

    def _within_arc(self, theta: Array) -> Any:
        """0 where `theta` is beyond an end of the element's arc, and so cannot move; else 1."""
        curve = self.scenario.element
        return 1 if curve.arc is None else self.own(curve._reaches(theta))
