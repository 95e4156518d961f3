import numpy as np
import pytest

import risgym

C = 299_792_458.0


def rays(sender, receivers, carrier_hz):
    """Friis's line of sight, and its echo from a mirror at z = 0, as the parts of `Paths`."""
    ways = np.asarray(receivers, float)[..., None, :] - np.array([sender, np.multiply(sender, [1, 1, -1])])
    length = np.linalg.norm(ways, axis=-1)
    unit, wavelength = ways / length[..., None], C / carrier_hz
    gain = [1, -0.5] * (wavelength / (4 * np.pi * length) * np.exp(-2j * np.pi * length / wavelength))
    return gain, length / C, unit * [[1, 1, 1], [1, 1, -1]], -unit


@pytest.fixture(scope="session")
def field():
    """The arguments of a `Site` on open ground, with `echo` or without."""

    def arguments(places=None, echo=True, bs=(-40, 30, 9), ris=(0, 60, 6), carrier_hz=3.5e9, **changes):
        if places is None:
            places = np.stack(np.meshgrid(np.arange(-17, 18, 2.0), np.arange(1, 36, 2.0), 1.5), axis=-1).reshape(-1, 3)

        def hop(sender, receivers):
            gain, *rest = rays(sender, receivers, carrier_hz)
            return risgym.Paths(gain * [1, echo], *rest)

        hops = {"bs_ris": hop(bs, ris), "direct": hop(bs, places), "ris_user": hop(ris, places)}
        ends = {"bs": bs, "ris": ris, "bs_facing_deg": 10, "ris_facing_deg": 255}
        return {"carrier_hz": carrier_hz, "places": places} | hops | ends | changes

    return arguments


@pytest.fixture(scope="session")
def site(field):
    return risgym.Site(**field())
