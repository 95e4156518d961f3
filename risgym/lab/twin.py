"""A twin: the channel that explains a log of patterns and powers, judged on patterns that it was not fitted to."""

from __future__ import annotations

import logging
import os
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from risgym import checks
from risgym.channels.stored import Channels
from risgym.checks import Array
from risgym.elements.base import DiscreteElement
from risgym.files.tables.headings import listed
from risgym.lab import meter
from risgym.lab.field import Field
from risgym.lab.log import PowerLog, read_log
from risgym.lab.panel import Panel
from risgym.lab.retrieval import Fit, decibels, fits_for, switched_together

MIN_PATTERNS = 20
_IMPOSSIBLE_DB, _SUSPECT_DB, _SUSPECT_GAP_DB = 100.0, 40.0, 3.0  # from the median, below it, and under the top rows
_WILD_SPREADS, _WILD_SHARE, _MOST_WILD = 10.0, 0.6, 0.1  # of the usual error, of the amplitude, and of the rows
_FOLDS = 5
_STANDARD_ERRORS, _MOST = 2.0, 0.9  # a trusted fit beats guessing by so many, and has at most this share of its error
_DISAGREEMENT_DB = 0.5
_BEST_SIZE = 10.0  # of h at the best pattern, so that an env's default SNR gives neither no rate nor the cap
_COPIES = 3  # an env needs a channel for each of its splits


@dataclass(frozen=True, eq=False)
class Twin:
    """What `fit_twin` found. A pattern's power in dBm is level_dbm + 20 log10 |h_d + H coefficients[pattern]|.

    Attributes:
        error_db: The root mean square of its errors on held-out patterns.
        guess_error_db: The same for guessing the mean of the other readings.
        trusted: Whether it is clearly better than that guess. If not, nothing else here means anything.
        best_pattern: (rows, columns) its strongest pattern, in which elements that always switched together still do.
        groups: (rows, columns) labels of those elements. They share their gain evenly, since only its sum is known.
        channels: For an env or a `Link`, with `element`. It holds the one channel three times, once for each split,
            scaled so that the best pattern gains 20 dB. The true `snr_db` is `level_dbm` less the noise in dBm.
        coefficients: (K,) each state's reflection coefficient. The common part of the true ones is in h_d.
        measured_dbm: (T,) the log's readings, less the wild ones.
        held_out_dbm: (T,) what a fit without that reading's pattern predicted for each.
        discounted: The lines of the log that were left out as wild. In a pair, these are indices from 0.
    """

    error_db: float
    guess_error_db: float
    trusted: bool
    level_dbm: float
    best_pattern: Array = field(repr=False)
    groups: Array = field(repr=False)
    channels: Channels = field(repr=False)
    coefficients: Array = field(repr=False)
    measured_dbm: Array = field(repr=False)
    held_out_dbm: Array = field(repr=False)
    discounted: tuple[int, ...] = ()

    @property
    def element(self) -> DiscreteElement:
        """The states, for the `element` option. The control of each is its number in a pattern."""
        return DiscreteElement(np.angle(self.coefficients), np.abs(self.coefficients), range(len(self.coefficients)))

    def __call__(self, pattern: Any) -> float:
        """The power in dBm that it predicts, so that it can stand in for the laboratory's function."""
        states = Panel.of(self.groups.shape, len(self.coefficients)).setting(pattern)
        model = Field(self.channels.h_d[0, 0], self.channels.H[0, 0], self.coefficients)
        return float(self.level_dbm + decibels(model.at(states)))

    def plot(self, axes: Any) -> None:
        """Draw the held-out predictions against the readings, on Matplotlib axes."""
        low, high = self.measured_dbm.min() - 1, self.measured_dbm.max() + 1
        limits = low, max(high, min(self.held_out_dbm.max() + 1, high + 10))
        axes.plot(limits, limits, color="0.5", lw=1)
        axes.plot(self.measured_dbm, self.held_out_dbm.clip(*limits), ".", ms=3, mfc="C0", alpha=0.6, clip_on=False)
        axes.set(xlabel="Measured (dBm)", ylabel="Predicted, held out (dBm)", xlim=limits, ylim=limits, aspect="equal")
        errors = f"Error {self.error_db:.2f} dB; guessing the mean {self.guess_error_db:.2f} dB"
        axes.set_title(errors if self.trusted else f"NOT TRUSTED\n{errors}", color="k" if self.trusted else "r")


def fit_twin(
    log: Any,
    surface: tuple[int, int] | None = None,
    states: int | None = None,
    *,
    position: int | None = None,
    seed: int = 0,
    columns: Any = None,
    codebook: str | os.PathLike[str] | None = None,
) -> Twin:
    """Fit |h_d + sum_n h_n x_n|^2 to a log. A twin that is not `trusted` also logs a warning.

    Args:
        log: A file in one of the forms of docs/lab.md, or a pair: patterns (T, rows, columns) and powers in dBm (T,).
        surface: Rows and columns, unless the log states them.
        states: How many each element has, unless the log states it. By default 2.
        position: Which receiver position to fit, from 0, in a file that holds several.
        seed: For the folds and the starts.
        columns: Which hold the "pattern", the "power" and the "position", by heading or by number from 1: a dict, or
            text such as "pattern=1,power=RSSI,position=x+y". "position=" says that the log has only one.
        codebook: A file of numbered patterns, for a log that gives only their numbers.
    """
    rng = np.random.default_rng(checks.integer("seed", seed))
    is_file = isinstance(log, str | os.PathLike)
    of_a_file = (position, columns, codebook)
    data = read_log(log, surface, states, *of_a_file) if is_file else _in_memory(log, surface, states, of_a_file)
    members, groups = switched_together(data.patterns)
    distinct, which = np.unique(settings := data.patterns[:, members], axis=0, return_inverse=True)
    if len(distinct) < MIN_PATTERNS:
        raise ValueError(f"a twin needs at least {MIN_PATTERNS} different patterns, and the log has {len(distinct)}")
    wild, panel = _suspect(data.dbm), replace(data.panel, groups=groups.reshape(data.panel.shape))
    meter.check_units(data.dbm)
    top, which = data.dbm[~wild].max(), which.ravel()
    db, folds = data.dbm - top, rng.permutation(len(distinct))[which] % _FOLDS  # a pattern's repeats stay together
    y = 10 ** (db.clip(-150, 150) / 20)

    def crossed(fit: Fit) -> tuple[Array, Fit, list[Field]]:
        fields = [fit(panel, settings[rows], y[rows], rng) for rows in ((folds != k) & ~wild for k in range(_FOLDS))]
        return np.choose(folds, [decibels(found.at(settings)) for found in fields]), fit, fields

    for _ in range(3):
        held_out, fit, fields = min(map(crossed, fits_for(panel, len(y))), key=lambda f: _rms((f[0] - db)[~wild]))
        before, wild = wild, _wild(db, held_out)
        if np.array_equal(before, wild):
            break
    if wild.any():
        where = listed([f"{at} ({dbm:g} dBm)" for at, dbm in zip(data.lines[wild], data.dbm[wild], strict=True)])
        logging.getLogger("risgym").warning(
            f"Warning: {wild.sum()} wild reading(s) are left out, at {'line' if is_file else 'index'} {where}."
        )
    settings, y, db, held_out, folds = (values[~wild] for values in (settings, y, db, held_out, folds))
    which = np.unique(which[~wild], return_inverse=True)[1]
    # The fit to the whole log may stall where that of a fold did not.
    best = min([fit(panel, settings, y, rng), *fields], key=lambda found: _rms(decibels(found.at(settings)) - db))
    guessed = np.array([db[folds != k].mean() for k in range(_FOLDS)])[folds]
    error, guess_error = _rms(held_out - db), _rms(guessed - db)
    gains = np.bincount(which, (guessed - db) ** 2 - (held_out - db) ** 2) / np.bincount(which)
    trusted = bool(error < _MOST * guess_error and gains.mean() > _STANDARD_ERRORS * gains.std() / len(gains) ** 0.5)
    if not trusted:
        logging.getLogger("risgym").warning(
            f"Warning: DO NOT TRUST THIS TWIN. On held-out patterns it errs by {error:.2f} dB, which is not clearly "
            f"better than the {guess_error:.2f} dB of guessing the mean. The log may be too short, may not respond to "
            "the pattern, or may be of a room that changed."
        )

    still = (settings == settings[0]).all(axis=0)  # their gains cannot be told from the direct path
    fixed = Field(best.direct, best.gains * still, best.coefficients).at(settings[0])
    best = _tidied(Field(complex(fixed), best.gains * ~still, best.coefficients))
    strongest = _vouched(np.where(still, settings[0], best.strongest()), settings, best, fields, trusted)
    H = (best.gains / np.bincount(groups.ravel()))[groups.ravel()]
    scale = (abs(best.at(strongest)) or 1.0) / _BEST_SIZE
    return Twin(
        *(error, guess_error, trusted, float(top + decibels(scale))),
        best_pattern=strongest[panel.groups].astype(int),
        groups=panel.groups,
        channels=Channels(np.full((_COPIES, 1), best.direct / scale), np.tile(H / scale, (_COPIES, 1, 1))),
        coefficients=best.coefficients,
        measured_dbm=data.dbm[~wild],
        held_out_dbm=held_out + top,
        discounted=tuple(data.lines[wild].tolist()),
    )


def _suspect(dbm: Array) -> Array:
    """(T,) the readings that a first fit does without: far below the rest, or among a few that stand above it."""
    top = np.sort(dbm)[-1 - max(int(_MOST_WILD * len(dbm)), 1) :]
    below_a_gap = top[:-1][np.diff(top) > _SUSPECT_GAP_DB]
    return (dbm < np.median(dbm) - _SUSPECT_DB) | (dbm > below_a_gap.min(initial=np.inf))


def _wild(db: Array, held_out: Array) -> Array:
    """(T,) the readings that their held-out predictions rule out. In amplitude, so that a true null is none."""
    y, predicted = 10 ** (db.clip(-150, 150) / 20), 10 ** (held_out / 20)
    errors = np.abs(y - predicted) / np.maximum(predicted, np.median(y))
    wild = errors > max(_WILD_SPREADS * np.median(errors), _WILD_SHARE)
    # Many misses are the model's fault, and must show in its error.
    return (wild & (wild.mean() <= _MOST_WILD)) | (np.abs(db - np.median(db)) > _IMPOSSIBLE_DB)


def _vouched(strongest: Array, settings: Array, best: Field, folds: list[Field], trusted: bool) -> Array:
    """`strongest`, or the log's best if the folds' fits disagree: held-out patterns test only their own kind."""
    logged = settings[np.abs(best.at(settings)).argmax()]
    if np.median([decibels(fold.at(strongest)) - decibels(fold.at(logged)) for fold in folds]) > -_DISAGREEMENT_DB:
        return strongest
    if trusted:
        logging.getLogger("risgym").warning(
            "Warning: the log does not determine the channel: the twin predicts only patterns like the log's own. So "
            "its best pattern is the best of those, and a solver on its channels may be misled. Add random patterns."
        )
    return logged


def _in_memory(log: Any, surface: Any, states: Any, of_a_file: tuple[Any, ...]) -> PowerLog:
    if not isinstance(log, tuple | list) or len(log) != 2 or any(option is not None for option in of_a_file):
        raise ValueError(
            "log must be a file's path, or a pair of patterns and powers; only a file has positions, columns or a "
            "codebook"
        )
    patterns, dbm = checks.finite_array("patterns", np.asarray(log[0]) * 1), checks.finite_array("powers", log[1])
    if patterns.ndim != 3 or dbm.shape != patterns.shape[:1]:
        raise ValueError(f"patterns must be (T, rows, columns) and powers (T,), got {patterns.shape} and {dbm.shape}")
    panel = Panel.of(patterns.shape[1:] if surface is None else surface, states)
    return PowerLog(panel, np.array([panel.setting(one) for one in patterns], np.uint8), dbm, {}, np.arange(len(dbm)))


def _tidied(model: Field) -> Field:
    """The same powers with coefficients of mean 0 and size at most 1, the first at -180 deg and the second after it."""
    mean = model.coefficients.mean()
    c, direct = model.coefficients - mean, model.direct + mean * model.gains.sum()
    unit = -np.abs(c).max() * np.exp(1j * np.angle(c[0]))
    c, gains = (c / unit).round(12), model.gains * unit
    return Field(np.conj(direct), gains.conj(), c.conj()) if c[1].imag > 0 else Field(direct, gains, c)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
