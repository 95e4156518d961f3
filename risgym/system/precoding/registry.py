"""The ways of precoding on a general link, by their names in `risgym.links.precoders.PRECODERS`."""

from risgym import checks
from risgym.system.chain import Chain
from risgym.system.precoding.base import Precoding
from risgym.system.precoding.constrained import ConstrainedPrecoding
from risgym.system.precoding.searched import SearchedPrecoding
from risgym.system.precoding.zero_forcing import ZeroForcing

PRECODINGS = {"wmmse": SearchedPrecoding, "rzf": ZeroForcing}


def make_precoding(chain: Chain, method: str, option: str = "precoder") -> Precoding:
    """The `method` on this chain. `option` names it in an error."""
    plain = PRECODINGS[checks.choice(option, method, PRECODINGS)](chain)
    return ConstrainedPrecoding(plain) if chain.n_slacks or chain.utility.variables else plain
