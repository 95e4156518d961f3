"""The precoder that serves a utility: W = V X, where V is steered by the channels and a search moves X.

V is regularised zero forcing with unit columns, and X starts as the identity. While a search moves the phases too, V's
nulls follow them. An entry of X that leaks into another user is scaled by that user's 1 / sqrt(SINR), so that all
entries curve the value alike. Where the best W can lie outside V's span, X has further rows for the rest.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from risgym.channels.hops import Hops
from risgym.checks import Array
from risgym.links.precoders import PRECODERS
from risgym.links.steering import LOADING
from risgym.system.chain import Chain, SurfaceState
from risgym.system.search import Objective, maximise
from risgym.system.utilities.rates import SumRate
from risgym.tensors import Tensor, as_complex, host, precise, squared, summed, torch

_TOLERANCE = 1e-4
_EVALUATIONS = 60
_POWER_STEP = -0.75  # of the amplitude's logarithm, which is 6.5 dB
_POWER_STEPS = 24
_STRONG_DISTORTION = 0.01  # a rho_b above which the best beams leave V's span by more than rounding


def zero_forcing(C: Tensor, prices: Tensor, rho_b: float, rho_u: float) -> tuple[Tensor, Tensor]:
    """The beams c_j A^-1 h_j (..., M, J) of `risgym.links.steering`, and each one's 1 / (1 + SINR), (..., J).

    C (..., J, M) holds the rows h_j^H over the noise's amplitude, and `prices` the c_j (..., J).
    """
    roots = C * prices.sqrt()[..., None]
    power = summed(squared(roots), -2)
    noise = (prices.sum(-1) + LOADING / C.shape[-1] * summed(power))[..., None]
    loaded = roots.mH * ((1 + rho_u) / (rho_b * (1 + rho_u) * power + noise))[..., None]
    if C.shape[-2] == 1:
        errors = 1 / (1 + summed((roots * loaded.mT).real))
        return loaded * (errors * prices.sqrt())[..., None, :], errors
    errors = torch.linalg.inv_ex(roots @ loaded + torch.eye(C.shape[-2], dtype=C.dtype))[0]
    return (loaded @ errors) * prices.sqrt()[..., None, :], errors.diagonal(0, -2, -1).real


class Beams(NamedTuple):
    """What X is multiplied by. A part that is not needed is None."""

    V: Tensor  # (B, S, M, streams)
    scale: Tensor = None  # (B, S, streams, streams) of X
    outside: Tensor = None  # (B, S, M, M) a projection on what the users do not hear


class Chosen(NamedTuple):
    """A precoder for each channel of a batch: a fixed W, or the z and level with which it follows the surface state."""

    W: Tensor = None
    z: Tensor = None
    level: Tensor = None
    width: float = 0.0  # of the smoothed utility that it was chosen for


class OperatingPoint(NamedTuple):
    """Where a general link was evaluated: all that is needed to find the gradient there later."""

    hops: Hops
    state: SurfaceState
    guide: Chosen  # the precoder whose gradient shows the way up


class Precoding:
    """One of `PRECODERS` on a chain. Its variables z (B, size) are X, then the logarithm of the amplitude.

    "rzf" has no X, and a utility that does not choose the power has no amplitude.
    """

    def __init__(self, chain: Chain, method: str) -> None:
        (S, K, R, M, _), utility, D = chain.sizes, chain.utility, chain.streams
        self.chain, self.method, self._J = chain, method, K * D
        self.shape, self.limit = (S, M, K * D), 1 - chain.surface.power_share  # of W, and of its mean power
        self._served = precise(np.repeat((chain.weights > 0) | chain.listening, D))
        self._same_user = torch.eye(K).repeat_interleave(D, 0).repeat_interleave(D, 1) > 0
        self._unsteered = K == 1 and D == M > 1 and method != "rzf"  # then V = I does as well
        leaves_span = utility.sees_beams or chain.surface.power_share or chain.rho_b > _STRONG_DISTORTION
        self._rows = self._J + M * bool(M > self._J and leaves_span)
        self.matched = self._J == 1 and not (leaves_span or utility.chooses_power)  # V is then the best beam
        self.compiled = isinstance(utility, SumRate) and S == R == 1 and not chain.surface.power_share
        searched = method != "rzf" and S * self._rows > 1
        identity = np.tile(np.eye(self._rows, self._J) * host(self._served), (S * searched, 1, 1)) + 0j
        X = identity.view(float).ravel() / math.sqrt(S * self._J)
        self._first, self._n = np.append(X, [0.0] * utility.chooses_power), len(X)
        self.searches = len(self._first) > 0
        self.limits = np.array([[-np.inf] * len(X) + [-40.0], [np.inf] * len(X) + [0.0]])[:, : len(self._first)]

    def beams(self, state: SurfaceState, level: Tensor) -> Beams:
        """Steered for the amplitude exp(`level`), (B,)."""
        beams = self._steered(state, None, level)
        return self._steered(state, self.at_power(beams.V, level), level) if self.chain.surface.power_share else beams

    def aimed(self, beams: Beams, z: Tensor) -> Tensor:
        """W (B, S, M, streams) at its true power."""
        W = beams.V
        if self._n:
            X = as_complex(z[:, : self._n]).reshape(len(z), self.shape[0], self._rows, self._J)
            inside = X if beams.outside is None else X[:, :, : self._J]
            W = inside if self._unsteered else W @ (inside if beams.scale is None else inside * beams.scale)
            W = W if beams.outside is None else W + beams.outside @ X[:, :, self._J :]
        return self.at_power(W, z[:, -1] if self.chain.utility.chooses_power else None)

    def at_power(self, W: Tensor, level: Tensor = None) -> Tensor:
        """W scaled to the base station's whole power, or to the amplitude exp(`level`). Zeros stay zeros."""
        size = torch.view_as_real(W.resolve_conj()).square().sum((1, 2, 3, 4)) / (self.shape[0] * self.limit)
        factor = (size + (size == 0)).rsqrt()
        return W * (factor if level is None else factor * level.exp())[:, None, None, None]

    def start(self, state: SurfaceState) -> tuple[Array, Tensor]:
        """z to search from, and the level to steer for: the power is lowered in steps for as long as that gains."""
        z, level = np.tile(self._first, (len(state.x), 1)), torch.zeros(len(state.x), dtype=torch.float64)
        if self.chain.utility.chooses_power:
            with torch.no_grad():
                beams, best, falling = self.beams(state, level), level - np.inf, level == 0
                W = self.aimed(beams, precise(z))
                for step in range(_POWER_STEPS):
                    outcome = self.chain.outcome(state, W * math.exp(step * _POWER_STEP))
                    value = self.chain.smooth(outcome, self.chain.utility.widths[0])
                    if not (falling := falling & (value > best)).any():
                        break
                    best, level = value, torch.where(falling, step * _POWER_STEP, level)
            z[:, -1] = host(level)
        return z, level

    def search(
        self, state: SurfaceState, z: Array, level: Tensor, width: float, tolerance: float = _TOLERANCE
    ) -> Array:
        """A better z for a surface state that has no gradient."""
        beams = self.beams(state, level)

        def objective_for(rows: Array) -> Objective:
            own, aims = state.take(rows), Beams(*(None if part is None else part[rows] for part in beams))

            def objective(points: Array) -> tuple[Array, Array]:
                z = torch.from_numpy(points).requires_grad_()
                value = self.chain.smooth(self.chain.outcome(own, self.aimed(aims, z)), width)
                return host(value), host(torch.autograd.grad(value.sum(), z)[0])

            return objective

        first_step = 0.2 if width == self.chain.utility.widths[0] else width
        with torch.enable_grad():
            return maximise(objective_for, z, self.limits, first_step, tolerance, _EVALUATIONS)[0]

    def find(self, state: SurfaceState) -> tuple[Chosen, Chosen]:
        """The link's own precoder, and the one whose gradient shows the way up; they differ at a corner."""
        chain, state = self.chain, state.take(slice(None))
        if self.compiled and self.method != "rzf":
            h, rho = (
                np.ascontiguousarray(host(chain.effective_channel(state).C)[:, 0, :, 0].conj()),
                chain.rho_b * (1 + chain.rho_u),
            )
            W = precise(PRECODERS[self.method](h, chain.weights.copy(), rho, chain.rho_u, np.ones(len(h)))[:, None])
            return Chosen(W), Chosen(W)
        (z, level), stages = self.start(state), []
        for width in chain.utility.widths:
            z = self.search(state, z, level, width) if self.searches else z
            stages.append(Chosen(None, precise(z), level, width))
        return stages[-1], stages[-2:][0]

    def at(self, chosen: Chosen, state: SurfaceState) -> Tensor:
        """W, with the gradient of its steering."""
        return self.aimed(self.beams(state, chosen.level), chosen.z) if chosen.W is None else chosen.W

    def slopes(
        self, hops: Hops, state: SurfaceState, guide: Chosen, width: float | None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The value smoothed over `width`, and its gradients in x and the controls. They keep any graph that x has."""
        keep = state.x.requires_grad and torch.is_grad_enabled()
        with torch.enable_grad():
            setting = [part if keep and part.requires_grad else part.detach().requires_grad_() for part in state[1:3]]
            state = self.chain.surface_state(hops, state.sigma2, *setting)
            value = self.chain.smooth(self.chain.outcome(state, self.at(guide, state)), width)
            slopes = torch.autograd.grad(value.sum(), setting, create_graph=keep, materialize_grads=True)
        return value, *(slope if keep else slope.detach() for slope in slopes)  # torch 2.4's zeros ask for a gradient

    def given(self, entries: Tensor) -> Tensor:
        """W from an action's part (B, 2 S M streams) in [-1, 1]. A chosen power's amplitude is the largest entry."""
        largest = entries.abs().amax(1)
        W = as_complex(entries / (largest + (largest == 0))[:, None]).unflatten(1, self.shape)
        return self.at_power(W) * (largest[:, None, None, None] if self.chain.utility.chooses_power else 1)

    def _steered(self, state: SurfaceState, W: Tensor, level: Tensor) -> Beams:
        chain, (B, D) = self.chain, (len(state.x), self.chain.streams)
        if self._unsteered:
            return Beams(torch.eye(D, dtype=torch.complex128).expand(B, chain.sizes[0], D, D))
        effective = chain.effective_channel(state, W)
        C: Any = (
            effective.C
            if effective.noise is None
            else effective.C * (1 + effective.noise.diagonal(0, 3, 4).real).rsqrt()[..., None]
        )
        C = C[:, :, :, :D].flatten(2, 3)
        C = C * level.exp()[:, None, None, None] if chain.utility.chooses_power else C
        raw, errors = zero_forcing(C, self._served, chain.rho_b, chain.rho_u)
        if not self._n:  # each subcarrier gets the same power
            return Beams(raw * (summed(squared(raw).flatten(2)) + 1e-300).rsqrt()[..., None, None])
        V = raw * (summed(squared(raw), 2) + 1e-300).rsqrt()[:, :, None]
        if D > 1:  # make each user's columns orthonormal
            own = V.unflatten(3, (-1, D)).transpose(2, 3)
            root = torch.linalg.cholesky_ex(own.mH @ own + 1e-8 * torch.eye(D, dtype=C.dtype))[0]
            V = torch.linalg.solve_triangular(root.mH, own, upper=True, left=False).transpose(2, 3).flatten(3)
        leak = (errors.clip(1e-30) + chain.rho_u).clip(max=1).sqrt()[..., None]
        scale = torch.where(self._same_user, 1.0, leak) if chain.sizes[1] > 1 else None
        return Beams(V, scale, torch.eye(C.shape[3], dtype=C.dtype) - raw @ C if self._rows > self._J else None)
