"""Catch an SNR that does not suit a channel file's scale."""

import numpy as np

from risgym.envs.scenario import Scenario
from risgym_scripts.output import terminal

_PLAUSIBLE_DB = (-25.0, 80.0)
_SAMPLE = 100


def warn_about_units(scenario: Scenario) -> None:
    """Warn if even aligned, lossless elements would give the user next to nothing, or an absurd amount."""
    if scenario.channels is None:
        return
    h_d, H = (np.abs(part[:_SAMPLE]).astype(float) for part in (scenario.channels.h_d, scenario.channels.H))
    gain = np.median(((h_d + H.sum(axis=2)) ** 2).sum(axis=1))
    received = 10 * np.log10(max(gain, 1e-300)) + np.mean(scenario.snr_db)
    if not _PLAUSIBLE_DB[0] <= received <= _PLAUSIBLE_DB[1]:
        terminal.note(
            f"Warning: the received SNR is about {received:.0f} dB, so the units are probably wrong. Channels are used "
            "as given: with path loss in them, the SNR is transmit over noise power (36 dBm over -94 dBm is 130 dB); "
            "with unit-variance channels it is the SNR of one path."
        )
