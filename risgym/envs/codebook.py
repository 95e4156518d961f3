"""A codebook: the patterns that an action picks from, by number."""

import hashlib
import json
import logging
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from risgym import checks
from risgym.angles import TURN, wrap
from risgym.channels.streams import Streams
from risgym.checks import Array
from risgym.elements.base import Element
from risgym.files.arrays.opening import open_variables
from risgym.files.storage.stored import reading, require_size
from risgym.files.storage.text import read_text
from risgym.files.tables.cells import bare, lines_of, numbers, quantity
from risgym.files.tables.headings import normalised
from risgym.files.tables.patterns import read_codebook
from risgym.links.base import noise_power

MAX_PATTERNS, MAX_ENTRIES = 4096, 2**20
_REACH_RADIANS = 1e-3  # room for phases that were written with few digits
_CHANNELS_EACH, _SAMPLE_ENTRIES, _ROUNDS, _TURNS = 32, 2**23, 8, 3
_learned: dict[tuple[str, int], Array] = {}


class Codebook:
    """`phases` (C, N), which the element can reach."""

    def __init__(self, given: Any, element: Element, shape: tuple[int, int]) -> None:
        """From phases (C, N) or (C, rows, columns), a file, or "dft"."""
        if isinstance(given, str) and given == "dft":
            grid = np.indices(shape).reshape(2, -1)
            given = element.nearest(element.peak_phase + TURN * grid.T / shape @ grid)
        elif isinstance(given, str | os.PathLike):
            given, meaning = _read(path := Path(given), element, shape)
            said = "Read %s: %s, in the shape %s. An action counts its patterns from 0, in the file's order."
            logging.getLogger("risgym").warning(said, path, meaning, given.shape)
        phases, size = checks.finite_array("codebook", given), shape[0] * shape[1]
        if phases.shape[1:] not in ((size,), shape) or not 1 < len(phases) <= min(MAX_PATTERNS, MAX_ENTRIES // size):
            raise ValueError(
                f"codebook must hold 2 to {min(MAX_PATTERNS, MAX_ENTRIES // size):,} patterns of {size} phases, one "
                f"in each row; got the shape {phases.shape}"
            )
        if np.abs(phases := phases.reshape(-1, size)).max() > TURN + _REACH_RADIANS:
            raise ValueError(f"codebook must be in radians within one turn of 0, and reaches {np.abs(phases).max():g}")
        reachable = element.nearest(phases)
        if (missed := np.abs(wrap(reachable - phases)) > _REACH_RADIANS).any():
            raise ValueError(
                f"codebook has the phase {phases[missed][0]:.4f} rad, which the element cannot reach; round its "
                "phases with element.nearest"
            )
        self.phases, self._conjugates = reachable, np.exp(-1j * reachable).T
        self.digest = hashlib.sha256((np.exp(1j * reachable).round(6) + 0j).tobytes()).hexdigest()[:16]

    def to_dict(self) -> list[list[float]]:
        """The value of its option, in JSON values."""
        return self.phases.tolist()

    def likeness(self, theta: Array) -> Array:
        """(..., C) how near phases (..., N) are to each pattern; 1 is the same."""
        return (np.exp(1j * theta) @ self._conjugates).real / theta.shape[-1]

    def __len__(self) -> int:
        return len(self.phases)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Codebook) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)


def _read(path: Path, element: Element, shape: tuple[int, int]) -> tuple[Array, str]:
    """The phases in one array, in a table or in hexadecimal patterns of states, and which of these it was."""
    with reading(path):
        if path.suffix.lower() in (".npy", ".npz", ".mat", ".h5"):
            with open_variables(path, "codebook") as variables:
                if len(variables) != 1 or (only := next(iter(variables.values()))).is_complex:
                    raise ValueError("it must hold one real array, of phases in radians")
                require_size(only.size, 16 * MAX_ENTRIES)
                return only.read(), "phases in radians"
        if not re.search(r"(?i)0x|\b0b[01]|\b(?<![.,])[0-9a-f]{16,}\b", text := normalised(read_text(path, "cp1252"))):
            lines = list(lines_of(text))
            table = bare(lines, lambda row: 2 * sum(bool(quantity(cell)) for cell in row) >= len(row))
            if not table or re.search(r"(?i)deg|°", text):
                raise ValueError("it must hold rows of phases in radians, or hexadecimal patterns")
            table.require_whole(len(table.headings))
            phases = np.transpose([numbers(table.column(place))[0] for place in range(len(table.headings))])
            return phases, f"{len(phases):,} {table.dialect()}; radians, with the elements from left to right"
        if element.states is None:
            raise ValueError("it holds patterns of states, and the element has none; set bits")
    patterns = list(read_codebook(path, shape, len(element.states)).values())
    return np.asarray(element.states)[patterns], "patterns of states, counted upward from -pi"


def training_sample(scenario: Any, count: int) -> tuple[Any, Array]:
    """Up to `count` of a scenario's training channels, always the same ones, and their noise powers."""
    count = max(min(count, _SAMPLE_ENTRIES // scenario.entries), 1)
    (source := scenario.source(augment_angles=True)).draw(Streams([scenario.generator(k) for k in range(count)]), None)
    return scenario.link_model.channel(source), noise_power(np.full(count, np.mean(scenario.snr_db)))


def values_of(patterns: Array, scenario: Any, channel: Any, sigma2: Array) -> Array:
    """(T, C) what each pattern gives on each channel."""
    settings = scenario.planning_element.coefficient(patterns)
    return np.transpose(
        [scenario.link_model.evaluate(channel, np.tile(x, (len(sigma2), 1)), sigma2).value for x in settings]
    )


def learned(scenario: Any, count: int) -> Array:
    """(count, N) by Lloyd's method: each training channel goes to its best pattern, which then climbs its channels."""
    if (key := (json.dumps(scenario.to_dict(), sort_keys=True), count)) in _learned:
        return _learned[key]
    element, link_model = scenario.surface_element, scenario.link_model
    channel, sigma2 = training_sample(scenario, _CHANNELS_EACH * count)
    if len(sigma2) < count:
        raise ValueError(f"channels of this size leave room to learn at most {len(sigma2)} patterns, not {count}")

    reflections = element.coefficient(grid := element.grid(64))

    def climbed(patterns: Array, owners: Array) -> Array:
        members = owners == np.arange(len(patterns))[:, None]
        for _ in range(_TURNS):
            result = link_model.evaluate(channel, element.coefficient(patterns[owners]), sigma2)
            slopes = link_model.gradient(channel, result, sigma2)
            slopes = members @ (slopes / (np.abs(slopes).mean(axis=1, keepdims=True) + 1e-300))
            furthest = np.array([grid[np.outer(row.conj(), reflections).real.argmax(axis=1)] for row in slopes])
            patterns = np.where(members.any(axis=1)[:, None], furthest, patterns)
        return patterns

    own = climbed(np.full((len(sigma2), scenario.n_phases), element.peak_phase), np.arange(len(sigma2)))
    offers = values_of(own := own[: 4 * count], scenario, channel, sigma2)
    patterns = own[most_useful(offers, count)]
    for _ in range(_ROUNDS):
        patterns = climbed(patterns, values_of(patterns, scenario, channel, sigma2).argmax(axis=1))
    _learned.clear()
    return _learned.setdefault(key, patterns)


def most_useful(values: Array, count: int) -> list[int]:
    """Columns of `values` (T, C), each being the one that adds most to the mean of the best so far."""
    best, order = values.min(axis=1), list[int]()
    for _ in range(count):
        means = np.maximum(values, best[:, None]).mean(axis=0)
        means[order] = -np.inf
        order.append(int(means.argmax()))
        best = np.maximum(best, values[:, order[-1]])
    return order
