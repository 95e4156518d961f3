"""One step's link as a plan sees it.

A frozen link keeps the fading and the surface's setting of a step that was played, and lets only the large-scale gain
of each path follow the positions. A path is the direct one, or that by way of one surface. Each link is a tuple whose
tensors have the batch's axis in front.
"""

import math
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from risgym.channels.frame import beside
from risgym.checks import Array
from risgym.envs.core import Core
from risgym.envs.general import GeneralLinkModel
from risgym.envs.outcome import StepOutcome
from risgym.envs.task import Task
from risgym.links.kernels import antenna_quality
from risgym.tensors import Tensor, host, library, precise, squared, torch

_TRUSTED_OFFSETS = 1.5  # how far a trend is followed, over the offset at which it was measured


def path_amplitudes(task: Task, positions: dict[str, Tensor], users: Tensor) -> list[Tensor]:
    """(B, K) the large-scale amplitude of the direct path, if there is one, and then of each surface's."""
    users = positions.get("users", users)
    xp = library(users)
    surfaces = task.geometry.surfaces_at(positions)
    direct = [xp.sqrt(surfaces[0].gain("direct", users))] if task.direct_link else []
    return direct + [xp.sqrt(each.gain("bs_ris", users)) * xp.sqrt(each.gain("ris_user", users)) for each in surfaces]


def _present_amplitudes(core: Core) -> Array:
    """(paths, B, K) in the env, or ones where nothing moves."""
    task = core.scenario
    if not task.moves:
        return np.ones((task.direct_link + task.n_surfaces, core.size, task.n_users))
    return np.array(path_amplitudes(task, task.dynamics.positions(core.state), core.users()))


class FrozenSlots(NamedTuple):
    """Each user on its own, as with access="tdma". The paths add in phase. In single precision, for speed."""

    paths: Tensor  # (B, paths, K) each one's share of the channel's norm over the noise, per large-scale amplitude
    distortion: Tensor  # (B, K) the base station's, as if it had one antenna
    direction: Tensor  # (B, K, M) the channel over its norm in that unit
    noise: Tensor  # (B,)

    @classmethod
    def of(cls, core: Core, slot_paths: Array) -> "FrozenSlots":
        """The coming step's, from its `Slots.paths` (B, K, 1 + surfaces, M)."""
        h = slot_paths.sum(2)
        power = squared(h).sum(-1).clip(1e-100)
        quality = antenna_quality(squared(h), core.scenario.rho, 1).sum(-1).clip(1e-100)
        direction = h / power[..., None] ** 0.5
        shares = np.einsum("bkm,bkpm->pbk", direction.conj(), slot_paths).real
        paths = shares[0 if core.scenario.direct_link else 1 :] / _present_amplitudes(core)
        distortion = ((power / quality - 1) / power).clip(0, core.scenario.rho)
        return cls(
            precise(paths.swapaxes(0, 1)).float(),
            precise(distortion).float(),
            precise(direction * core.sigma2[:, None, None] ** 0.5).cfloat(),
            precise(core.sigma2).float(),
        )

    def outcome(self, task: Task, amplitudes: list[Tensor] | None) -> Any:
        """Its `rates` are those that each user would get with all the time."""
        first, *others = self.paths.unbind(1)
        if amplitudes is None:
            norm = sum(others, first)
        else:
            norm = sum(map(torch.mul, others, amplitudes[1:]), first * amplitudes[0])
        quality = antenna_quality(norm * norm, self.distortion, 1)
        outcome = SimpleNamespace(rates=(quality / (1 + task.rho_u * quality)).log1p() / math.log(2), noise=self.noise)
        if "channels" in task.dynamics.reads:
            outcome.channels = (self.direction * norm[..., None])[:, None, :, None]
        return outcome


class FrozenBeams(NamedTuple):
    """With access="sdma", where the precoder is frozen too."""

    paths: Tensor  # (B, paths, S, K, R, M) their parts of `EffectiveChannel.C`, per large-scale amplitude
    effective: Any  # the `EffectiveChannel`
    state: Any  # the `SurfaceState`
    precoder: Tensor

    @classmethod
    def of(cls, core: Core, model: GeneralLinkModel, setting: Array) -> "FrozenBeams":
        """The coming step's, under a `setting` (B, n + C N) and the env's precoder for it."""
        task = core.scenario
        theta, controls = np.split(setting, [task.n_phases], axis=1)
        x = task.planning_element.coefficient(theta)
        result: Any = model.evaluate(model.channel(core.source), x, core.sigma2, None, controls, None, core.priorities)
        hops = result.kept.hops.each(precise)
        state = result.kept.state.as_tensors()
        W = precise(result.W)
        effective = model.chain.effective_channel(state, W)

        def through(surface: int | None) -> Tensor:
            factors = torch.ones(task.n_surfaces, core.size, task.n_users, 3, dtype=torch.float64)
            factors[[q for q in range(task.n_surfaces) if q != surface], ..., 2] = 0
            alone = model.chain.surface_state(hops.scaled(factors), state.sigma2, state.x, state.controls)
            return model.chain.effective_channel(alone, W).C

        direct = through(None)
        parts = [direct, *(through(q) - direct for q in range(task.n_surfaces - 1))]
        parts.append(effective.C - sum(parts))
        amplitudes = precise(_present_amplitudes(core))[:, :, None, :, None, None]
        paths = torch.stack(parts[0 if task.direct_link else 1 :]) / amplitudes
        return cls(paths.swapaxes(0, 1), effective, state._replace(prepared=()), W)

    def outcome(self, task: Task, model: GeneralLinkModel, amplitudes: list[Tensor] | None) -> tuple[Any, Tensor]:
        """The outcome, and the reward that the dynamics are handed."""
        paths = self.paths
        if amplitudes is not None:
            paths = paths * torch.stack(amplitudes, 1)[:, :, None, :, None, None]
        outcome: Any = model.chain.outcome(self.state, self.precoder)
        outcome._effective = self.effective._replace(C=paths.sum(1))
        assessment = model.chain.assess(outcome)
        outcome.rates = model.chain.rates(outcome)
        paid = torch.zeros_like(assessment.value) if task.dynamics.replaces_value else assessment.value
        return outcome, paid - assessment.penalty


class WholeLink(NamedTuple):
    """With access="sdma", for a search of the phases themselves. Nothing may move otherwise than it did."""

    channel: Any
    noise: Tensor

    @classmethod
    def of(cls, core: Core, model: GeneralLinkModel) -> "WholeLink":
        """The coming step's."""
        return cls(each_tensor(model.channel(core.source), precise), precise(core.sigma2))

    def outcome(self, task: Task, model: GeneralLinkModel, setting: Tensor, priorities: Any) -> tuple[Any, Tensor]:
        """As in `FrozenBeams`, under the env's precoder. The gradient passes straight through any rounding."""
        turn = setting[:, : task.n_phases]
        theta = task.planning_element.nearest(host(turn))
        x = task.planning_element.coefficient(theta)
        slope = 1j * x if task.element.states is not None else task.element._slope(theta)
        x = precise(x) + precise(slope) * (turn - turn.detach())
        controls = setting[:, task.n_phases :]
        controls = beside(task.ris.project_controls(host(controls)), controls) + (controls - controls.detach())
        result = model.evaluate(self.channel, x, self.noise, None, controls, None, priorities)
        reward = result.value
        if task.dynamics.replaces_value:  # only any penalty stays
            reward = reward - (reward if result.assessment is None else result.assessment.value)
        return StepOutcome(model, result, self.noise), reward


class Trend(NamedTuple):
    """How a step's `FrozenSlots` change near the place where they were frozen, apart from their large-scale gains.

    A practical surface's gain depends on the angles, most of all if it is small. The slopes are finite differences.
    """

    origins: Tensor  # (B, paths, 2) the level position of the UAV on which each path depends
    slopes: Tensor  # (B, paths, K, 2) of the logarithm of `FrozenSlots.paths`, per metre along x and y
    spans: Tensor  # (B, paths, 1) the metres over which the slopes are trusted

    @classmethod
    def between(cls, task: Task, links: Sequence[FrozenSlots], positions: Sequence[Tensor]) -> "Trend":
        """From a step's link at the UAVs' `positions` (B, UAVs, 3), then a little along x, and a little along y."""
        origins, *others = (_carriers(task, each) for each in positions)
        offsets = torch.stack([(other - origins)[..., axis] for axis, other in enumerate(others)], -1)
        logarithms = [link.paths.clip(min=1e-30).log() for link in links]
        rises = torch.stack(logarithms[1:], -1) - logarithms[0][..., None]
        slopes = (rises / offsets[:, :, None]).nan_to_num(0, 0, 0)  # a UAV at a border may not have moved
        largest_offset = offsets.abs().amax(-1, keepdim=True).clip(min=1e-6)
        return cls(origins, slopes, spans=_TRUSTED_OFFSETS * largest_offset)

    def applied(self, task: Task, amplitudes: list[Tensor], positions: Tensor) -> list[Tensor]:
        """The `path_amplitudes` for the UAVs' `positions`, corrected by this trend."""
        displacement = _carriers(task, positions) - self.origins
        trusted = self.spans * (displacement / self.spans).tanh()  # a soft trust region
        log_factors = (self.slopes * trusted[:, :, None]).sum(-1)
        factors = log_factors.clip(-1, 1).exp()
        return list(map(torch.mul, amplitudes, factors.unbind(1)))


def _carriers(task: Task, positions: Tensor) -> Tensor:
    """(B, paths, 2) for each path, the level position of the UAV that carries its surface, or else of the first."""
    surfaces = list(range(task.n_surfaces)) if positions.shape[1] == task.n_surfaces else [0] * task.n_surfaces
    return positions[:, [0, *surfaces] if task.direct_link else surfaces, :2]


def each_tensor(nested: Any, change: Any) -> Any:
    """Tuples, lists and dicts of arrays or tensors, with `change` applied to each that has a batch's axis."""
    if isinstance(nested, dict):
        return {name: each_tensor(part, change) for name, part in nested.items()}
    if isinstance(nested, tuple | list):
        parts = [each_tensor(part, change) for part in nested]
        return type(nested)(*parts) if hasattr(nested, "_fields") else type(nested)(parts)
    return change(nested) if getattr(nested, "ndim", 0) else nested
