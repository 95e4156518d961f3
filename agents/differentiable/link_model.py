"""The compiled links of `risgym.envs.link_model` in torch: what a setting gives its users, with its gradient.

This is the rate's third copy, beside the kernels and the general link, and it stays for two reasons. The general link
works in double precision on the CPU and with five axes, so a step with its backward pass takes 1.4 to 2.7 times as long
there (128 envs of MultiUser-v0, Pilot-v0 and Link-v0). It also holds the WMMSE precoder constant, whereas the
observation's gradient needs that precoder's response to the channel. The tests hold all three copies equal.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from risgym import Task
from risgym.envs.link_model import Channel, LinkModel, LinkResult, one_if_zero, within_box
from risgym.links.kernels import antenna_quality, antenna_weight
from risgym.links.precoders import PRECODERS
from risgym.system.precoding import zero_forcing as general
from risgym.tensors import as_complex, as_pairs, host, squared

_DAMPING = 1e-8  # of the Hessian's size


class TorchLinkModel(LinkModel):
    """For one user or several. Channels are divided by the noise's amplitude first, which float32 needs.

    A precoder, and all that follows from it, is worked out in double precision: at a high SNR the gradient is a small
    difference of large terms, and what leaks to other users is below float32's rounding.

    `LinkResult.W` is a constant where the SE is at its maximum in W; `_precoder` has its gradient, which
    only the features and the users' single rates need.
    """

    def __init__(self, task: Task, device: torch.device) -> None:
        self._task = task
        self.weights = task.weights
        self._weights = torch.tensor(task.weights).to(device)
        self.user_axis = task.link_model.user_axis
        self.precoder_size = task.link_model.precoder_size
        self._precoding = task.link_model.link_options.get("precoding")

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
        task = self._task
        h_d, H = channel
        h = h_d + (x[:, None] @ H.flatten(1, -2).mT).reshape(h_d.shape)
        h_over_noise = _over_noise(h, sigma2)
        if not self.user_axis:
            q = antenna_quality(squared(h_over_noise), task.rho, 1).sum(dim=1)
            return LinkResult(torch.log1p(q / (1 + task.rho_u * q)) / math.log(2), h)
        h_over_noise = h_over_noise.to(torch.complex128)
        priorities = task.weights if weights is None else weights
        stationary = precoder is None and self._precoding == "wmmse"
        if precoder is not None:
            W = as_complex(within_box(precoder.double().clip(-1, 1))).unflatten(1, (task.n_antennas, task.n_users))
        elif self._precoding == "rzf":
            W = zero_forcing(h_over_noise, self._weights.new_tensor(priorities > 0), task)
        else:
            found = PRECODERS["wmmse"](host(h_over_noise), priorities, task.rho, task.rho_u, np.ones(len(h)))
            W = torch.from_numpy(found).to(h_over_noise)
            if weights is not None:  # W is then at no maximum of the SE, whose gradient must follow it
                W = _ImplicitPrecoder.apply(h_over_noise, W, task, weights)
                stationary = False
        rates = user_rates(h_over_noise, W, task)
        return LinkResult((rates @ self._weights).to(sigma2), h, rates.to(sigma2), W, stationary, priorities=weights)

    def rates(self, result: LinkResult, sigma2: Tensor) -> Tensor:
        if not result.stationary:
            return result.se[:, None] if result.rates is None else result.rates
        h_over_noise = _over_noise(result.h, sigma2).to(torch.complex128)
        return user_rates(h_over_noise, self._precoder(result, h_over_noise), self._task).to(sigma2)

    def gradient(self, channel: Channel, result: LinkResult, sigma2: Any) -> Any:
        task = self._task
        H = channel[1]
        h_over_noise = _over_noise(result.h, sigma2)
        if self.user_axis:
            h_over_noise = h_over_noise.to(torch.complex128)
            W = self._precoder(result, h_over_noise)
            weights = self._weights if result.priorities is None else self._weights.new_tensor(result.priorities)
            gradient_in_h = torch.func.grad(lambda h: (user_rates(as_complex(h), W, task) * weights).sum())
            by_h = as_complex(gradient_in_h(as_pairs(h_over_noise))).to(H)
        else:
            by_h = antenna_weight(squared(h_over_noise), task.rho, 1) * h_over_noise
        return (_over_noise(by_h, sigma2).flatten(1).conj()[:, None] @ H.flatten(1, -2))[:, 0].conj()

    def _precoder(self, result: LinkResult, h_over_noise: Tensor) -> Tensor:
        if not result.stationary:
            return result.W
        return _ImplicitPrecoder.apply(h_over_noise, result.W, self._task, self.weights)


def _over_noise(values: Any, sigma2: Tensor) -> Tensor:
    return values * sigma2.rsqrt().reshape(-1, *[1] * (values.ndim - 1))


def user_rates(h: Tensor, W: Tensor, task: Task) -> Tensor:
    """(B, K) bit/s/Hz for channels h (B, K, M) in units of the noise, and precoders W (B, M, K) of any scale."""
    powers = squared(h.conj() @ W)
    signal = powers.diagonal(dim1=1, dim2=2)
    identity = torch.eye(task.n_users).to(powers)
    noise = ((task.rho * squared(h) + 1) * squared(W).sum(dim=2)[:, None]).sum(dim=2)
    rest = (powers * (1 - identity + task.rho_u)).sum(dim=2) + noise
    return torch.log1p(signal / one_if_zero(rest)) / math.log(2)


def zero_forcing(h: Tensor, prices: Tensor, task: Task) -> Tensor:
    """(B, M, K) the beams c_k A^-1 h_k of `risgym.links.steering`, for h over the noise and prices c (..., K)."""
    return general.zero_forcing(h.conj(), prices, task.rho_b, task.rho_u)


class _ImplicitPrecoder(torch.autograd.Function):
    """A precoder at which a weighted sum rate is stationary, as an implicit function of the channel."""

    @staticmethod
    def forward(ctx: Any, h: Tensor, W: Tensor, task: Task, weights: Any) -> Tensor:
        ctx.task = task
        ctx.weights = weights
        ctx.save_for_backward(h, W)
        return W.clone()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor, None, None, None]:
        task = ctx.task
        h, W = (as_pairs(part.detach().to(torch.complex128)).requires_grad_() for part in ctx.saved_tensors)
        with torch.enable_grad():
            total = (user_rates(as_complex(h), as_complex(W), task) * h.new_tensor(ctx.weights)).sum()
            gradient = torch.autograd.grad(total, W, create_graph=True)[0].flatten(1)
        identity = torch.eye(gradient.shape[1]).to(gradient)
        probes = identity[:, None].expand(-1, len(gradient), -1)
        hessian = torch.autograd.grad(gradient, W, probes, retain_graph=True, is_grads_batched=True)[0]
        hessian = hessian.flatten(2).transpose(0, 1)
        # The SE is flat in W's scale and in each beam's phase. Nothing depends on those, so they are held.
        beams = as_complex(W.detach())[:, None]
        flat = as_pairs(torch.cat([beams, 1j * beams * torch.eye(task.n_users).to(h)[:, None]], dim=1)).flatten(2)
        flat = torch.nn.functional.normalize(flat, dim=2)
        size = hessian.abs().amax(dim=(1, 2), keepdim=True) + 1e-300
        damped = size * (flat.mT @ flat + _DAMPING * identity) - hessian
        response = torch.linalg.solve(damped, as_pairs(upstream.to(torch.complex128)).flatten(1))
        return as_complex(torch.autograd.grad(gradient, h, response)[0]).to(upstream), None, None, None
