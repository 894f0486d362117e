import math

import pytest
from scipy.optimize import brentq

from stx_dask.core.roots import root_between


@pytest.mark.parametrize(
    ("function", "a", "b"),
    [
        (lambda x: x * x - 2, 0, 100),
        (lambda x: 1e-9 - math.exp(x), -30, 0),
        (lambda x: math.atan(1e6 * (x - 0.3)), 1, -1),
        (lambda x: x**3 + 1e-3 * x, -1, 2),
        (lambda x: x - 1, 1, 2),
        (lambda x: x - 2, 1, 2),
    ],
)
def test_roots_are_scipys(function, a, b):
    expected = brentq(function, a, b, xtol=1e-15, rtol=1e-14, maxiter=500)
    assert root_between(function, a, b) == pytest.approx(expected, rel=1e-13, abs=1e-14)
