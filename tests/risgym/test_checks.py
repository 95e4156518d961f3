import numpy as np
import pytest

from risgym import checks


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("make", [np.float16, np.float32, np.longdouble, np.int8, np.uint64, np.array])
def test_a_numpy_scalar_is_an_ordinary_number(make):
    value = checks.number("x", make(3), -1e300, 1e300)
    assert (value, type(value)) == (3, float)


def test_numpy_values_keep_their_kind():
    assert checks.integer("x", np.array(3)) == 3
    assert checks.flag("x", np.array(True)) is True
    for check, value in ((checks.number, np.True_), (checks.integer, np.float32(3)), (checks.number, np.ones(2))):
        with pytest.raises(ValueError, match="x must be"):
            check("x", value)
