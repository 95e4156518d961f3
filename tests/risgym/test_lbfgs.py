import numpy as np
import pytest
from scipy.optimize import minimize, rosen, rosen_der

from risgym import lbfgs


def minimise(function, gradient, start, high=np.inf):
    search = lbfgs.new_search(len(start), 6)
    search.high[:] = high
    lbfgs.begin(search, start, 1.0)
    for evaluations in range(1, 500):
        search.gradient[:] = gradient(search.x)
        if lbfgs.advance(search, function(search.x), 1e-13):
            return search, evaluations
    raise AssertionError("it never stopped")


@pytest.mark.parametrize("high", [np.inf, 0.8])
def test_it_finds_what_scipy_finds_with_like_effort(high):
    start = np.full(10, -1.0)
    search, evaluations = minimise(rosen, rosen_der, start, high)
    peer = minimize(rosen, start, jac=rosen_der, method="L-BFGS-B", bounds=[(None, high)] * 10, tol=1e-13)
    assert search.best == pytest.approx(peer.x, abs=1e-4)
    assert lbfgs.lowest(search) == rosen(search.best)
    assert evaluations < 3 * peer.nfev


def test_it_backs_away_from_values_that_are_not_finite():
    search, _ = minimise(
        lambda x: x[0] - np.log(x[0]) / 10 if x[0] > 0 else np.nan, lambda x: 1 - 0.1 / x, np.full(1, 0.7)
    )
    assert search.best == pytest.approx([0.1], abs=1e-5)


def test_a_flat_start_ends_the_search_at_once():
    assert minimise(lambda x: 1.0, np.zeros_like, np.ones(3))[1] == 1
