"""The spectral efficiency as a differentiable torch function. The formula and its gradient are the link's own."""

from typing import Any

import torch
from torch.autograd.function import once_differentiable

from risgym.links.base import BaseLink


class _SpectralEfficiency(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, theta: torch.Tensor, link: Any, wants_gradient: bool) -> torch.Tensor:
        phases = theta.detach().cpu().double().numpy()
        if wants_gradient:
            ctx.shape = theta.shape
            ctx.save_for_backward(torch.tensor(link.gradient(phases)).to(theta))
        return torch.tensor(link.spectral_efficiency(phases)).to(theta)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, upstream: torch.Tensor) -> tuple[torch.Tensor, None, None]:
        return (upstream[..., None] * ctx.saved_tensors[0]).sum_to_size(ctx.shape), None, None


def spectral_efficiency(link: BaseLink, theta: torch.Tensor) -> torch.Tensor:
    """`link.spectral_efficiency(theta)` with a gradient, so that `-spectral_efficiency(...).mean()` is a loss.

    There is a first derivative only, in `theta` only. With several users the link's precoder follows the phases.
    An element with discrete states has no derivative: `theta` must then not require one.

    Args:
        link: A `risgym.Link` or `risgym.MultiUserLink`, with batch shape (...).
        theta: (..., N) phases in radians, a floating-point tensor. Its batch axes broadcast against the link's.

    Returns:
        (...) bit/s/Hz, with the dtype and device of `theta`. It is worked out on the CPU, in double precision.
    """
    if not isinstance(link, BaseLink):
        hint = "; for a System, use its gradient method or agents.DifferentiableEnv" if hasattr(link, "utility") else ""
        raise ValueError(f"link must be a risgym.Link or risgym.MultiUserLink, got {type(link).__name__}{hint}")
    if not (isinstance(theta, torch.Tensor) and theta.is_floating_point()):
        given = theta.dtype if isinstance(theta, torch.Tensor) else type(theta).__name__
        raise ValueError(f"theta must be a floating-point torch tensor, got {given}")
    wants_gradient = theta.requires_grad and torch.is_grad_enabled()
    return _SpectralEfficiency.apply(theta, link, wants_gradient)
