"""Put an element's measured rows in the order in which the hardware passes through them. Phases are in radians."""

import numpy as np

from risgym.angles import TURN, wrap
from risgym.checks import Array

RIPPLE_RADIANS = np.radians(10)  # a phase that turns back by less is measurement noise
_SAME_PHASE = 1e-4  # radians, so that a turn written as 6.2832 is still a turn
_SAME_AMPLITUDE = 0.02


def distinct(phases: Array, amplitudes: Array) -> Array:
    """One row per phase, in order of wrapped phase."""
    places = wrap(phases + _SAME_PHASE)
    order = np.lexsort((amplitudes, places))
    repeats = np.diff(places[order]) < _SAME_PHASE
    if (clash := repeats & (np.abs(np.diff(amplitudes[order])) > _SAME_AMPLITUDE)).any():
        phase = np.degrees(phases[order][clash.argmax()])
        raise ValueError(f"the phase {phase:g} deg has two different amplitudes; keep one frequency and one sweep")
    return order[np.append(True, ~repeats)]


def require_one_sweep(phases: Array, controls: Array) -> None:
    """Refuse a control value that does not decide the phase, as when something else was swept too."""
    order = np.lexsort((phases, controls))
    if (clash := (np.diff(controls[order]) == 0) & (np.abs(wrap(np.diff(phases[order]))) > _SAME_PHASE)).any():
        control = controls[order][clash.argmax()]
        raise ValueError(f"the control value {control:g} has two different phases; keep one frequency and one sweep")


def by_control(phases: Array, controls: Array) -> tuple[Array, Array]:
    """Rows and unwrapped phases along the control, which is how the hardware passes from one row to the next."""
    require_one_sweep(phases, controls)
    order = np.lexsort((phases, controls))
    path = np.unwrap(phases[order])
    advance = (path - path[0]) * (1 if path[-1] >= path[0] else -1)
    furthest = np.maximum.accumulate(advance)
    steps = np.diff(advance)
    if np.count_nonzero(steps > 0) == 1 and np.count_nonzero(steps < 0) > 1 and steps.all():
        jump = steps.argmax()
        raise ValueError(
            f"the phase runs one way except between the control values {controls[order][jump]:g} and "
            f"{controls[order][jump + 1]:g}, where it may have moved by {360 - np.degrees(steps[jump]):.0f} deg, too "
            "far to interpolate; measure more finely there, or use the rows as states with the option discrete "
            "(--discrete)"
        )
    if (back := furthest - advance).max() > RIPPLE_RADIANS:
        raise ValueError(
            f"the phase turns back by {np.degrees(back.max()):.0f} deg at control value "
            f"{controls[order][back.argmax()]:g}, so the rows are not one arc; keep one branch, or use them as states "
            "with the option discrete (--discrete)"
        )
    new = np.append(True, np.diff(furthest) > 0) & (advance < TURN - _SAME_PHASE)
    return order[new], path[new]


def round_the_circle(phases: Array, amplitudes: Array) -> tuple[Array, Array]:
    """Rows and unwrapped phases of an arc that leaves out the widest gap, or of a full turn if none stands out."""
    rows = distinct(phases, amplitudes)
    path = wrap(phases[rows] + _SAME_PHASE) - _SAME_PHASE
    gaps = np.diff(path, append=path[0] + TURN)
    if len(rows) > 2 and gaps.max() <= max(1.5 * np.median(gaps), RIPPLE_RADIANS):
        return np.append(rows, rows[0]), np.append(path, path[0] + TURN)
    if np.count_nonzero(gaps > gaps.max() / 2) > 1 and gaps.max() > TURN / 8:
        raise ValueError(
            f"the phases leave gaps of {' and '.join(f'{gap:.0f}' for gap in np.degrees(np.sort(gaps)[:-3:-1]))} deg, "
            "so it is not clear where the arc ends; add a column headed 'control' (a row number will do), or use "
            "the rows as states with the option discrete (--discrete)"
        )
    first = (gaps.argmax() + 1) % len(rows)
    return np.roll(rows, -first), np.concatenate([path[first:], path[:first] + TURN])
