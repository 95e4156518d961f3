"""Hold out whole blocks of ground. A shuffle of places would put each test user beside a training user."""

import numpy as np

from risgym.checks import Array

_WIDTHS_M = (6.0, 3.0, 1.5, 0.75)
_ENOUGH = 20  # blocks, so that the test split has several


def block_width(places: Array) -> float:
    """Metres: 6, halved up to three times while that leaves `places` (T, 3) in too few blocks."""
    return next((width for width in _WIDTHS_M if len(blocks(places, width)[0]) >= _ENOUGH), _WIDTHS_M[-1])


def blocks(places: Array, width: float) -> tuple[Array, Array]:
    """The lowest x and y (blocks, 2) of each square that holds a place, and each place's square (T,)."""
    cells = np.floor(places[:, :2] / width)
    found, block = np.unique(cells[:, 0] + 1j * cells[:, 1], return_inverse=True)
    return width * np.stack([found.real, found.imag], axis=1), block


def split_blocks(corners: Array, split: str, seed: int) -> Array:
    """The blocks of one split: a fifth for testing, a tenth for validation, and the rest for training.

    One is drawn from each group of neighbours, so that a split is not by chance all in the shade, or all in the light.
    """
    if split == "all":
        return np.arange(len(corners))
    if len(corners) < 3:
        raise ValueError(
            f"the site's places lie in {len(corners)} block(s) of ground, and training, validation and test need one "
            "each; use a wider area, or split='all' to play them with nothing held out"
        )
    rng, parts = np.random.default_rng(seed), {"train": np.arange(len(corners))}
    for name, share in (("test", 5), ("validation", 10)):
        groups = _groups(corners, parts["train"], max(1, len(corners) // share))
        parts[name] = np.array([group[rng.integers(len(group))] for group in groups])
        parts["train"] = np.setdiff1d(parts["train"], parts[name])
    return parts[split]


def _groups(corners: Array, members: Array, count: int) -> list[Array]:
    """`members` as `count` groups of nearly one size, by cutting across the longer side again and again."""
    if count == 1:
        return [members]
    members = members[np.argsort(corners[members, np.ptp(corners[members], axis=0).argmax()], kind="stable")]
    half = count // 2
    cut = len(members) * half // count
    return _groups(corners, members[:cut], half) + _groups(corners, members[cut:], count - half)
