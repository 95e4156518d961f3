"""The augmented Lagrangian, by which a search meets constraints with no weight from the user.

For the slacks g, which must not be negative, a search maximises

    utility - sum(max(0, lambda - rho g)^2 - lambda^2) / (2 rho)

and then sets the multipliers lambda to max(0, lambda - rho g). Where that does not settle quickly, the weight rho rises
(Nocedal and Wright, chapter 17). Each of n searches has its own row of a `lagrangian` (n, V + 1): lambda, and then rho.
"""

from collections.abc import Callable

import numpy as np

from risgym.checks import Array
from risgym.system.constraints import TOLERANCE
from risgym.tensors import Tensor

# Takes some rows, a width of smoothing and the round's number. Gives their slacks, and whether each search ended.
Search = Callable[[Array, float, int], tuple[Array, Array]]

_INFEASIBLE = -1e30  # times its violation, the merit of an infeasible point, which is thus below any feasible one
_MARGIN = 2e-4  # a search aims this far inside each bound, and stops within this of its aim
_FIRST_WEIGHT = 3.0  # over the utility's scale
_GROWTH = 4.0
_ROUNDS = 10
_LARGEST_MULTIPLIER = 30.0  # over rho, that a search leaves behind. An infeasible one's would grow without end.


def first_lagrangian(size: int, scale: Array) -> Array:
    """For `size` slacks, and a utility that changes by about `scale` (n,) when the precoder changes much."""
    return np.column_stack([np.zeros((len(scale), size)), _FIRST_WEIGHT * scale])


def multipliers(lagrangian: Tensor, slacks: Tensor) -> Tensor:
    """(n, V) the multipliers that are in effect at these `slacks`."""
    return (lagrangian[:, :-1] - lagrangian[:, -1:] * (slacks - _MARGIN)).clip(0)


def augmentation(lagrangian: Tensor, slacks: Tensor) -> Tensor:
    """(n,) what is taken off the utility."""
    return (multipliers(lagrangian, slacks) ** 2 - lagrangian[:, :-1] ** 2).sum(1) / (2 * lagrangian[:, -1])


def merit(value: Array, slacks: Array) -> Array:
    """(n,) by which points rank: the feasible ones by their `value`, and below them the others by their violation."""
    feasible = (slacks >= -0.9 * TOLERANCE).all(axis=1)
    return np.where(feasible, value, _INFEASIBLE * (-slacks).clip(0).sum(axis=1))


def is_infeasible(merits: Array) -> Array:
    """Whether each of these `merit`s is that of an infeasible point."""
    return merits < 1e-6 * _INFEASIBLE


def meet_constraints(lagrangian: Array, widths: tuple[float, ...], search: Search) -> Array:
    """Repeat a `search` that reads the `lagrangian`, which is updated in place. Returns (n,) where it converged.

    The first rounds take the `widths` in turn. A search also stops when it no longer gets nearer to being feasible.
    """
    first_weight = lagrangian[:, -1].copy()
    converged = np.zeros(len(lagrangian), bool)
    last_slacks = np.zeros((len(lagrangian), lagrangian.shape[1] - 1))
    last_error = np.full(len(lagrangian), np.inf)
    stalls = np.zeros(len(lagrangian), int)
    rows = np.arange(len(lagrangian))
    for number in range(_ROUNDS):
        slacks, ended = search(rows, widths[min(number, len(widths) - 1)], number)
        last_slacks[rows] = slacks = np.nan_to_num(slacks, nan=-1e6).clip(-1e6, 1e6)
        own = lagrangian[rows]
        error = np.abs(np.minimum(slacks - _MARGIN, own[:, :-1] / own[:, -1:])).max(axis=1, initial=0)
        stalls[rows] = np.where(ended & (error > 0.9 * last_error[rows]), stalls[rows] + 1, 0)
        sharpest = number + 1 >= len(widths)
        converged[rows] = sharpest & ended & (error <= _MARGIN)
        going_on = ~converged[rows] & ~(sharpest & (stalls[rows] >= 2)) & (number + 1 < _ROUNDS)
        slow = (error > _MARGIN) & (error > 0.1 * last_error[rows])
        own[:, :-1] = multipliers(own, slacks)
        own[:, -1] *= np.where(slow, _GROWTH, 1.0)
        last_error[rows] = error
        rows = rows[going_on]
        lagrangian[rows] = own[going_on]
        if not len(rows):
            break

    # Go back to the first weight, which suits the next search better, with the same multipliers in effect.
    in_effect = multipliers(lagrangian, last_slacks)
    largest = in_effect.max(axis=1, initial=0) / (_LARGEST_MULTIPLIER * first_weight)
    in_effect /= np.maximum(largest, 1)[:, None]
    shifted = in_effect + first_weight[:, None] * (last_slacks - _MARGIN)
    lagrangian[:, :-1] = np.where(in_effect > 0, shifted.clip(0), 0.0)
    lagrangian[:, -1] = first_weight
    return converged
