"""What the env and the solvers need from a way of precoding. W is (B, S, M, streams), at its true power."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from risgym.channels.hops import Hops
from risgym.checks import Array
from risgym.system.chain import Chain
from risgym.system.outcome import SurfaceState
from risgym.tensors import Tensor, as_complex, gradients_of, host, is_tensor, like, precise, torch

# Takes the surface in a new state and precoders for its old one, and adapts them. It keeps the gradients of both.
Follower = Callable[[SurfaceState, Tensor], Tensor]


class Choice(NamedTuple):
    """The precoders for a batch, and how to differentiate the utility there.

    At the optimum of a non-smooth utility, such as equal rates under max-min, the gradient depends on which user
    happens to be last. So the gradient is that of a smoothed utility, at the precoder that was found for it.

    Attributes:
        W: The precoders.
        guide: Those at which to take the gradient.
        searched: Whether a search found them.
        held: Whether they stay as they are when the surface changes, as given ones do. If not, they follow it.
        variables: Those of `SurfaceState` that go with the precoders, where there are any. Likewise `lagrangian`.
    """

    W: Tensor
    guide: Tensor
    searched: bool = False
    held: bool = False
    variables: Tensor = None
    lagrangian: Tensor = None

    @classmethod
    def given(cls, W: Tensor, variables: Tensor = None) -> "Choice":
        """Precoders that come from a caller or an agent."""
        return cls(W, W, held=True, variables=variables)


class OperatingPoint(NamedTuple):
    """Where a general link was evaluated: all that is needed to find the gradient there later."""

    hops: Hops
    state: SurfaceState
    choice: Choice


class Variables(ABC):
    """The real variables z (n, size) by which a search moves n precoders.

    Attributes:
        start: z of those precoders.
        limits: (2, size) the lowest and the highest value of each variable.
    """

    start: Array
    limits: Array

    @abstractmethod
    def precoder(self, rows: Array, z: Array) -> Array:
        """W for the variables z of some `rows`."""

    @abstractmethod
    def gradient(self, rows: Array, z: Array, by_W: Array) -> Array:
        """The gradient in z, from that in W."""


class Precoding(ABC):
    """One value of the option `precoder` on a chain.

    Attributes:
        shape: (S, M, streams) of one channel's W.
        limit: The base station's share of the power limit, which bounds the mean of |W|^2 over the subcarriers.
    """

    method: str
    on_arrays = False  # whether `find` also takes a state of NumPy arrays

    def __init__(self, chain: Chain) -> None:
        subcarriers, users, _, antennas, _ = chain.sizes
        self.chain = chain
        self.shape = subcarriers, antennas, users * chain.streams
        self.limit = 1 - chain.surface.power_share

    def operating_point(
        self, hops: Hops, sigma2: Any, x: Any, controls: Any, W: Any = None, priorities: Any = None
    ) -> OperatingPoint:
        """The link under a setting, with its own precoders, or with those given as W or as the pair (W, variables).

        Arrays stay arrays where they can.
        """
        if is_tensor(x) or not (self.on_arrays and self.chain.surface.on_arrays):
            hops = hops.each(precise)
            sigma2, x, controls = precise(sigma2), precise(x), precise(controls)
        state = self.chain.surface_state(hops, sigma2, x, controls)
        if priorities is not None and self.chain.utility.weighted:
            state = state._replace(priorities=like(host(priorities).astype(float), x))
        if W is None:
            choice = self.find(state)
        else:
            W, variables = W if isinstance(W, tuple) else (W, None)
            if self.chain.utility.variables and variables is None:
                raise ValueError("the utility has variables, which must be given together with a precoder")
            choice = Choice.given(like(W, x), variables)
        return OperatingPoint(hops, state.deciding(choice.variables, choice.lagrangian), choice)

    @abstractmethod
    def find(self, state: SurfaceState) -> Choice:
        """The link's own precoders, which depend on nothing but the present `state`."""

    @abstractmethod
    def refine(self, state: SurfaceState, W: Array, width: float, tolerance: float) -> Choice:
        """W, as an array, after a local search on the utility smoothed over `width`, down to gains of `tolerance`."""

    @abstractmethod
    def starts(self, state: SurfaceState) -> tuple[Array, Array]:
        """The members (n,) of the batch, and precoders for them to search from. The first B serve all streams."""

    @abstractmethod
    def draw(self, state: SurfaceState, numbers: Array, seed: int) -> Choice:
        """Precoders, as arrays, from which a solver may start. `numbers` (B,) picks among those that `seed` gives.

        A negative number gives one that serves all streams.
        """

    @abstractmethod
    def variables(self, state: SurfaceState, W: Array) -> Variables:
        """Those by which to search on from W."""

    @abstractmethod
    def follower(self, state: SurfaceState, W: Array) -> Callable[[Any], Follower]:
        """For any rows of the batch, how W or a precoder near it follows the surface away from `state`."""

    def followed(self, state: SurfaceState, W: Tensor) -> Tensor:
        """The link's own precoders W for `state`, with the gradient that they get by following it."""
        if not (is_tensor(W) and torch.is_grad_enabled() and any(part.requires_grad for part in state.prepared)):
            return W
        moved = self.follower(state.detach(), W.numpy())(slice(None))(state, W)
        return W + (moved - moved.detach())

    def gradients(self, point: OperatingPoint, width: float | None) -> tuple[Tensor, Tensor]:
        """Of the utility smoothed over `width`, in the coefficients x (B, n) and the controls (B, C N).

        They keep any graph that x has.
        """
        hops, state, choice = point
        hops = hops.each(precise)
        state = state.as_tensors()
        guide = precise(choice.guide)
        keep_graph = state.x.requires_grad and torch.is_grad_enabled()
        with torch.enable_grad():
            x, controls = (
                part if keep_graph and part.requires_grad else part.detach().requires_grad_()
                for part in (state.x, state.controls)
            )
            state = self.chain.moved(state, hops, x, controls)
            W = guide if choice.held else self.followed(state, guide)
            outcome = self.chain.outcome(state, W)
            value = self.chain.value(outcome) if width is None else self.chain.smooth(outcome, width)
            by_x, by_controls = gradients_of(value, [x, controls], keep_graph)
        return by_x, by_controls

    def direction(self, point: OperatingPoint) -> tuple[Any, Any]:
        """The `gradients` of the utility under its usual smoothing, each channel's up to a factor."""
        return self.gradients(point, self.chain.utility.guide_width)

    def at_power(self, W: Tensor, level: Tensor = None) -> Tensor:
        """W scaled to the base station's whole power, or to the amplitude exp(`level`). Zeros stay zeros."""
        size = self.power(W)
        factor = (size + (size == 0)).rsqrt()
        return W * (factor if level is None else factor * level.exp())[:, None, None, None]

    def power(self, W: Tensor) -> Tensor:
        """(B,) the share of the base station's power that W uses."""
        return torch.view_as_real(W.resolve_conj()).square().sum((1, 2, 3, 4)) / (self.shape[0] * self.limit)

    def given(self, entries: Tensor) -> Tensor:
        """W from an action's part (B, 2 S M streams) in [-1, 1]. A chosen power's amplitude is the largest entry."""
        largest = entries.abs().amax(1)
        W = as_complex(entries / (largest + (largest == 0))[:, None]).unflatten(1, self.shape)
        return self.at_power(W) * (largest[:, None, None, None] if self.chain.chooses_power else 1)


def level_of(W: Array, limit: float) -> Array:
    """(B,) the logarithm of the amplitude of W, over that at which its squares sum to `limit`."""
    power = np.square(np.abs(W)).sum(axis=(1, 2, 3)) / limit
    return np.log(power.clip(1e-300, 1)) / 2
