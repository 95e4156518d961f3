"""Which of a grid's options runs along a figure's x axis, and what to call it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from risgym.channels.arrays import SIZE_OF
from risgym_scripts.studies.grid import Values, as_text

LABELS = {
    "n_antennas": "Base-station antennas M",
    "n_elements": "RIS elements N",
    "surface": "RIS rows x columns",
    "bs_array": "Base-station rows x columns",
    "n_users": "Users K",
    "user_antennas": "Antennas of a user R",
    "subcarriers": "Subcarriers S",
    "bandwidth_hz": "Bandwidth (Hz)",
    "delay_spread_s": "Delay spread (s)",
    "power_share": "The surface's share of the power",
    "ris.group": "Elements in a group",
    "snr_db": "SNR (dB)",
    "tx_power_dbm": "Transmit power (dBm)",
    "noise_power_dbm": "Noise power (dBm)",
    "pilot_snr_db": "Pilot SNR (dB)",
    "feedback_noise_db": "Noise of a power reading (dB)",
    "rho_b": "Base-station distortion rho_b (power ratio)",
    "rho_u": "User distortion rho_u (power ratio)",
    "bits": "Phase resolution (bits)",
    "alpha_min": "Least amplitude alpha_min",
    "phi": "Phase offset phi (rad)",
    "gamma": "Steepness gamma",
    "frequency_hz": "Frequency (Hz)",
    "phase_error.uniform": "Largest phase error (rad)",
    "phase_error.von_mises": "Phase error's concentration kappa",
    "rician_factor": "Rician factor (power ratio)",
    "element_spacing": "Element spacing (wavelengths)",
    "csi_nmse_db": "Channel estimate's NMSE (dB)",
    "csi_delay": "Age of the estimate (steps)",
    "speed_mps": "User speed (m/s)",
    "carrier_hz": "Carrier frequency (Hz)",
    "step_s": "Time per step (s)",
    "episode_steps": "Steps per episode",
    "switch_cost": "Switching cost",
    "blockage_db": "Blockage of the direct path (dB)",
    "split_seed": "Seed of the split",
    "channels.user": "User of the channel file",
    "loss_at_1m_db": "Path loss at 1 m (dB)",
    "direct_loss_at_1m_db": "Path loss at 1 m, direct (dB)",
    "bs_ris_loss_at_1m_db": "Path loss at 1 m, base station to RIS (dB)",
    "ris_user_loss_at_1m_db": "Path loss at 1 m, RIS to user (dB)",
    "bs_facing_deg": "Direction that the base station faces (degrees)",
    "ris_facing_deg": "Direction that the RIS faces (degrees)",
    "element_exponent": "Exponent q of the element's pattern",
    "max_speed_mps": "Highest speed (m/s)",
    "energy_price": "Price of propulsion (per W)",
    "radius": "Radius of the users' area (m)",
    "direct_exponent": "Path-loss exponent, direct",
    "bs_ris_exponent": "Path-loss exponent, base station to RIS",
    "ris_user_exponent": "Path-loss exponent, RIS to user",
}
_POSITIONS = {
    "geometry.bs": "Base-station position",
    "geometry.ris": "RIS position",
    "geometry.user": "User position",
    "geometry.user_area.centre": "Centre of the users' area",
}
_MAX_TICKS = 10


@dataclass(frozen=True)
class Abscissa:
    """An x axis.

    Attributes:
        keys: Its option, then those that change only when that one does, and so need no panels of their own.
        places: Where each value lies, by its text.
        ticks: What to write at each place.
    """

    keys: list[str]
    label: str
    places: dict[str, float]
    ticks: dict[float, str]

    def place(self, values: Values) -> float:
        """Where a point lies."""
        return self.places[as_text(values[self.keys[0]])]

    def mark(self, axes: Any, log: bool) -> None:
        """Give `axes` its scale and ticks."""
        places = sorted(self.ticks)
        if log:
            axes.set_xscale("log")
            axes.set_xticks([], minor=True)
        if len(places) <= _MAX_TICKS:
            slant = {"rotation": 30, "ha": "right"} if sum(map(len, self.ticks.values())) > 40 else {}
            axes.set_xticks(list(self.ticks), list(self.ticks.values()), **slant)


def abscissa(points: Sequence[Values], labels: dict[str, str] = LABELS) -> Abscissa | None:
    """The first option that varies and is a number, a shape or a position. `points` have dotted keys."""
    for key in points[0]:
        values: list[Any] = list({as_text(point.get(key)): point.get(key) for point in points}.values())
        if len(values) < 2:
            continue
        if all(type(value) in (int, float) for value in values):
            label, places, ticks = label_of(key, labels), values, [f"{value:g}" for value in values]
            if label.endswith("(Hz)") and min(values) >= 1e6:
                label, ticks = label.replace("(Hz)", "(MHz)"), [f"{value / 1e6:g}" for value in values]
        elif key in SIZE_OF and all(isinstance(value, list) for value in values):
            label, places, ticks = labels[key], list(range(len(values))), ["{} x {}".format(*shape) for shape in values]
        elif key in _POSITIONS and all(isinstance(value, list) for value in values):
            label, places, ticks = _path(_POSITIONS[key], values)
        else:
            continue
        tied = [other for other in points[0] if other != key and _follows(other, key, points)]
        texts = map(as_text, values)
        return Abscissa(
            [key, *tied], label, dict(zip(texts, places, strict=True)), dict(zip(places, ticks, strict=True))
        )
    return None


def label_of(key: str, labels: dict[str, str] = LABELS) -> str:
    """An option's name with its unit. A key inside a table takes its own label, or else the table's."""
    parts = key.split(".")
    if key in labels or parts[-1] in labels:
        return labels.get(key) or labels[parts[-1]]
    return f"{labels[parts[-2]]}, {parts[-1]}" if len(parts) > 1 and parts[-2] in labels else key


def _follows(other: str, key: str, points: Sequence[Values]) -> bool:
    pairs = {(as_text(point[key]), as_text(point.get(other))) for point in points}
    return len(pairs) == len({first for first, _ in pairs}) and len({second for _, second in pairs}) > 1


def _path(name: str, positions: list[list[float]]) -> tuple[str, list[float], list[str]]:
    """Positions lie at their one coordinate that varies, or else at their distance along the path through them."""
    xyz = np.array([[*position, 0][:3] for position in positions], float)
    if len(varying := np.flatnonzero(np.ptp(xyz, axis=0))) == 1:
        places = xyz[:, varying[0]].tolist()
        return f"{name}, {'xyz'[varying[0]]} (m)", places, [f"{place:g}" for place in places]
    places = np.r_[0, np.linalg.norm(np.diff(xyz, axis=0), axis=1).cumsum()].tolist()
    if len(places) > _MAX_TICKS:
        name = f"{name} along its path from {as_text(positions[0])}"
    return f"{name} (m)", places, list(map(as_text, positions))
