"""Special functions, from operations that have no branch and so run on whole vectors."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from stx_dask.formulas.graph import (
    ZERO,
    Formula,
    Operand,
    exp,
    log,
    outside,
    sqrt,
    where,
    with_slopes,
)

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
_MILLS_CENTRE, _MILLS_DEGREE = 5.0, 22


def maximum(x: Formula, y: Operand) -> Formula:
    return where(x < y, y, x)


def minimum(x: Formula, y: Operand) -> Formula:
    return where(x > y, y, x)


def absolute(x: Formula) -> Formula:
    x = -x if x.operation == "negate" else x  # so that the tails at x and −x are computed once
    return where(x < 0, -x, x)


def polynomial(x: Formula, coefficients: Sequence[Operand]) -> Formula:
    """From the constant up. Even and odd powers are summed apart, which halves the waiting."""
    halves = [ZERO, ZERO]
    for power in reversed(range(len(coefficients))):
        halves[power % 2] = halves[power % 2] * (x * x) + coefficients[power]
    return halves[0] + x * halves[1]


def over_sqrt(x: Formula) -> Formula:
    return with_slopes(1 / sqrt(x), [x], _over_sqrt_slope)


def _over_sqrt_slope(y: Formula, x: Formula) -> list[Formula]:
    return [-0.5 * (y * y * y)]


def log1p(x: Formula) -> Formula:
    rounded = 1 + x
    return with_slopes(log(rounded) + (x - (rounded - 1)) / rounded, [x], _log1p_slope)


def _log1p_slope(y: Formula, x: Formula) -> list[Formula]:
    return [1 / (1 + x)]


def expm1(x: Formula) -> Formula:
    series = x * polynomial(x, [1 / math.factorial(n) for n in range(1, 12)])
    return with_slopes(where(absolute(x) < 0.2, series, exp(x) - 1), [x], _expm1_slope)


def _expm1_slope(y: Formula, x: Formula) -> list[Formula]:
    return [exp(x)]


def log_of_sum(x: Formula, y: Formula) -> Formula:
    """log(exp(x) + exp(y))."""
    return maximum(x, y) + log(1 + exp(-absolute(x - y)))


def log_normal_density(x: Formula) -> Formula:
    return -0.5 * (x * x) - LOG_SQRT_2PI


@functools.cache
def _mills_coefficients() -> list[float]:
    from scipy.special import erfcx

    def scaled(t: Any) -> Any:
        x = _MILLS_CENTRE * (1 + t) / (1 - t)
        return math.sqrt(math.pi / 2) * erfcx(x / math.sqrt(2)) * (x + _MILLS_CENTRE)

    return list(chebyshev.cheb2poly(chebyshev.chebinterpolate(scaled, _MILLS_DEGREE)).tolist())


def mills_ratio(x: Formula) -> Formula:
    """The normal tail beyond |x|, over the density there, to about 1e-14."""
    over = 1 / (absolute(x) + _MILLS_CENTRE)
    return over * polynomial(1 - 2 * _MILLS_CENTRE * over, _mills_coefficients())


def _tail(x: Formula) -> Formula:
    return mills_ratio(x) * exp(log_normal_density(x))


def normal_cdf(x: Formula) -> Formula:
    return with_slopes(where(x < 0, _tail(x), 1 - _tail(x)), [x], _cdf_slope)


def _cdf_slope(y: Formula, x: Formula) -> list[Formula]:
    return [exp(log_normal_density(x))]


def log_normal_cdf(x: Formula) -> Formula:
    """Accurate in both tails."""
    tail, left = _tail(x), x < 0
    rounded = 1 - tail
    rest = where(left, log_normal_density(x), (1 - rounded) - tail)
    return with_slopes(log(where(left, mills_ratio(x), rounded)) + rest, [x], _log_cdf_slope)


def _log_cdf_slope(y: Formula, x: Formula) -> list[Formula]:
    left = x < 0
    hazard = where(left, 1, exp(log_normal_density(x))) / where(left, mills_ratio(x), 1 - _tail(x))
    return [with_slopes(hazard, [x], _hazard_slope)]


def _hazard_slope(hazard: Formula, x: Formula) -> list[Formula]:
    return [-(hazard * (hazard + x))]


def normal_score(e: Formula) -> Formula:
    """The normal value that is passed with chance exp(−e). Only NumPy can compute it."""
    return with_slopes(outside(score_of, e), [e], _score_slope)


def score_of(e: np.ndarray) -> np.ndarray:
    """The standard normal value that is passed with the chance exp(−`e`)."""
    from scipy.special import ndtri_exp

    return np.asarray(-ndtri_exp(-np.maximum(e, 1e-300)))


def _score_slope(x: Formula, e: Formula) -> list[Formula]:
    return [exp(-e - log_normal_density(x))]
