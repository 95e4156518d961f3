"""A whole tuning run: the search, its log, and the checks with which it ends."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from risgym import checks
from risgym.checks import Array
from risgym.lab import journal, meter
from risgym.lab.log import read_log
from solvers.tuning.tuner import Tuner

MIN_READINGS, MAX_READINGS = 8, 100_000
_TWO_CHECKS = 32  # from this many readings on, the last check is made twice
_TAIL = 0.03  # the share of readings at each end that may be glitches
_OF_SPREAD, _OF_SCATTER = 0.7, 3.0  # one of these multiples must show again in that check


@dataclass(frozen=True, eq=False)
class Tuning:
    """What `tune` found.

    Attributes:
        pattern: (rows, columns) the best pattern, which the surface was left with.
        dbm: Its last reading. It was chosen before that, so no luck flatters this.
        responds: Whether a weak pattern and the best one differed again, when read again. If not, trust nothing here.
        patterns: (T, rows, columns) all that were measured, in turn.
        readings: (T,) their powers in dBm.
    """

    pattern: Array = field(repr=False)
    dbm: float
    responds: bool
    patterns: Array = field(repr=False)
    readings: Array = field(repr=False)


def tune(
    measure: meter.Measure,
    surface: tuple[int, int],
    states: int | None = None,
    *,
    readings: int = 128,
    method: str = "bayesian",
    element: Any = None,
    groups: Any = None,
    seed: int = 0,
    log: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: Callable[[str, float, float], None] | None = None,
) -> Tuning:
    """Find the pattern with the highest received power, and leave the surface set to it.

    Args:
        measure: Sets a pattern, an integer array (rows, columns), and returns the power in dBm. NaN and infinity are
            read again, and do not count. Its errors pass through.
        surface, states, method, element, groups, seed: As for `Tuner`.
        readings: How many to take in all, with the last checks and those in a resumed log.
        log: A new CSV file, which has each reading before the next is taken.
        resume: Go on from the readings in `log`. The method, the seed and `readings` may differ from before.
        progress: Called after each reading with a label, the readings taken and `readings`.
    """
    meter.require_function(measure)
    tuner = Tuner(surface, states, method=method, element=element, groups=groups, seed=seed)
    total = checks.integer("readings", readings, MIN_READINGS, MAX_READINGS)
    notes = journal.notes_on(tuner._panel) | {"method": method, "seed": str(seed), "readings": str(total)}
    if checks.flag("resume", resume):
        if log is None:
            raise ValueError("resume needs the log to go on from")
        _replay(tuner, Path(log), notes)
    elif log is not None:
        if os.path.lexists(log):
            raise ValueError(f"{log} already exists; go on from it with resume=True, or choose another path")
        journal.begin(Path(log), notes)

    if (done := len(tuner.readings)) == total:
        meter.read(measure, tuner.patterns[-1])  # the run had ended, but the surface may have been changed since
    highest = tuner.readings.max(initial=-np.inf)
    for number in range(done + 1, total + 1):
        dbm = meter.read(measure, pattern := next_pattern(tuner, total))
        if log is not None:
            journal.append(Path(log), number, dbm, pattern, tuner._panel.states)
        tuner.tell(pattern, dbm)
        if progress:
            progress(f"Tuning, {(highest := max(highest, dbm)):.1f} dBm at most so far", number, total)
    patterns, powers = tuner.patterns, tuner.readings
    return Tuning(patterns[-1], float(powers[-1]), _responds(powers), patterns, powers)


def ending(total: int) -> int:
    """How many of `total` readings end a run: the best guess, then a weak pattern and the best, once or twice."""
    return 3 if total < _TWO_CHECKS else 5


def next_pattern(tuner: Tuner, total: int) -> Array:
    """What a run of `total` readings measures next."""
    searched = total - ending(total)
    if (late := len(tuner.readings) - searched) <= 0:
        return tuner.ask(explore=late < 0)
    if late % 2 == 0:
        return tuner.best
    return tuner.patterns[tuner.readings[:searched].argsort()[int(_TAIL * searched)]]


def _responds(readings: Array) -> bool:
    """Noise spreads the readings too, but only the surface's doing shows again when two patterns are read again."""
    searched = len(readings) - ending(len(readings))
    ranked, tail = np.sort(readings[:searched]), int(_TAIL * searched)
    spread = ranked[-1 - tail] - ranked[tail]
    scatter = np.median(np.abs(np.diff(readings[:searched])))  # of noise alone, this is about its standard deviation
    again = np.mean(readings[searched + 2 :: 2] - readings[searched + 1 :: 2])
    if not (responds := bool(again > min(_OF_SPREAD * spread, _OF_SCATTER * scatter))):
        logging.getLogger("risgym").warning(
            f"Warning: the readings do not seem to respond to the pattern. They spread over {spread:.2f} dB, but when "
            f"read again the best pattern was only {again:.2f} dB above a weak one. Check that the transmitter is on "
            "and that the function sets the surface and waits for it, or average the meter for longer."
        )
    return responds


def _replay(tuner: Tuner, path: Path, notes: dict[str, str]) -> None:
    log, total = read_log(path, tuner._panel.shape, tuner._panel.states), int(notes["readings"])
    if log.notes.get("wiring") != notes["wiring"]:
        raise ValueError(f"{path} was made with other groups or another element; give the same ones to resume it")
    if len(log.dbm) > total - ending(total) and (len(log.dbm) > total or log.notes["readings"] != str(total)):
        least = len(log.dbm) + ending(len(log.dbm) + 3)
        raise ValueError(f"{path} has {len(log.dbm)} readings already; to go on, give at least {least} in all")
    for pattern, dbm in zip(log.patterns, log.dbm, strict=True):
        tuner.tell(pattern.reshape(log.panel.shape), dbm)
    journal.reopen(path, log, notes)
