"""The precoder "wmmse" of a general link: the best that local searches from a few starts find for the utility.

Each start gets a short search, and the best of them a long one, through ever sharper versions of a non-smooth utility.
For the plain sum rate, the compiled links' WMMSE is one of the searches, and the only one unless the streams compete.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from risgym.checks import Array
from risgym.links.precoders import PRECODERS
from risgym.system.chain import Chain
from risgym.system.outcome import SurfaceState
from risgym.system.precoding.ascent import Effort
from risgym.system.precoding.base import Choice, Follower, OperatingPoint, Precoding, Variables
from risgym.system.precoding.cutting_planes import by_cutting_planes
from risgym.system.precoding.following import Anchor
from risgym.system.precoding.problem import PrecoderProblem, transposed
from risgym.system.precoding.sensitivity import channel_gradient
from risgym.system.precoding.starts import Starts, leading_starts
from risgym.system.search import best_rows
from risgym.system.utilities.rates import SumRate
from risgym.tensors import is_tensor, like, torch

_FIRST_STEP = 0.2
_TOLERANCE = 1e-6
_TOLERANCE_IN_TORCH = 3e-5
_SCREENING = Effort(_FIRST_STEP, 1e-4, 30)
_EVALUATIONS = 60  # in a round
_ROUNDS = 4
_FEW_STARTS = 3  # that are searched from for a user's function, where the precoder has few local optima
_MANY_STARTS = 10  # the same elsewhere


class SearchedPrecoding(Precoding):
    """A built-in utility is searched in compiled code. A user's function runs in torch, and gets fewer evaluations."""

    method = "wmmse"
    on_arrays = True

    def __init__(self, chain: Chain) -> None:
        super().__init__(chain)
        subcarriers, _, user_antennas, _, _ = chain.sizes
        plain = subcarriers == user_antennas == 1 and not chain.surface.power_share
        self._has_wmmse = plain and isinstance(chain.utility, SumRate)

    def find(self, state: SurfaceState) -> Choice:
        state = state.detach()
        parts = self.chain.parts(len(state.x), for_precoder=True)
        found = [self._find(PrecoderProblem(self.chain, state.take(rows) if parts[1:] else state)) for rows in parts]
        W, guide = (like(transposed(np.concatenate(beams)), state.x) for beams in zip(*found, strict=True))
        return Choice(
            W, guide if len(self.chain.utility.widths) > 1 else W, searched=True, held=self._by_wmmse_alone(state)
        )

    def refine(self, state: SurfaceState, W: Array, width: float, tolerance: float) -> Choice:
        W = transposed(self._converged(PrecoderProblem(self.chain, state), transposed(W), width, tolerance))
        return Choice(W, W, searched=True)

    def starts(self, state: SurfaceState) -> tuple[Array, Array]:
        members, beams = Starts(PrecoderProblem(self.chain, state)).usual()
        return members, transposed(beams)

    def draw(self, state: SurfaceState, numbers: Array, seed: int) -> Choice:
        W = transposed(Starts(PrecoderProblem(self.chain, state)).drawn(np.arange(len(numbers)), numbers, seed))
        return Choice(W, W)

    def variables(self, state: SurfaceState, W: Array) -> Variables:
        return PrecoderProblem(self.chain, state).variables(np.arange(len(W)), transposed(W))

    def follower(self, state: SurfaceState, W: Array) -> Callable[[Any], Follower]:
        around = PrecoderProblem(self.chain, state).variables(np.arange(len(W)), transposed(W)).around
        return Anchor.at(self.chain, state, torch.from_numpy(around.receivers), self.power(torch.from_numpy(W))).take

    def direction(self, point: OperatingPoint) -> tuple[Any, Any]:
        chain, utility = self.chain, self.chain.utility
        hops, state, choice = point
        through_rates = utility.of_rates or (
            chain.compiled and not (utility.chooses_power and chain.watts_follow_surface)
        )
        if is_tensor(state.x) or not through_rates:
            return super().direction(point)
        problem = PrecoderProblem(chain, state)
        by_channel = channel_gradient(problem, transposed(choice.guide), utility.guide_width, not choice.held)
        return chain.pull_back(hops, state, choice.guide, by_channel)

    def _find(self, problem: PrecoderProblem) -> tuple[Array, Array]:
        """The beams (B, S, J, M) of the precoder, and those of the guide."""
        utility = self.chain.utility
        if self._by_wmmse_alone(problem.state):
            beams = self._wmmse(problem)
            return beams, beams
        members, starts = Starts(problem).usual()
        if self._has_wmmse:
            members = np.append(members, np.arange(problem.size))
            starts = np.concatenate([starts, self._wmmse(problem)])
        if self.chain.compiled:
            stages = self._staged(problem, self._screened(problem, members, starts))
            guide = stages[utility.widths.index(utility.guide_width)]
            if len(stages) > 1:  # compiled code can afford a still sharper version
                stages.append(self._converged(problem, stages[-1], utility.widths[-1] / 10, _TOLERANCE))
            return stages[-1], guide
        return self._for_function(problem, members, starts)

    def _for_function(self, problem: PrecoderProblem, members: Array, starts: Array) -> tuple[Array, Array]:
        """`_find` for a user's function, whose smoothed version can peak away from it. So any stage may be the best."""
        utility = self.chain.utility
        found = [(members, starts)]
        guide = starts[: problem.size].copy()
        rest = np.arange(problem.size)
        few_optima = utility.of_rates and not self.chain.streams_compete
        count = _FEW_STARTS if few_optima else _MANY_STARTS
        leading = leading_starts(members, problem.values(members, starts, None), count)[0]
        members, starts = members[leading], starts[leading]
        if few_optima and len(utility.widths) > 1:
            guide, concave = by_cutting_planes(problem, members, starts)
            found.append((rest[concave], guide[concave]))
            rest = rest[~concave]
        if len(rest):
            part = PrecoderProblem(self.chain, problem.state.take(rest))
            theirs = np.isin(members, rest)
            stages = self._staged(part, self._screened(part, np.searchsorted(rest, members[theirs]), starts[theirs]))
            guide[rest] = stages[utility.widths.index(utility.guide_width)]
            found += [(rest, beams) for beams in stages]
        members, candidates = (np.concatenate(column) for column in zip(*found, strict=True))
        return candidates[best_rows(members, problem.values(members, candidates, None))], guide

    def _staged(self, problem: PrecoderProblem, beams: Array) -> list[Array]:
        """The beams after the search at each of the utility's widths in turn."""
        stages = []
        for width in self.chain.utility.widths:
            beams = self._converged(problem, beams, width, _TOLERANCE if self.chain.compiled else _TOLERANCE_IN_TORCH)
            stages.append(beams)
        return stages

    def _screened(self, problem: PrecoderProblem, members: Array, starts: Array) -> Array:
        """Each channel's best start after a short search. A channel with only one start is spared that."""
        beams = starts[np.unique(members, return_index=True)[1]]
        utility = self.chain.utility
        contested = np.bincount(members)[members] > 1
        if contested.any():
            members = members[contested]
            # To smooth a function of more than the rates would take much longer than all the rest.
            width = utility.widths[0] if self.chain.compiled or utility.of_rates else 0.0
            found, values, _ = problem.ascend(members, starts[contested], width, _SCREENING)
            winners = best_rows(members, values)
            beams[members[winners]] = found[winners]
        return beams

    def _converged(self, problem: PrecoderProblem, beams: Array, width: float, tolerance: float) -> Array:
        """A search that has not ended goes on in new coordinates, since the old ones suit only the beams near them."""
        first_step = _FIRST_STEP if width == self.chain.utility.widths[0] else width
        effort = Effort(first_step, tolerance, _EVALUATIONS)
        beams = beams.copy()
        members = np.arange(problem.size)
        for _ in range(_ROUNDS if self.chain.compiled else _ROUNDS // 2):
            beams[members], _, ended = problem.ascend(members, beams[members], width, effort)
            members = members[~ended]
            if not len(members):
                break
        return beams

    def _by_wmmse_alone(self, state: SurfaceState) -> bool:
        """WMMSE ends so near its optimum that the gradient is right with the precoder held."""
        return self._has_wmmse and not self.chain.streams_compete and state.priorities is None

    def _wmmse(self, problem: PrecoderProblem) -> Array:
        chain = self.chain
        h = np.ascontiguousarray(problem.channels.direct[:, 0, :, 0].conj())
        rho = chain.rho_b * (1 + chain.rho_u)
        return transposed(PRECODERS["wmmse"](h, chain.weights.copy(), rho, chain.rho_u, np.ones(len(h)))[:, None])
