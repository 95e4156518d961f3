"""The best known value for several users: `joint` from many starts, then a polish of the winner.

The local optima differ in which users the surface favours, so the starts vary both the phases and the users' first
powers. A channel is finished when several starts have ended at its best value, so an easy one costs little. The others
are rugged, and go on with kicks, which redraw some phases of the best answer so far, for as long as those gain.
"""

import numpy as np

from risgym.checks import Array
from solvers.methods import joint
from solvers.methods.base import Method
from solvers.methods.exchange import exchange
from solvers.problems.multi import MAX_ITERATIONS, UsersProblem
from solvers.problems.single import State

STARTS = 20  # for up to four users; more users can be favoured in more ways, and get up to three times as many
CONFIRMATIONS = 5
KICKS = 40
PATIENCE = 10  # kicks in a row that gain nothing
KICKED = 0.3  # the share of the phases that a kick redraws
SPREAD = 1.5  # of the logarithms of the users' first powers
FEW_ELEMENTS = 16  # with so few, a move changes too much for `exchange` to foresee its gain
SEARCH_TOLERANCE = 2e-5
FINE_TOLERANCE = 1e-9
_SAME = 3e-4  # relative difference in SE within which two searches on a curve found one optimum
_TIE = 1e-7  # the same on discrete states; rounding must not choose between equal answers


class _Restarts:
    """The best table indices `k` (B, N) so far, and their SE."""

    def __init__(self, problem: UsersProblem, start: Array) -> None:
        state = State.at(start)
        joint.JOINT.run(problem, state, 0)  # so that the answer is never below that of `joint`
        self.problem, self.k, self.se = problem, state.k, problem.se(state.k)

    def attempt(self, channels: Array, start: Array, shares: Array | None) -> Array:
        """Search `channels` from `start` and keep the gains. Returns 1, 0 or -1 for a higher, equal or lower SE.

        With no `shares` there is no smooth search, only moves of single elements.
        """
        problem, state, before = self.problem.select(channels), State.at(start), self.se[channels]
        if shares is None:
            exchange(problem, state, start.shape[1] <= FEW_ELEMENTS, np.ones(len(start), bool))
        else:
            joint.ascend(problem, state, shares, SEARCH_TOLERANCE, before)
        se, same = problem.se(state.k), _SAME if problem.table.stride > 1 else _TIE
        better = se > before * (1 + _TIE)
        self.k[channels[better]], self.se[channels[better]] = state.k[better], se[better]
        return np.sign(se - before) * (np.abs(se - before) > same * before)


def _explore(problem: UsersProblem, given: Array, seed: int) -> Array:
    """(B, N) the best table indices found. The draws serve every channel, so no answer depends on the batch."""
    (B, K, _, N), rng = problem.H.shape, np.random.default_rng(seed)
    discrete = problem.table.stride == 1
    effort = 3 if discrete and N <= FEW_ELEMENTS else min(max(K / 4, 1), 3)
    starts, needed = round(STARTS * effort), round(CONFIRMATIONS * effort)
    phases, kicked = rng.integers(len(problem.table.points), size=(starts + KICKS, N)), rng.random((KICKS, N)) < KICKED
    uneven = problem.weights * np.exp(SPREAD * rng.standard_normal((starts + KICKS, K)))
    # Smooth searches can all round to one setting, so on discrete states a share of the attempts go without.
    shares = [uneven[i] if i % 2 else None if discrete and i % 4 else problem.weights for i in range(len(uneven))]
    search, confirmed = _Restarts(problem, given), np.ones(B, int)
    for i in range(starts):
        if len(live := np.flatnonzero(confirmed < needed)):
            fresh = i % 4 != 1  # the others vary the powers alone, and are too like the first to confirm it
            outcome = search.attempt(live, np.tile(phases[i], (len(live), 1)) if fresh else given[live], shares[i])
            confirmed[live] = np.where(outcome > 0, 0, confirmed[live]) + (outcome >= 0) * fresh
    stale = np.where(confirmed < needed, 0, PATIENCE)
    for i in range(starts, starts + KICKS):
        if len(live := np.flatnonzero(stale < PATIENCE)):
            outcome = search.attempt(live, np.where(kicked[i - starts], phases[i], search.k[live]), shares[i])
            stale[live] = np.where(outcome > 0, 0, stale[live] + 1)
    return search.k


def _run(problem: UsersProblem, state: State, seed: int) -> None:
    state.k[:] = found = _explore(problem, state.k.copy(), seed)
    if problem.table.stride == 1:
        exchange(problem, state, True, np.ones(len(found), bool))
        return
    joint.ascend(problem, state, joint.present_shares(problem, found), FINE_TOLERANCE)
    worse = problem.se(state.k) < problem.se(found)
    state.k[worse] = found[worse]


BEST_FOR_USERS = Method(_run, MAX_ITERATIONS, problem=UsersProblem)
