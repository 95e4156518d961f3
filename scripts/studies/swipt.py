"""The receivers of the `swipt` study. User k decodes the share `variables[k]` of its power, and harvests the rest."""

from risgym import Outcome
from risgym.tensors import Tensor

NOISE_MICROWATTS = 1e-3  # -60 dBm, as in the study file; it arises in the decoder, after the split
EFFICIENCY = 0.5


def received(outcome: Outcome) -> Tensor:
    """(B, K, K) the power of stream j at user k, over the noise."""
    amplitudes = outcome.channels[:, 0, :, 0].conj() @ outcome.precoder[:, 0]
    return (amplitudes * amplitudes.conj()).real / outcome.noise[:, None, None]


def split_rate(outcome: Outcome) -> Tensor:
    """The sum rate in bit/s/Hz."""
    decoded = outcome.variables[:, :, None] * received(outcome)
    signal = decoded.diagonal(0, 1, 2)
    interference = decoded.sum(2) - signal
    return (1 + signal / (1 + interference)).log2().sum(1)


def harvested(outcome: Outcome) -> Tensor:
    """(B, K) each user's harvested power in microwatts."""
    return EFFICIENCY * NOISE_MICROWATTS * (1 - outcome.variables) * received(outcome).sum(2)
