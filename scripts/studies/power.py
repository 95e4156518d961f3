"""What the `power` study plots."""

from risgym import Outcome
from risgym.tensors import Tensor

NOISE_DBM = -80  # as in the study file


def transmit_dbm(outcome: Outcome) -> Tensor:
    """The power that the base station sends."""
    share_of_limit = outcome.precoder.abs().square().sum((2, 3)).mean(1)
    return NOISE_DBM + 10 * (share_of_limit / outcome.noise).log10()
