"""The model of a general link. It answers arrays with arrays, and tensors with tensors that keep their gradient."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from risgym.channels.hops import Hops
from risgym.channels.source import Source
from risgym.elements.base import Element
from risgym.envs.link_model import Channel, LinkModel, LinkResult
from risgym.system.chain import Chain
from risgym.system.constraints import Assessment
from risgym.system.link import System
from risgym.system.precoding.base import OperatingPoint
from risgym.system.precoding.registry import make_precoding
from risgym.tensors import Tensor, host, is_tensor, library, like, precise, squared, torch, working

_NO_GRADIENT = 1e-12  # of the steepest. The direction of a still smaller one overflows in single precision.


class GeneralLinkModel(LinkModel):
    """Any utility on any surface, with a precoder that the env finds or that the agent gives."""

    link_type = System

    def __init__(self, chain: Chain, precoder: str) -> None:
        S, K, R, _, _ = chain.sizes
        if precoder == "agent" and chain.utility.variables:
            raise ValueError("a utility's variables are chosen with the env's precoder, and precoder='agent' has none")
        self.chain = chain
        self.weights = chain.weights
        self.precoding = make_precoding(chain, "wmmse" if precoder == "agent" else precoder)
        self.apart = S * R > 1 or chain.needs_hops
        self.user_axis = (S, K, R) if S * R > 1 else (K,)
        self.link_options = {"precoding": self.precoding.method}
        self.precoder_shape = self.precoding.shape
        self.precoder_size = 2 * math.prod(self.precoder_shape) if precoder == "agent" else 0

    def channel(self, source: Source) -> Channel:
        return source.hops() if self.apart else super().channel(source)

    def link(self, channel: Channel | Source, snr_db: Any, element: Element) -> System:
        hops = channel.hops() if isinstance(channel, Source) else Hops.of(*channel)
        return System.from_parts(self.precoding, hops.each(_read_only), snr_db, element)

    def evaluate(
        self,
        channel: Channel,
        x: Any,
        sigma2: Any,
        precoder: Any = None,
        controls: Any = None,
        W: Any = None,
        weights: Any = None,
    ) -> LinkResult:
        chain = self.chain
        with working(gradient=is_tensor(x) and torch.is_grad_enabled()):
            controls = np.tile(chain.blind, (len(x), 1)) if controls is None else controls
            if W is None and precoder is not None:
                W = self.precoding.given(precise(precoder).clip(-1, 1))
            point = self.precoding.operating_point(Hops.of(*channel), sigma2, x, controls, W, weights)
            _, state, choice = point
            outcome = chain.outcome(state, choice.W if choice.held else self.precoding.followed(state, choice.W))
            assessment = chain.assess(outcome)
            value = self._with_true_gradient(assessment, point)
            rates = chain.rates(outcome)
            return LinkResult(
                se=_like(x, chain.spectral_efficiency(rates)),
                h=_like(x, outcome.channels.reshape(len(x), *self.user_axis, -1)),
                rates=_like(x, rates),
                W=_like(x, outcome.precoder),
                utility=_like(x, value),
                kept=point,
                assessment=_assessment_like(x, assessment) if chain.constraints else None,
            )

    def _with_true_gradient(self, assessment: Assessment, point: OperatingPoint) -> Tensor:
        """(B,) the penalised value. Where a search has ended on a kink or a bound, the value's own gradient misleads.

        It then gets that of what the search maximised: the smoothed utility, or the Lagrangian if that is feasible.
        """
        chain = self.chain
        _, state, choice = point
        value = assessment.value - assessment.penalty
        on_kink = choice.guide is not choice.W or (chain.n_slacks and choice.searched)
        if not (on_kink and is_tensor(value) and value.requires_grad):
            return value
        guided = chain.outcome(state, self.precoding.followed(state, choice.guide))
        smoothed = chain.smooth(guided, chain.utility.guide_width)
        return torch.where(
            torch.from_numpy(assessment.feasible), value.detach() + (smoothed - smoothed.detach()), value
        )

    def without_surface(self, channel: Channel, x: Any, sigma2: Any) -> LinkResult:
        return self._bare.evaluate(channel, np.zeros((len(x), self.chain.sizes[4]), complex), sigma2)

    def value_at(self, result: LinkResult, rates: Any) -> Any:
        assert result.kept is not None
        with working(gradient=is_tensor(rates) and torch.is_grad_enabled()):
            outcome = self.chain.outcome(result.kept.state.as_tensors(), precise(result.W))
            outcome.rates = precise(rates)[:, : self.chain.n_data_users]
            assessment = self.chain.assess(outcome)
            return _like(rates, assessment.value - assessment.penalty)

    def gradient(self, channel: Channel, result: LinkResult, sigma2: Any) -> Any:
        assert result.kept is not None
        with working(gradient=is_tensor(result.se) and torch.is_grad_enabled()):
            by_x, by_controls = (like(part, result.se) for part in self.precoding.direction(result.kept))
            xp = library(by_x)
            gradient = xp.concatenate([by_x, by_controls], 1)
            gradient = xp.where(xp.isfinite(gradient), gradient, 0)
            steepest = like(np.abs(host(gradient)).max(axis=1, keepdims=True), gradient)
            gradient = gradient / (steepest + 1e-300)
            return _like(result.se, xp.where(abs(gradient) > _NO_GRADIENT, gradient, 0))

    def encode(self, W: Any) -> Any:
        """Where the power is a decision, the largest entry is the amplitude."""
        entries = super().encode(W.reshape(*W.shape[:-3], -1, W.shape[-1]))
        if not self.chain.chooses_power:
            return entries
        amplitude = (squared(W).sum((-1, -2)).mean(-1) / self.precoding.limit).clip(1e-70, 1) ** 0.5
        return entries * (amplitude if is_tensor(W) else library(W).float32(amplitude))[..., None]

    @cached_property
    def _bare(self) -> "GeneralLinkModel":
        return GeneralLinkModel(self.chain.without_surface(), self.precoding.method)


def _read_only(array: Any) -> Any:
    view = array.view()
    view.flags.writeable = False
    return view


def _assessment_like(other: Any, assessment: Assessment) -> Assessment:
    value, penalty, cost = (_like(other, part) for part in assessment[:3])
    metrics = {name: _like(other, values) for name, values in assessment.metrics.items()}
    return Assessment(value, penalty, cost, assessment.feasible, metrics)


def _like(other: Any, values: Tensor) -> Any:
    """`values` as an array, or with the precision and device of the tensor `other`."""
    if not is_tensor(other):
        return host(values)
    return values.to(other.device, other.dtype.to_complex() if values.is_complex() else other.dtype.to_real())
