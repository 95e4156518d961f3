"""Projected gradient ascent with a backtracking step, the paper's first baseline."""

import math

import numpy as np

from risgym.jit import kernel
from risgym.links.kernels import abs2
from solvers.methods.base import Method
from solvers.numerics.products import backward
from solvers.numerics.projection import new_room, project
from solvers.problems.single import Problem, State, copy, evaluate, quality_gradient, record

MAX_ITERATIONS = 500
TOLERANCE = 1e-6
LONGEST_STEP = 64.0  # steps are in units of 1 / mean |g|
SHORTEST_STEP = 1e-3


@kernel
def _run(problem: Problem, state: State, seed: int) -> None:
    rho, table = problem.rho, problem.table
    _, M, N = problem.H.shape
    x, g, k = np.empty(N, np.complex128), np.empty(N, np.complex128), np.empty(N, np.int64)
    h, v, room = np.empty(M, np.complex128), np.empty(M, np.complex128), new_room(N)
    for b in range(len(state.k)):
        q, step = evaluate(problem, b, state.k[b], x, h), LONGEST_STEP
        while state.iterations[b] < MAX_ITERATIONS and not state.converged[b]:
            sensitivity = quality_gradient(h, rho, problem.sigma2[b], v)
            backward(problem.H[b], v, g)
            size, gain = 0.0, 0.0
            for n in range(N):
                size += math.sqrt(abs2(g[n])) / N
            while size > 0 and step >= SHORTEST_STEP:
                for n in range(N):
                    x[n] = table.points[state.k[b, n]] + step / size * g[n]
                copy(state.k[b], k)
                project(table, x, k, room)
                gain = evaluate(problem, b, k, x, h) - q
                if gain > 0:
                    q, step = q + gain, min(2 * step, LONGEST_STEP)
                    copy(k, state.k[b])
                    break
                step /= 2
            record(state, b)
            state.converged[b] = gain <= TOLERANCE * sensitivity


PGA = Method(_run, MAX_ITERATIONS)
