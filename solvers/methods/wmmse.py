"""The field's usual baseline for several users: WMMSE for the precoder and an ascent on the phases, in turn.

This is the alternating scheme of Guo, Liang, Chen and Larsson, "Weighted Sum-Rate Maximization for Reconfigurable
Intelligent Surface Aided Wireless Networks". Their phase step is a conjugate gradient on the unit circle; ours is
L-BFGS on the real element's curve, and it gets the same jumps of single elements as `joint`.
"""

import math

import numpy as np

from risgym import lbfgs
from risgym.jit import kernel
from risgym.links.multi_kernels import differentiate, receive, sum_rate
from risgym.links.precoders import new_precoding, precode
from risgym.links.steering import aim
from solvers.methods.base import Method
from solvers.methods.exchange import jump_and_resume
from solvers.numerics.curve import confine, snap, trace
from solvers.numerics.products import backward, forward
from solvers.problems.multi import MAX_ITERATIONS, UsersProblem
from solvers.problems.single import State, record

MAX_ALTERNATIONS = 300
PHASE_EVALUATIONS = 25  # more gain nothing, and 10 lose up to 0.2 bit/s/Hz at high SNR
MEMORY = 6
TOLERANCE = 1e-6  # the gain of an alternation, relative to the SE


@kernel
def alternate(problem: UsersProblem, state: State, resumed: bool) -> None:
    """Find the precoder, then hold it while the phases ascend, until that gains too little.

    The first precoder is regularised zero forcing, unless the search is `resumed`: at poor phases WMMSE would switch
    users off for good.
    """
    B, K, M, N = problem.H.shape
    curve, weights, rho, rho_u = problem.curve, problem.weights, problem.rho, problem.rho_u
    wide, long, amplitudes = np.empty((4, K, M), np.complex128), np.empty((3, N), np.complex128), np.empty(K)
    h, by_h, beams, by_beams, x, dx_dtheta, by_x = wide[0], wide[1], wide[2], wide[3], long[0], long[1], long[2]
    work, search = new_precoding(K, M), lbfgs.new_search(N, MEMORY)
    confine(curve, search.low, search.high, N)
    for b in range(B):
        if state.converged[b]:
            continue
        h_d, H, reached, stride = problem.h_d[b].reshape(K * M), problem.H[b].reshape(K * M, N), 0.0, math.sqrt(N) / 6
        for n in range(N):
            search.best[n] = problem.table.phases[state.k[b, n]]
        for _ in range(min(MAX_ALTERNATIONS, MAX_ITERATIONS - state.iterations[b])):
            lbfgs.begin(search, search.best, stride)
            for evaluation in range(PHASE_EVALUATIONS):
                trace(curve, search.x, x, dx_dtheta)
                forward(h_d, H, x, h.reshape(K * M))
                if evaluation == 0:
                    precode(h, weights, rho, rho_u, 1.0, problem.rounds if reached or resumed else 0, work)
                    for k in range(K):
                        amplitudes[k] = math.sqrt(work.powers[k])
                    aim(work.steering, amplitudes, beams)
                receive(h, beams, rho, rho_u, 1.0, work.reception)
                se = sum_rate(work.reception, weights)
                differentiate(h, beams, weights, rho, rho_u, 1.0, work.reception, by_h, by_beams)
                backward(H, by_h.reshape(K * M), by_x)
                for n in range(N):
                    search.gradient[n] = -2 * (by_x[n].conjugate() * dx_dtheta[n]).real
                if lbfgs.advance(search, -se, TOLERANCE * se / 10):
                    break
            snap(curve, search.best, state.k[b])
            record(state, b)
            before, reached = reached, -lbfgs.lowest(search)
            state.converged[b] = abs(reached - before) <= TOLERANCE * reached
            if state.converged[b]:
                break


def _run(problem: UsersProblem, state: State, seed: int) -> None:
    alternate(problem, state, False)
    jump_and_resume(problem, state, lambda: alternate(problem, state, True))


WMMSE = Method(_run, MAX_ITERATIONS, problem=UsersProblem)
