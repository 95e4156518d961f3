"""The torch twin of `risgym.envs.link_model`: what a setting gives its users."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from risgym import Task
from risgym.envs.link_model import Channel, LinkModel, LinkResult, within_box
from risgym.links.kernels import antenna_quality, antenna_weight
from risgym.links.precoders import PRECODERS
from risgym.system import precoding
from risgym.tensors import as_complex, as_pairs, host, squared

_DAMPING = 1e-8  # of the Hessian's size


class TorchLinkModel(LinkModel):
    """Serves one user or several. Channels are divided by the noise's amplitude first, which float32 needs.

    A precoder, and all that follows from it, is worked out in double precision: at a high SNR the gradient is a small
    difference of large terms, and what leaks to other users is below float32's rounding.

    `LinkResult.W` is a constant where the SE is at its maximum in W; `_precoder` has its gradient, which
    only the features and the users' single rates need.
    """

    def __init__(self, task: Task, device: torch.device) -> None:
        self._task, self.weights, self._weights = task, task.weights, torch.tensor(task.weights).to(device)
        self.user_axis, self.precoder_size = task.link_model.user_axis, task.link_model.precoder_size
        self._precoding = task.link_model.link_options.get("precoding")

    def evaluate(
        self, channel: Channel, x: Any, sigma2: Any, precoder: Any = None, controls: Any = None, W: Any = None
    ) -> LinkResult:
        task, (h_d, H) = self._task, channel
        h = h_d + (x[:, None] @ H.flatten(1, -2).mT).reshape(h_d.shape)
        scaled = _over_noise(h, sigma2)
        if not self.user_axis:
            q = antenna_quality(squared(scaled), task.rho, 1).sum(dim=1)
            return LinkResult(torch.log1p(q / (1 + task.rho_u * q)) / math.log(2), h)
        scaled = scaled.to(torch.complex128)
        if precoder is not None:
            W = as_complex(within_box(precoder.double().clip(-1, 1))).unflatten(1, (task.n_antennas, task.n_users))
        elif self._precoding == "rzf":
            W = zero_forcing(scaled, (self._weights > 0).double(), task)
        else:
            found = PRECODERS["wmmse"](host(scaled), task.weights, task.rho, task.rho_u, np.ones(len(h)))
            W = torch.from_numpy(found).to(scaled)
        rates = user_rates(scaled, W, task)
        settled = precoder is None and self._precoding == "wmmse"
        return LinkResult((rates @ self._weights).to(sigma2), h, rates.to(sigma2), W, settled)

    def rates(self, result: LinkResult, sigma2: Tensor) -> Tensor:
        if not result.settled:
            return result.se[:, None] if result.rates is None else result.rates
        scaled = _over_noise(result.h, sigma2).to(torch.complex128)
        return user_rates(scaled, self._precoder(result, scaled), self._task).to(sigma2)

    def gradient(self, channel: Channel, result: LinkResult, sigma2: Any) -> Any:
        task, H, scaled = self._task, channel[1], _over_noise(result.h, sigma2)
        if self.user_axis:
            W = self._precoder(result, scaled := scaled.to(torch.complex128))
            pull = torch.func.grad(lambda h: (user_rates(as_complex(h), W, task) @ self._weights).sum())
            by_h = as_complex(pull(as_pairs(scaled))).to(H)
        else:
            by_h = antenna_weight(squared(scaled), task.rho, 1) * scaled
        return (_over_noise(by_h, sigma2).flatten(1).conj()[:, None] @ H.flatten(1, -2))[:, 0].conj()

    def _precoder(self, result: LinkResult, scaled: Tensor) -> Tensor:
        return _Settled.apply(scaled, result.W, self._task) if result.settled else result.W


def _over_noise(values: Any, sigma2: Tensor) -> Tensor:
    return values * sigma2.rsqrt().reshape(-1, *[1] * (values.ndim - 1))


def user_rates(h: Tensor, W: Tensor, task: Task) -> Tensor:
    """(B, K) bit/s/Hz for channels h (B, K, M) in units of the noise, and precoders W (B, M, K) of any scale."""
    powers = squared(h.conj() @ W)
    signal, alone = powers.diagonal(dim1=1, dim2=2), torch.eye(task.n_users).to(powers)
    noise = ((task.rho * squared(h) + 1) * squared(W).sum(dim=2)[:, None]).sum(dim=2)
    rest = (powers * (1 - alone + task.rho_u)).sum(dim=2) + noise
    return torch.log1p(signal / (rest + (rest == 0))) / math.log(2)


def zero_forcing(h: Tensor, prices: Tensor, task: Task) -> Tensor:
    """(B, M, K) the beams c_k A^-1 h_k of `risgym.links.steering`, for h over the noise and prices c (..., K)."""
    return precoding.zero_forcing(h.conj(), prices, task.rho_b, task.rho_u)[0]


class _Settled(torch.autograd.Function):
    """A precoder at which the SE is stationary, as a function of the channel: the implicit function theorem."""

    @staticmethod
    def forward(ctx: Any, h: Tensor, W: Tensor, task: Task) -> Tensor:
        ctx.task = task
        ctx.save_for_backward(h, W)
        return W.clone()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor, None, None]:
        (h, W), task = (
            (as_pairs(part.detach().to(torch.complex128)).requires_grad_() for part in ctx.saved_tensors),
            ctx.task,
        )
        with torch.enable_grad():
            total = (user_rates(as_complex(h), as_complex(W), task) @ h.new_tensor(task.weights)).sum()
            slope = torch.autograd.grad(total, W, create_graph=True)[0].flatten(1)
        each = torch.eye(slope.shape[1]).to(slope)
        probes = each[:, None].expand(-1, len(slope), -1)
        hessian = torch.autograd.grad(slope, W, probes, retain_graph=True, is_grads_batched=True)[0]
        hessian = hessian.flatten(2).transpose(0, 1)
        # The SE is flat in W's scale and in each beam's phase. Nothing depends on those, so they are held.
        beams = as_complex(W.detach())[:, None]
        flat = as_pairs(torch.cat([beams, 1j * beams * torch.eye(task.n_users).to(h)[:, None]], dim=1)).flatten(2)
        flat = torch.nn.functional.normalize(flat, dim=2)
        size = hessian.abs().amax(dim=(1, 2), keepdim=True) + 1e-300
        stiffness = size * (flat.mT @ flat + _DAMPING * each) - hessian
        response = torch.linalg.solve(stiffness, as_pairs(upstream.to(torch.complex128)).flatten(1))
        return as_complex(torch.autograd.grad(slope, h, response)[0]).to(upstream), None, None
