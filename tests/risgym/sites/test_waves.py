"""The channels of arrays, against closed forms and exact distances."""

import numpy as np
import pytest

import risgym

WAVELENGTH = 299_792_458 / 3.5e9


def elements(centre, facing_deg, shape, spacings):
    """Positions in metres, row by row from the bottom left as seen from in front."""
    row, column = (np.indices(shape).reshape(2, -1).T - (np.array(shape) - 1) / 2).T * np.vstack(spacings) * WAVELENGTH
    right = np.cross([0, 0, 1], [np.cos(np.radians(facing_deg)), np.sin(np.radians(facing_deg)), 0])
    return centre + np.outer(column, right) + np.outer(row, [0, 0, 1])


def friis(first, second):
    distance = np.linalg.norm(first[:, None] - second, axis=-1)
    return WAVELENGTH / (4 * np.pi * distance) * np.exp(-2j * np.pi * distance / WAVELENGTH)


def cosine(point, site):
    way = np.subtract(point, site.ris)
    return way[:2] @ [np.cos(np.radians(255)), np.sin(np.radians(255))] / np.linalg.norm(way)


@pytest.mark.parametrize("spacings", [(0.5, 0.5), (0.25, 0.4)])
def test_a_free_space_link_has_the_closed_form_path_loss(field, spacings):
    """A surface of area A, set to its best, passes on (A / (4 pi d1 d2))^2 cos cos of the power."""
    site = risgym.Site(**field([[12, 20, 1.5]], echo=False))
    channels, (user,) = site.channels(surface=(16, 8), bs_array=(1, 1), element_spacing=spacings), site.places
    d0, d1, d2 = np.linalg.norm([user - site.bs, np.subtract(site.ris, site.bs), user - site.ris], axis=1)
    area = 128 * spacings[0] * spacings[1] * WAVELENGTH**2
    plate = (area / (4 * np.pi * d1 * d2)) ** 2 * cosine(site.bs, site) * cosine(user, site)
    assert np.abs(channels.H).sum() ** 2 / plate == pytest.approx(1, abs=1e-9)
    assert -20 * np.log10(abs(channels.h_d.item())) == pytest.approx(20 * np.log10(d0 * 3.5e9) - 147.552, abs=1e-3)


def test_phases_are_those_of_the_exact_distances_between_elements(field):
    far = {"bs": (-4e4, 3e4, 9e3), "ris": (0, 6e4, 6e3)}  # so that the wave fronts are flat
    site = risgym.Site(**field([[1e4, 2e4, 1], [-3e4, 1e3, 2e4]], echo=False, **far))
    channels = site.channels(surface=(3, 5), bs_array=(2, 3), element_spacing=(0.3, 0.45))
    antennas, cells = elements(site.bs, 10, (2, 3), (0.5, 0.5)), elements(site.ris, 255, (3, 5), (0.3, 0.45))
    assert channels.h_d == pytest.approx(friis(site.places, antennas), rel=1e-3, abs=0)
    for H, user in zip(channels.H, site.places, strict=True):
        gain = 4 * np.pi * 0.3 * 0.45 * np.sqrt(cosine(site.bs, site) * cosine(user, site))
        assert pytest.approx(gain * friis(antennas, cells) * friis(user[None], cells), rel=1e-3, abs=0) == H


def test_the_surface_sends_nothing_backwards(field):
    channels = risgym.Site(**field([[0, 10, 1], [0, 90, 1]])).channels(surface=(2, 2), bs_array=(1, 2))
    assert channels.H.any(axis=(1, 2)).tolist() == [True, False]


def test_arrays_are_numbered_as_in_a_geometry_with_angles(field):
    site, sizes = risgym.Site(**field([[12, 20, 1.5]], echo=False)), {"surface": (2, 3), "bs_array": (2, 2)}
    geometry = {key: getattr(site, key) for key in ("bs", "ris", "bs_facing_deg", "ris_facing_deg")}
    geometry |= {"user": [12, 20, 1.5], "angles": True}
    drawn = risgym.draw_links(1, seed=0, geometry=geometry, snr_db=100, rician_factor=1e12, **sizes)
    traced = site.channels(**sizes)
    for ratio in (drawn.H / traced.H, drawn.h_d / traced.h_d):
        assert ratio == pytest.approx(np.full(ratio.shape, ratio.flat[0]), rel=1e-4)
