"""Small random systems of every kind, on which the general link's optimiser and precoder are checked.

Ten utilities and ten surfaces are crossed, so the indices 0 to 99 hold each pair once. All else is drawn.
The indices 100 to 139 cross the surfaces with four constrained problems, whose bounds are known to be within reach.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import risgym
from risgym import Outcome, System
from risgym.envs.advice import OptionWarning
from risgym.system.link import as_system
from risgym.tensors import Tensor, torch

COUNT = 100
CONSTRAINED = range(COUNT, COUNT + 40)
PROBLEMS = ("least power", "least rates", "radar", "harvesting")
UTILITIES = (
    "sum-rate",
    "min-rate",
    "fair",
    "energy-efficiency",
    "secrecy",
    "weighted sum-rate",
    "rate floors",
    "rate above a threshold",
    "users above a threshold",
    "sensing",
)
SURFACES: dict[str, Any] = {
    "passive": "passive",
    "passive, blocked": "passive",
    "passive, discrete": "passive",
    "star": "star",
    "tied star": {"type": "star", "tied": True},
    "switching star": {"type": "star", "switching": True},
    "active": "active",
    "coupled": "coupled",
    "connected": "connected",
    "own": lambda x: 0.8 * x + 0.2 * x.roll(1, -1),
}
_NOISE_DBM = -30.0  # so that the range of SNRs holds transmit powers far below and far above the fixed watts


def random_system(seed: int, index: int) -> System:
    """System number `index` of `seed`, with a batch of one channel."""
    return described_system(seed, index)[0]


def described_system(seed: int, index: int) -> tuple[System, str]:
    """`random_system`, and a line that says what it is."""
    rng = np.random.default_rng([seed, index])
    if index in CONSTRAINED:
        return _constrained_system(rng, index - COUNT)
    utility = UTILITIES[index % len(UTILITIES)]
    surface = list(SURFACES)[index // len(UTILITIES) % len(SURFACES)]
    options = _draw_options(rng, utility, surface)
    description = f"{utility}; {surface}; " + ", ".join(f"{key}={value}" for key, value in options.items())

    options |= {"ris": SURFACES[surface], "seed": int(rng.integers(2**31))}
    with warnings.catch_warnings(action="ignore", category=OptionWarning):  # odd choices are the point
        if utility in _OWN_UTILITIES:
            options["utility"] = _OWN_UTILITIES[utility](_level(options, utility, rng))
        elif utility != "weighted sum-rate":
            options["utility"] = options.pop("table", {}) | {"type": utility}
        links = risgym.draw_links(1, **options)
    return as_system(links), description


def _constrained_system(rng: np.random.Generator, number: int) -> tuple[System, str]:
    problem = PROBLEMS[number % len(PROBLEMS)]
    surface = list(SURFACES)[number // len(PROBLEMS)]
    options = _draw_options(rng, "sensing" if problem == "radar" else problem, surface)
    description = f"{problem}; {surface}; " + ", ".join(f"{key}={value}" for key, value in options.items())

    options |= {"ris": SURFACES[surface], "seed": int(rng.integers(2**31))}
    with warnings.catch_warnings(action="ignore", category=OptionWarning):
        watched = as_system(risgym.draw_links(1, **options, constraints=[{"of": _received, "name": "received"}]))
        theta = rng.uniform(-np.pi, np.pi, (16, watched.n_phases))
        rates = watched.rates(theta, "rzf")
        received = watched.assess(theta, "rzf").metrics["received"].reshape(rates.shape)
        share = rng.uniform(0.6, 1.0)  # of what the best of those settings gives, so that the bound can be met
        if problem == "radar":
            options["utility"] = {"type": "sum-rate", "listeners": 1}
            bound = {"of": lambda outcome: _received(outcome)[:, -1], "at_least": share * received[:, -1].max()}
        elif problem == "harvesting":
            options["utility"] = {"type": _split_rate, "variables": 1}
            bound = {"of": _harvested, "at_least": share * received.sum(axis=1).max()}
        else:
            options["utility"] = "power" if problem == "least power" else "sum-rate"
            bound = {"of": "rates", "at_least": (share * rates[rates.min(axis=1).argmax()]).tolist()}
        return as_system(risgym.draw_links(1, **options, constraints=[bound])), description


def _received(outcome: Outcome) -> Tensor:
    """(B, K) the power of all streams at each user, over the noise."""
    amplitudes = outcome.channels.conj() @ outcome.precoder[:, :, None]
    return amplitudes.abs().square().sum((3, 4)).mean(1) / outcome.noise[:, None]


def _split_rate(outcome: Outcome) -> Tensor:
    """The users decode for the share `variables` of the time, and harvest for the rest."""
    return outcome.variables[:, 0] * outcome.rates.sum(-1)


def _harvested(outcome: Outcome) -> Tensor:
    return (1 - outcome.variables[:, 0]) * _received(outcome).sum(-1)


def _draw_options(rng: np.random.Generator, utility: str, surface: str) -> dict[str, Any]:
    """The env options besides `utility` and `ris`."""
    antennas = int(rng.integers(1, 5))
    fewest_users = 2 if utility in ("secrecy", "sensing", "weighted sum-rate") or "star" in surface else 1
    users = int(rng.integers(fewest_users, 2 * antennas + 1))
    options: dict[str, Any] = {
        "n_antennas": antennas,
        "n_users": users,
        "user_antennas": int(rng.choice([1, 2, 3], p=[0.7, 0.2, 0.1])) if users <= 4 else 1,
        "subcarriers": int(rng.integers(2, 5)) if rng.random() < 0.35 else 1,
        "n_elements": int(rng.choice([8, 12, 16])),
        "snr_db": int(rng.integers(-40, 81)),
        "rician_factor": int(rng.choice([0, 1, 10])),
        "element": str(rng.choice(["ideal", "practical", "circuit"])),
    }
    distortion = float(rng.choice([0, 0.0025, 0.02], p=[0.5, 0.35, 0.15]))
    options |= {"rho_b": distortion, "rho_u": distortion}
    if surface == "passive, discrete" or rng.random() < 0.1:
        options |= {"bits": int(rng.integers(1, 3)), "element": str(rng.choice(["ideal", "practical"]))}
    if surface == "passive, blocked":
        options["direct_link"] = False
    if utility == "energy-efficiency":
        options["noise_power_dbm"] = _NOISE_DBM
    if utility == "weighted sum-rate":
        options["user_weights"] = rng.uniform(0.2, 2, users).round(2).tolist()
    if utility == "secrecy" and users > 2 and rng.random() < 0.5:
        options["table"] = {"listeners": 2}
    return options


def _level(options: dict[str, Any], utility: str, rng: np.random.Generator) -> float:
    """A threshold that matters on this channel, found without any optimiser.

    It is a share of what a user receives, at the best of some random settings, if it is served alone by one beam.
    """
    system = as_system(risgym.draw_links(1, **options))
    theta = rng.uniform(-np.pi, np.pi, (16, system.n_phases))
    gains = np.square(np.abs(system.channel(theta, "rzf"))).sum(axis=(3, 4)).mean(axis=1)  # (settings, users)
    snr = gains.max(axis=0) / system.sigma2
    if utility == "sensing":
        return float(10 * np.log10(snr[-1]) + rng.uniform(-6, 2))
    sinr = np.median(snr / (1 + snr * system.rho_u + snr * system.rho_b))
    share = min(1, system.n_antennas / system.n_users) if utility == "rate floors" else 1
    return float(np.log2(1 + sinr) * share * rng.uniform(0.55, 1.0))


def _rate_floors(floor: float) -> Callable[[Outcome], Tensor]:
    """A kink: the sum rate, with a penalty for each user below the floor in bit/s/Hz."""
    return lambda outcome: outcome.rates.sum(-1) - 5 * (floor - outcome.rates).clip(min=0).sum(-1)


def _rate_above(threshold: float) -> Callable[[Outcome], Tensor]:
    """A plateau that is exactly flat: only the rate above the threshold counts."""
    return lambda outcome: (outcome.rates - threshold).clip(min=0).sum(-1)


def _users_above(threshold: float) -> Callable[[Outcome], Tensor]:
    """Plateaus on both sides: a soft count of the users whose rate is above the threshold."""
    return lambda outcome: torch.sigmoid(12 * (outcome.rates / threshold - 1)).sum(-1)


def _sensing(floor_db: float) -> Callable[[Outcome], Tensor]:
    """The last user is a radar target, which must be lit with an SNR of `floor_db`. Each missing dB costs a tenth."""

    def value(outcome: Outcome) -> Tensor:
        received = outcome.channels[:, :, -1].conj() @ outcome.precoder
        snr = received.abs().square().sum((2, 3)).mean(1) / outcome.noise
        missing_db = (floor_db - 10 * (snr + 1e-30).log10()).clip(min=0)
        return outcome.rates[:, :-1].sum(-1) - 0.1 * np.log2(1 + 10 ** (floor_db / 10)) * missing_db

    return value


_OWN_UTILITIES = {
    "rate floors": _rate_floors,
    "rate above a threshold": _rate_above,
    "users above a threshold": _users_above,
    "sensing": _sensing,
}
