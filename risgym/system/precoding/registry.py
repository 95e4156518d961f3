"""The ways of precoding on a general link, by their names in `risgym.links.precoders.PRECODERS`."""

from risgym.system.precoding.searched import SearchedPrecoding
from risgym.system.precoding.zero_forcing import ZeroForcing

PRECODINGS = {kind.method: kind for kind in (SearchedPrecoding, ZeroForcing)}
