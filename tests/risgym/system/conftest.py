import numpy as np
import pytest

import risgym


@pytest.fixture
def system():
    """Makes a batch of Rayleigh channels, by default with ideal hardware at 0 dB."""

    def made(S=1, K=1, R=1, M=2, N=4, batch=3, seed=0, direct=1.0, **options):
        rng = np.random.default_rng(seed)
        h_d, G, h_r = (rng.normal(size=(batch, S, *shape, 2)) @ [1, 1j] / 2 for shape in ((K, R, M), (M, N), (K, R, N)))
        return risgym.System(
            direct * h_d, G, h_r, **{"snr_db": 0, "rho_b": 0, "rho_u": 0, "element": "ideal"} | options
        )

    return made
