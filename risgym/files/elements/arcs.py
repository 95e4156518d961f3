"""Put an element's measured rows in the order in which the hardware passes through them. Phases are in radians."""

import numpy as np

from risgym.angles import TURN, wrap
from risgym.checks import Array

RIPPLE_RADIANS = np.radians(10)  # a phase that turns back by less is measurement noise
_JUMP_RADIANS = np.radians(45)  # a new mesh may set a solver's phase back by this much, once
_NOISY_SHARE = 0.2
_SEAM_RADIANS = np.radians(1)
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


def by_control(phases: Array, controls: Array, noisy_share: float = _NOISY_SHARE) -> tuple[Array, Array]:
    """Rows and unwrapped phases along the control, which is how the hardware passes from one row to the next.

    Up to `noisy_share` of the rows may turn back by more than ripple, and are then left out.
    """
    require_one_sweep(phases, controls)
    order = np.lexsort((phases, controls))
    path = phases[order]
    if np.ptp(path) <= TURN + _SAME_PHASE or np.ptp(np.sign(np.diff(path))):  # or else it was written unwrapped
        path = np.unwrap(path)
    advance = (path - path[0]) * (1 if path[-1] >= path[0] else -1)
    steps = np.diff(advance)
    if np.count_nonzero(steps > 0) == 1 and np.count_nonzero(steps < 0) > 1 and steps.all():
        jump = steps.argmax()
        raise ValueError(
            f"the phase runs one way except between the control values {controls[order][jump]:g} and "
            f"{controls[order][jump + 1]:g}, where it may have moved by {360 - np.degrees(steps[jump]):.0f} deg, too "
            "far to interpolate; measure more finely there, or use the rows as states with the option discrete "
            "(--discrete)"
        )
    kept = np.delete(np.arange(len(order)), _spikes(advance))
    behind = _back(advance[kept])
    steps = np.diff(advance[kept])
    drift = _back(np.cumsum(np.append(0, np.where(_lone(steps) & (steps > -_JUMP_RADIANS), 0, steps))))
    noisy = len(order) - np.count_nonzero(behind <= RIPPLE_RADIANS)
    if noisy > noisy_share * len(order) or drift.max() > RIPPLE_RADIANS:
        back = _back(advance)
        raise ValueError(
            f"the phase turns back by {np.degrees(back.max()):.0f} deg at control value "
            f"{controls[order][back.argmax()]:g}, so the rows are not one arc; keep one branch, or use them as states "
            "with the option discrete (--discrete)"
        )
    kept = kept[np.append(True, np.diff(np.maximum.accumulate(advance[kept])) > 0)]
    return order[kept], path[kept]


def _back(advance: Array) -> Array:
    """How far each row is behind the furthest before it."""
    return np.maximum.accumulate(advance) - advance


def _lone(steps: Array) -> Array:
    """Which steps go back, between two that do not."""
    back = np.pad(steps < -RIPPLE_RADIANS / 2, 1)
    return back[1:-1] & ~back[:-2] & ~back[2:]


def _spikes(advance: Array) -> list[int]:
    """Single rows that are out of line. Of the two at a step back, it is the one without which the phase gains more."""
    steps, rows = np.diff(advance), []
    for i in np.flatnonzero(_lone(steps) & (_back(advance)[1:] > RIPPLE_RADIANS)):
        without_first = steps[i - 1] + steps[i] if i else 0
        without_second = steps[i] + steps[i + 1] if i + 1 < len(steps) else 0
        if max(without_first, without_second) >= -RIPPLE_RADIANS / 2:
            rows.append(int(i) + int(without_second >= without_first))
    return rows


def is_unwrapped(phases: Array) -> bool:
    """Whether the phases run on past a full turn, and so give their own order."""
    return bool(np.ptp(phases) > TURN + _SAME_PHASE and np.diff(np.sort(phases)).max() < np.pi)


def first_turn(path: Array, amplitudes: Array, controls: Array | None) -> tuple[Array, Array, Array | None]:
    """The same columns, cut to a closed circle if they reach that far.

    A circle has one amplitude where it closes. It gets the weaker end's, and the other end falls to that within 1 deg.
    """
    advance = np.abs(path - path[0])
    if advance[-1] < TURN - _SAME_PHASE:
        return path, amplitudes, controls
    start, end = np.interp([0, TURN], advance, amplitudes)
    knots = np.append(advance[advance < TURN - _SAME_PHASE], TURN)
    seam = _SEAM_RADIANS if start > end else TURN - _SEAM_RADIANS
    if start != end and np.abs(knots - seam).min() > _SAME_PHASE:
        knots = np.sort(np.append(knots, seam))
    closed = np.interp(knots, advance, amplitudes)
    closed[[0, -1]] = min(start, end)
    phases = path[0] + knots * np.sign(path[-1] - path[0])
    return phases, closed, None if controls is None else np.interp(knots, advance, controls)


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
