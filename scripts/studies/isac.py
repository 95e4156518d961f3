"""The radar constraint of the `isac` study."""

from risgym import Outcome
from risgym.tensors import Tensor


def radar_db(outcome: Outcome) -> Tensor:
    """The power of all beams at the target, which is the last user, over the noise. The echo is proportional to it."""
    received = outcome.channels[:, 0, -1].conj() @ outcome.precoder[:, 0]
    power = (received * received.conj()).real.sum((1, 2))
    return 10 * (power / outcome.noise).log10()
