"""A whole tuning run: the search, its log, and the checks with which it ends."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from risgym import checks
from risgym.checks import Array
from risgym.files.storage.writing import exclusive, newest
from risgym.files.tables.headings import listed
from risgym.lab import journal, meter
from risgym.lab.level import LevelStep, level_step
from risgym.lab.log import PowerLog, read_log
from solvers.tuning.tuner import Tuner

MIN_READINGS, MAX_READINGS = 8, 100_000
_TWO_CHECKS = 32  # from this many readings on, the last check is made twice
_TAIL = 0.03  # the share of readings at each end that may be glitches
_EARLY = 17  # the poor pattern is one of the first so many, so that reading it again spans the run
_CHANGED_DB, _CHANGED_TRIES = 3.0, 3  # a logged pattern that misses by so much, so often, is in another room
_SENTINEL_DB = 100.0  # so far from the median, a reading is a meter's code for a fault
_OF_SPREAD, _OF_SCATTER = 0.7, 3.0  # one of these multiples must show again in that check


@dataclass(frozen=True, eq=False)
class Tuning:
    """What `tune` found.

    Attributes:
        pattern: (rows, columns) the best pattern, which the surface was left with.
        dbm: Its last sound reading. It was chosen before that, so no luck flatters this.
        responds: Whether a poor pattern and the best one differed again, when read again. If not, trust nothing here.
        patterns: (T, rows, columns) all that were measured, in turn.
        readings: (T,) their powers in dBm.
        discounted: The indices of the readings that were taken for faults of the meter, and not used.
        drift_db: How much more that poor pattern read at the end than early in the search. None if that is unknown.
        step_at: The index of the reading near which the meter's level changed by more than 3 dB, or None.
    """

    pattern: Array = field(repr=False)
    dbm: float
    responds: bool
    patterns: Array = field(repr=False)
    readings: Array = field(repr=False)
    discounted: tuple[int, ...] = ()
    drift_db: float | None = None
    step_at: int | None = None


def tune(
    measure: meter.Measure,
    surface: tuple[int, int],
    states: int | None = None,
    *,
    readings: int = 128,
    method: str = "bayesian",
    goal: str = "max",
    element: Any = None,
    groups: Any = None,
    seed: int = 0,
    log: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: Callable[[str, float, float], None] | None = None,
) -> Tuning:
    """Find the pattern with the most or the least received power, and leave the surface set to it.

    Args:
        measure: Sets a pattern, an integer array (rows, columns), and returns the power in dBm. After NaN, infinity or
            an exception it is tried again, which does not count. An error that lasts passes through.
        surface, states, method, goal, element, groups, seed: As for `Tuner`.
        readings: How many to take in all, with the last checks and those in a resumed log.
        log: A new CSV file, which has each reading before the next is taken.
        resume: Go on from the readings in `log`. The method, the seed and `readings` may differ from before, but not
            the goal. Two logged patterns are read again first, which does not count, and a changed room is refused.
        progress: Called after each reading with a label, the readings taken and `readings`.
    """
    meter.require_function(measure)
    tuner = Tuner(surface, states, method=method, goal=goal, element=element, groups=groups, seed=seed)
    total = checks.integer("readings", readings, MIN_READINGS, MAX_READINGS)
    notes = journal.notes_on(tuner._panel) | {"method": method, "goal": goal, "seed": str(seed), "readings": str(total)}
    name = getattr(measure, "__qualname__", type(measure).__qualname__)
    notes["device"] = re.sub(r"[^\w.:-]", "_", name, flags=re.ASCII)
    if checks.flag("resume", resume) and log is None:
        raise ValueError("resume needs the log to go on from")
    with ExitStack() as stack:
        log_writer = None
        if log is not None:
            stack.enter_context(exclusive(path := Path(log), folder=False))
            if not resume and os.path.lexists(log):
                raise ValueError(f"{log} already exists; go on from it with resume=True, or choose another path")
            log_writer = journal.Journal(path, notes, _replayed(tuner, measure, path, notes) if resume else None)
        if (done := len(tuner.readings)) == total:
            meter.read(measure, tuner.patterns[-1])  # the run had ended, but the surface has been changed since
        merit = (tuner._sign * _believed(tuner)).max(initial=-np.inf)
        for number in range(done + 1, total + 1):
            dbm = meter.read(measure, pattern := next_pattern(tuner, total))
            if log_writer:
                log_writer.append(number, dbm, pattern, tuner._panel.states)
            tuner.tell(pattern, dbm)
            if progress:
                merit = merit if number - 1 in tuner.discounted else max(merit, tuner._sign * dbm)
                progress(f"Tuning, {tuner._sign * merit:.1f} dBm at best so far", number, total)
    return _outcome(tuner)


def ending(total: int) -> int:
    """How many of `total` readings end a run: the best guess, then a poor pattern and the best, once or twice."""
    return 3 if total < _TWO_CHECKS else 5


def next_pattern(tuner: Tuner, total: int) -> Array:
    """What a run of `total` readings measures next."""
    searched = total - ending(total)
    if (late := len(tuner.readings) - searched) <= 0:
        return tuner.ask(explore=late < 0)
    if late % 2 == 0:
        return tuner.best
    if late > 1:
        return tuner.patterns[searched + 1]
    sound = np.setdiff1d(np.arange(searched), tuner.discounted)
    early = sound[:_EARLY]
    poorest_first = early[(tuner._sign * tuner.readings[early]).argsort()]
    may_be_a_glitch = int(_TAIL * len(sound)) > 0
    return tuner.patterns[poorest_first[1 if may_be_a_glitch else 0]]


def _believed(tuner: Tuner) -> Array:
    return np.delete(tuner.readings, tuner.discounted)


def _outcome(tuner: Tuner) -> Tuning:
    patterns, readings = tuner.patterns, tuner.readings
    searched, numbers = len(readings) - ending(len(readings)), np.arange(len(readings))
    sound, late = ~np.isin(numbers, tuner.discounted), numbers > searched
    is_best, is_poor = ((patterns == patterns[k]).all(axis=(1, 2)) for k in (-1, -2))
    best, poor = sound & is_best, sound & is_poor
    if tuner.discounted:
        faults = listed([f"{k + 1} ({readings[k]:.4g})" for k in tuner.discounted])
        logging.getLogger("risgym").warning(
            f"Warning: {len(tuner.discounted)} reading(s) were discounted as faults of the meter: {faults}."
        )
    # Where a last check failed, an earlier reading of its pattern stands in.
    of_best, of_poor = (
        next(readings[rows] for rows in (sound & late & (numbers % 2 == k % 2), same, [k]) if len(readings[rows]))
        for k, same in ((numbers[-1], best), (numbers[-2], poor))
    )
    responds = _responds(readings[:searched][sound[:searched]], tuner._sign * (of_best.mean() - of_poor.mean()))
    # A null is no reference for the level: it lies in the meter's noise, and the least movement fills it.
    references = [is_poor, is_best] if tuner._sign > 0 else [is_poor]
    step = _step(patterns, readings, sound | _agreeing(readings, is_poor & late), references)
    drift = float(of_poor.mean() - readings[poor][0]) if (poor & late).any() and (poor & ~late).any() else None
    dbm = readings[best][-1] if best.any() else readings[-1]
    responds = responds and bool(best.any())
    step_at = None if step is None else step.at
    return Tuning(patterns[-1], float(dbm), responds, patterns, readings, tuner.discounted, drift, step_at)


def _agreeing(readings: Array, repeats: Array) -> Array:
    """The mask `repeats` if its readings bear each other out. After a rise they look like faults, but are none."""
    values = readings[repeats]
    is_sentinel = (values == 0) | (np.abs(values - np.median(readings)) > _SENTINEL_DB)
    agree = len(values) > 1 and np.ptp(values) < _CHANGED_DB and not is_sentinel.any()
    return repeats & agree


def _step(patterns: Array, readings: Array, usable: Array, references: list[Array]) -> LevelStep | None:
    """Warn of a step in the meter's level. `usable` and each of `references` are masks of the readings."""
    step = level_step(patterns[usable], readings[usable], [mask[usable] for mask in references])
    if step is None:
        return None
    indices = np.flatnonzero(usable)
    step = LevelStep(int(indices[step.at]), int(indices[step.after]), int(indices[step.by]), step.db)
    logging.getLogger("risgym").warning(
        f"Warning: the meter's level {'rose' if step.db > 0 else 'fell'} by about {abs(step.db):.1f} dB between "
        f"readings {step.after + 1} and {step.by + 1}, most likely at reading {step.at + 1}. The search compared "
        "readings across that step, so its result may be poor. Check the cables, the attenuation, the transmitter and "
        "the meter's averaging, and tune again."
    )
    return step


def _responds(searched: Array, again: float) -> bool:
    """Noise spreads the readings too, but only the surface's doing shows again when two patterns are read again."""
    ranked, tail = np.sort(searched), int(_TAIL * len(searched))
    spread = ranked[-1 - tail] - ranked[tail]
    scatter = np.median(np.abs(np.diff(searched)))  # of noise alone, this is about its standard deviation
    if not (responds := bool(again > min(_OF_SPREAD * spread, _OF_SCATTER * scatter))):
        logging.getLogger("risgym").warning(
            f"Warning: the readings do not seem to respond to the pattern. They spread over {spread:.2f} dB, but when "
            f"read again the best pattern was only {again:.2f} dB better than a poor one. Check that the "
            "transmitter is on and that the function sets the surface and waits for it, or average the meter for "
            "longer."
        )
    return responds


def _replayed(tuner: Tuner, measure: meter.Measure, path: Path, notes: dict[str, str]) -> PowerLog:
    """Tell the tuner a log, if that is of this surface in this room."""
    log, total = read_log(newest(path), tuner._panel.shape, tuner._panel.states), int(notes["readings"])
    if log.notes.get("wiring") != notes["wiring"]:
        raise ValueError(f"{path} was made with other groups or another element; give the same ones to resume it")
    if (goal := log.notes.get("goal", "max")) != notes["goal"]:
        raise ValueError(
            f"{path} was tuned with the goal {goal!r}, and cannot go on with {notes['goal']!r}; give the same goal, "
            "or begin a new log"
        )
    if len(log.dbm) > total - ending(total) and (len(log.dbm) > total or log.notes["readings"] != str(total)):
        least = len(log.dbm) + ending(len(log.dbm) + 3)
        raise ValueError(f"{path} has {len(log.dbm)} readings already; to go on, give at least {least} in all")
    for pattern, dbm in zip(log.patterns, log.dbm, strict=True):
        tuner.tell(pattern.reshape(log.panel.shape), dbm)
    if (before := log.notes.get("device", notes["device"])) != notes["device"]:
        logging.getLogger("risgym").warning(
            f"Warning: {path} was read by {before}, and goes on with {notes['device']}."
        )
    patterns, readings = np.delete(tuner.patterns, tuner.discounted, axis=0), _believed(tuner)
    ranked = readings.argsort()
    # Most readings of a search for a null are too weak to repeat, so there both patterns are among the strongest.
    second = len(ranked) // 2 if tuner._sign > 0 else max(len(ranked) - 2, 0)
    for k in ranked[[second, -1]] if len(ranked) else []:
        logged = readings[(patterns == patterns[k]).all(axis=(1, 2))]
        allowed = _CHANGED_DB + 2 * np.ptp(logged).clip(max=_CHANGED_DB)
        if all(
            np.abs((now := meter.read(measure, patterns[k])) - logged).min() > allowed for _ in range(_CHANGED_TRIES)
        ):
            raise ValueError(
                f"the room has changed since {path} was written: a pattern that read {readings[k]:.1f} dBm now reads "
                f"{now:.1f}. Restore it and the meter's settings, or begin a new log"
            )
    return log
