"""Every kind of link offers the same members."""

import numpy as np
import pytest

import risgym
import solvers
from risgym.links.protocol import AnyLink
from risgym.system.link import as_system


@pytest.mark.parametrize("options", [{}, {"n_users": 2, "user_weights": [1, 2]}, {"n_users": 2, "ris": "star"}])
def test_every_link_keeps_the_protocol_and_is_the_same_link_as_a_system(options):
    link = risgym.draw_links(3, seed=0, n_antennas=2, n_elements=4, **options)
    assert all(hasattr(link, name) for name in vars(AnyLink) if not name.startswith("_"))
    theta = np.random.default_rng(0).uniform(-3, 3, (3, link.n_phases))
    assert link.gradient(theta).shape == (3, link.n_phases + len(link.blind_controls))
    np.testing.assert_allclose(as_system(link).spectral_efficiency(theta), link.spectral_efficiency(theta), rtol=1e-6)


def test_a_subclass_of_link_may_still_have_a_value_of_its_own():
    class Labelled(risgym.Link):
        value = "mine"

    link = risgym.draw_links(2, seed=0, n_antennas=2, n_elements=4)
    np.testing.assert_array_equal(solvers.solve(Labelled(link.h_d, link.H), "ao").se, solvers.solve(link, "ao").se)
