"""What a solver's result means to an env: a setting of the surface, and perhaps a precoder. A user's is checked."""

import logging
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from risgym import System, checks, plugins
from risgym.angles import wrap
from risgym.checks import Array
from risgym.links.protocol import AnyLink
from solvers.methods.base import Solution, SystemSolution

_REACH_RADIANS = 1e-5  # room for phases that have passed through float32


# W (B, S, M, streams) at its true power; or, where the utility has variables, the pair of W and those (B, count)
Precoder = Array | tuple[Array, Array]


class Answer(NamedTuple):
    """A solver's decision for a batch of channels."""

    setting: Array  # (B, n) reachable phases in radians, and after them any further controls
    precoder: Precoder | None = None  # if it found one for a general link
    multipliers: dict[str, Array] | None = None  # (B,) for each bounded constraint; 0 where the channel is infeasible


def answer_of(solution: Solution) -> Answer:
    """That of one of risgym's solvers. A compiled link's solution holds the link's own precoder, which is left out."""
    if not isinstance(solution, SystemSolution):
        return Answer(solution.theta)
    multipliers = {name: np.where(solution.feasible, values, 0.0) for name, values in solution.multipliers.items()}
    return Answer(setting_of(solution), paired(np.asarray(solution.precoder), solution.variables), multipliers)


def paired(W: Array, variables: Array | None) -> Precoder:
    """W, with the utility's variables if it has any."""
    return W if variables is None or not variables.size else (W, variables)


def setting_of(result: Any) -> Any:
    """A solution's phases, and after them its further controls. Anything else is taken to be that already."""
    if isinstance(result, SystemSolution):
        return np.concatenate([result.theta, result.controls], axis=-1)
    return getattr(result, "theta", result)


def checked_answer(function: Callable[[Any], Any], link: AnyLink) -> Answer:
    """What a user's solver gives for `link`, with the precoder if it returns a `Solution` for a general link.

    A phase that the element cannot set is an error.

    A solution of another system, such as a simpler model of this one, was not meant to be sent on this link. So its
    precoder counts only where it does better than the link's own.
    """
    name = plugins.name_of(function)
    result = _called(function, link)
    setting = _checked_setting(result, name, link)
    if not isinstance(link, System) or not isinstance(result, Solution) or result.precoder is None:
        return Answer(setting)

    theta, controls = np.split(setting, [link.n_phases], axis=-1)
    given = controls if controls.size else None
    of_another_system = isinstance(result, SystemSolution) and result._system is not link
    try:
        precoder = checks.finite_array("precoder", result.precoder, complex)
        if precoder.shape[:-3] != link.shape:
            raise ValueError(f"it must have the shape (channels, subcarriers, antennas, streams), got {precoder.shape}")
        variables: Any = result.variables if isinstance(result, SystemSolution) else None
        theirs = link.assess(theta, paired(precoder, variables), controls=given)
    except ValueError as error:
        if not of_another_system:
            message = "Warning: the solver %s is scored with the env's precoder, since its own does not fit: %s"
            logging.getLogger("risgym").warning(message, name, error)
        return Answer(setting)
    if of_another_system:
        own_precoder, own_variables = link.precoder_and_variables(theta, controls=given)
        own = link.assess(theta, paired(own_precoder, own_variables), controls=given)
        higher = theirs.value - theirs.penalty > own.value - own.penalty
        better = np.where(theirs.feasible == own.feasible, higher, theirs.feasible)
        precoder = np.where(better[..., None, None, None], precoder, own_precoder)
        variables = np.where(better[..., None], variables, own_variables)
    return Answer(setting, paired(precoder, variables))


def _called(function: Callable[[Any], Any], link: AnyLink) -> Any:
    try:
        return function(link)
    except Exception as error:
        raise ValueError(
            f"the solver {plugins.name_of(function)} failed on a link of batch shape {link.shape}: "
            f"{type(error).__name__}: {error}"
        ) from error


def _checked_setting(result: Any, name: str, link: AnyLink) -> Array:
    shape = (*link.shape, link.n_phases)
    n_controls = len(link.blind_controls)
    setting = checks.finite_array(f"the phases from the solver {name}", setting_of(result))
    if setting.shape not in (shape, (*link.shape, link.n_phases + n_controls)):
        more = f" (or with {n_controls} controls after them)" if n_controls else ""
        raise ValueError(
            f"the solver {name} must return phases of shape {shape}{more}, one row a channel; got {setting.shape}"
        )
    theta, controls = np.split(setting, [link.n_phases], axis=-1)
    nearest = link.element.nearest(theta)
    missed = np.abs(wrap(nearest - theta)) > _REACH_RADIANS
    if missed.any():
        raise ValueError(
            f"the solver {name} returned the phase {theta[missed][0]:.4f} rad, which the element cannot reach "
            f"({missed.mean():.0%} of its phases are out of reach); round them with link.element.nearest(theta)"
        )
    return np.concatenate([nearest, link.checked_controls(controls)], axis=-1)
