"""What each env option means. `help()` on an env and the manual's page of options are both made from this."""

import textwrap
from typing import TypeVar

from risgym.envs.scenario import Scenario

Env = TypeVar("Env", bound=type)
MEANINGS = {
    "Sizes": {
        "n_users": "K, up to 64.",
        "n_antennas": "M, at the base station; up to 1,024.",
        "n_elements": "N, on the surface; up to 65,536.",
        "surface": "(rows, columns) of elements, numbered row by row. It sets N. By default the nearest to a square.",
        "bs_array": "(rows, columns) of antennas. It sets M. By default one row.",
        "element_spacing": "In wavelengths; or a pair, between rows and between columns.",
        "user_antennas": "R, at each user, in a line at half a wavelength; up to 16.",
        "subcarriers": "S, which share one setting of the surface; up to 4,096.",
        "bandwidth_hz": "The band that the subcarriers divide, round the carrier.",
    },
    "The system": {
        "utility": '"sum-rate", "min-rate", "fair", "energy-efficiency", "secrecy", "power", a table or your own.',
        "constraints": 'Bounds on the outcome, and metrics to report, such as [{"of": "rates", "at_least": 2}].',
        "ris": '"passive", "star", "active", "coupled", "connected", a table, a `Surface`, or your own function.',
    },
    "Power and hardware": {
        "snr_db": "Transmit over noise power, or [low, high] to draw one for each episode. 115 by default at a site.",
        "tx_power_dbm": "With `noise_power_dbm`, instead of `snr_db`. It may be a range too.",
        "noise_power_dbm": "The user's noise power. A utility that reads the watts needs it.",
        "rho_b": "Distortion at the base station, as a share of each antenna's power.",
        "rho_u": "Distortion at the user, as a share of the received power.",
        "element": '"practical", "ideal", "circuit", a table of arguments, a measured file or an `Element`.',
        "alpha_min": "The practical element's lowest amplitude, 0.2 by default.",
        "phi": "Its phase offset in radians, 0.43 pi by default.",
        "gamma": "Its steepness, 1.6 by default. This is not the discount.",
        "bits": "Quantise the phases to 1 to 8 bits.",
        "phase_error": 'A random error on each phase at each step: {"uniform": radians} or {"von_mises": kappa}.',
        "precoder": '"wmmse" finds the best for the utility, "rzf" is cheaper, and "agent" leaves it to the action.',
        "user_weights": "Each user's weight in the sum; ones by default.",
    },
    "Channels": {
        "rician_factor": "Line-of-sight over scattered power; 0 is Rayleigh. Or a table of direct, bs_ris, ris_user.",
        "direct_link": "False blocks the direct path.",
        "blockage_db": "A further loss on the direct path, whatever the channels come from.",
        "geometry": "A table of positions and path losses; {} for the defaults. It needs the powers or `snr_db`.",
        "spatial_correlation": "Sinc correlation across the surface, for N up to 1,024. Coupled dipoles turn it on.",
        "delay_spread_s": "With subcarriers: the RMS delay spread of each generated hop's scattered part.",
        "channels": "Your own: a file, a folder, a list of files, `Channels` or a function. State their shapes too.",
        "site": 'A ray-traced place: a `Site`, its file or "square". It sets `carrier_hz` and `mobility`.',
        "split": '"validation" and "test" are held out from training; "all" is a whole file or site.',
        "split_seed": "Decides how a file or site is split.",
    },
    "Motion": {
        "speed_mps": "The user's speed.",
        "carrier_hz": "The carrier frequency, which sets the Doppler shift.",
        "step_s": "The time that a step takes. With dynamics and no `speed_mps` it is 1 by default.",
        "mobility": 'How a generated channel moves: "gauss-markov" or "doppler".',
    },
    "Lasting effects": {
        "dynamics": '"flight", "queues", "throughput", a table, your own `Dynamics`, or a list of these.',
        "access": 'With dynamics: "sdma" serves all users at once, and "tdma" one at a time, with the env\'s phases.',
    },
    "The agent's side": {
        "episode_steps": "Up to 100,000.",
        "observation": '"features", "csi", "feedback" or "pilots".',
        "action": '"absolute", "increment", "discrete" or "codebook".',
        "codebook": 'For that action: phases (C, N), a file, "dft", or how many patterns to learn.',
        "csi_nmse_db": "For features and csi: the estimate's error relative to the channel's power.",
        "csi_delay": "For features and csi: the estimate's age in steps.",
        "feedback_noise_db": "For feedback: the standard deviation of a power reading, up to 30.",
        "pilot_snr_db": "For pilots: the user's power over the base station's noise; `snr_db` by default.",
        "switch_cost": "Taken off the reward for each element that changes, in the value's unit.",
    },
}


def default(option: str) -> str:
    """An option's default as Python text, or nothing where it is unset."""
    return "" if (value := getattr(Scenario, option, None)) is None else repr(value).replace("'", '"')


def listing_options(env: Env) -> Env:
    """Add the options to the docstring of an env's class."""
    lines = [
        textwrap.fill(f"{name}{'=' * bool(default(name))}{default(name)}: {meaning}", 110, subsequent_indent="    ")
        for group in MEANINGS.values()
        for name, meaning in group.items()
    ]
    options = textwrap.indent("\n".join(lines), " " * 8)
    env.__doc__ = f"{(env.__doc__ or '').rstrip()}\n\n    Env options (an id may change the defaults):\n{options}\n"
    return env
