"""The gradient of a utility of the rates in the effective channel, without torch.

At the best precoder the gradient is the same whether the precoder stays or follows the channel (the envelope theorem).
A search ends only near the best one, and at a high SNR the little that is left would swamp the gradient. So the
precoder's nulls follow the channel here too, as in `following.py`, but only to the first order.
"""

import numpy as np

from risgym.checks import Array
from risgym.links.steering import LOADING
from risgym.system.outcome import ChannelGradient
from risgym.system.precoding.problem import PrecoderProblem
from risgym.system.precoding.rates import rates_of
from risgym.tensors import adjoint


def channel_gradient(problem: PrecoderProblem, beams: Array, width: float, follows: bool) -> ChannelGradient:
    """For `beams` (B, S, J, M) and the utility smoothed over `width`. It may be off by a factor on each channel."""
    members = np.arange(problem.size)
    by_rates = problem.rate_gradient(problem.rates(members, beams), width)
    _, by_beams, by_C, by_noise = rates_of(problem.channels, members, beams, by_rates, True)
    if follows and problem.chain.sizes[1] > 1:
        by_C += _through_nulls(problem, beams, by_beams)
    return ChannelGradient(by_C, by_noise)


def _through_nulls(problem: PrecoderProblem, beams: Array, by_beams: Array) -> Array:
    """What the gradient in C gains if a change dH moves W by -(I + H^H H)^-1 H^H dH W, at the same power."""
    B, S, K, R, M = problem.channels.direct.shape
    receivers = problem.variables(np.arange(B), beams).around.receivers
    C = problem.chain.effective_channel(problem.state, beams.mT).C
    H = (receivers @ C).reshape(B, S, K * R, M)
    flat = beams.reshape(B, -1).view(float)
    radial = np.vecdot(flat, by_beams.reshape(B, -1).view(float)) / (np.vecdot(flat, flat) + 1e-300)
    by_W = (by_beams - radial[:, None, None, None] * beams).mT
    gram = H @ adjoint(H)
    loading = 1 + LOADING * np.trace(gram, axis1=2, axis2=3).real[..., None, None]
    by_H = -np.linalg.solve(gram + loading * np.eye(K * R), H @ by_W) @ beams.conj()
    return adjoint(receivers) @ by_H.reshape(C.shape)
