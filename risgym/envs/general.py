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
from risgym.system.link import System
from risgym.system.precoding import Chosen, OperatingPoint, Precoding
from risgym.tensors import Tensor, host, is_tensor, library, precise, squared, torch, working

_NO_SLOPE = 1e-12  # of the steepest. The direction of a still smaller one overflows in single precision.


class GeneralLinkModel(LinkModel):
    """Any utility on any surface, with a precoder that the env finds or that the agent gives."""

    link_type = System

    def __init__(self, chain: Chain, precoder: str) -> None:
        (S, K, R, _, _), self.chain, self.weights = chain.sizes, chain, chain.weights
        self.precoding = Precoding(chain, "wmmse" if precoder == "agent" else precoder)
        self.apart, self.user_axis = S * R > 1 or chain.surface.needs_hops, (S, K, R) if S * R > 1 else (K,)
        self.link_options = {"precoding": self.precoding.method}
        self.precoder_shape = self.precoding.shape
        self.precoder_size = 2 * math.prod(self.precoder_shape) * (precoder == "agent")

    def channel(self, source: Source) -> Channel:
        return source.hops() if self.apart else super().channel(source)

    def link(self, channel: Channel | Source, snr_db: Any, element: Element) -> System:
        hops = channel.hops() if isinstance(channel, Source) else Hops.of(*channel)
        return System.from_parts(self.precoding, hops.each(_read_only), snr_db, element)

    def evaluate(
        self, channel: Channel, x: Any, sigma2: Any, precoder: Any = None, controls: Any = None, W: Any = None
    ) -> LinkResult:
        chain, precoding = self.chain, self.precoding
        with working(gradient=is_tensor(x) and torch.is_grad_enabled()):
            controls = np.tile(chain.blind, (len(x), 1)) if controls is None else controls
            hops = Hops.of(*channel).each(precise)
            state = chain.surface_state(hops, precise(sigma2), precise(x), precise(controls))
            if W is None and precoder is None:
                chosen, guide = precoding.find(state)
            else:
                fixed = precoding.given(precise(precoder).clip(-1, 1)) if W is None else precise(W)
                chosen = guide = Chosen(fixed, width=chain.utility.widths[-2:][0])
            outcome = chain.outcome(state, W := precoding.at(chosen, state))
            value, rates = chain.value(outcome), chain.rates(outcome)
            if value.requires_grad and guide is not chosen and precoding.searches:  # the search has ended at a corner
                rounded = chain.smooth(chain.outcome(state, precoding.at(guide, state)), guide.width)
                value = value.detach() + (rounded - rounded.detach())
            h = outcome.channels.reshape(len(x), *self.user_axis, -1)
            se, h, rates, W, value = (_like(x, part) for part in (rates @ precise(self.weights), h, rates, W, value))
        return LinkResult(se, h, rates, W, utility=value, kept=OperatingPoint(hops, state, guide))

    def without_surface(self, channel: Channel, x: Any, sigma2: Any) -> LinkResult:
        return self._bare.evaluate(channel, np.zeros((len(x), self.chain.sizes[4]), complex), sigma2)

    def value_at(self, result: LinkResult, rates: Any) -> Any:
        assert result.kept is not None
        with working(gradient=is_tensor(rates) and torch.is_grad_enabled()):
            outcome = self.chain.outcome(result.kept.state, precise(result.W))
            outcome.rates = precise(rates)
            return _like(rates, self.chain.value(outcome))

    def gradient(self, channel: Channel, result: LinkResult, sigma2: Any) -> Any:
        assert result.kept is not None
        hops, state, guide = result.kept
        with working(gradient=is_tensor(result.se) and torch.is_grad_enabled()):
            slopes = torch.cat(self.precoding.slopes(hops, state, guide, guide.width)[1:], 1)
            slopes = torch.where(slopes.isfinite(), slopes, 0)
            slopes = slopes / (slopes.detach().abs().amax(1, keepdim=True) + 1e-300)
            return _like(result.se, slopes * (slopes.abs() > _NO_SLOPE))

    def encode(self, W: Any) -> Any:
        """Where the power is a decision, the largest entry is the amplitude."""
        entries = super().encode(W.reshape(*W.shape[:-3], -1, W.shape[-1]))
        if not self.chain.utility.chooses_power:
            return entries
        amplitude = (squared(W).sum((-1, -2)).mean(-1) / self.precoding.limit).clip(1e-70, 1) ** 0.5
        return entries * (amplitude if is_tensor(W) else library(W).float32(amplitude))[..., None]

    @cached_property
    def _bare(self) -> "GeneralLinkModel":
        return GeneralLinkModel(self.chain.without_surface(), self.precoding.method)


def _read_only(array: Any) -> Any:
    (view := array.view()).flags.writeable = False
    return view


def _like(other: Any, values: Tensor) -> Any:
    """`values` as an array, or with the precision and device of the tensor `other`."""
    if not is_tensor(other):
        return host(values)
    return values.to(other.device, other.dtype.to_complex() if values.is_complex() else other.dtype.to_real())
