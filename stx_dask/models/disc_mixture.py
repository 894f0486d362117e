"""The overlap of a gamma disc with its shifted copy, as a sum of centred Gaussians.

In units of the area-weighted radius, the overlap depends on the distance r and the radius's shape
alone. Written as Σ c(shape) exp(−r² / 2w), its expectation over a normal velocity is closed-form.
"""

import functools

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.special import gammaln

from stx_dask.fields.offsets import Offsets

LARGEST_SHAPE = 100.0
_DEGREE = 27
_LOG_SHAPES = (np.log(2.0), np.log(LARGEST_SHAPE + 2.0))  # the range of log(shape + 2)


def _variances() -> np.ndarray:
    """Close together where a nearly fixed radius ends sharply, and down to the cusp at r = 0."""
    log_rates = [np.log(0.008)]
    while len(log_rates) < 76:
        x = log_rates[-1]
        near_edge = 0.13 + 0.1 * max(0.0, x - 2.5) + 0.12 * max(0.0, -0.5 - x)
        log_rates.append(x + min(near_edge, 0.55 + 0.04 * max(0.0, x - 6.0)))
    return 0.5 * np.exp(-np.array(log_rates))


VARIANCES = _variances()


def _overlap(r: np.ndarray, shape: float, disc: str) -> np.ndarray:
    """E lens(r / 2R) by quadrature, for the area-weighted R: gamma, of mean 1 and shape + 2."""
    a = shape + 2
    nodes, weights = _quadrature()
    low = np.maximum(r / 2, max(1e-9, 1 - 7 / np.sqrt(a)))[:, None]
    span = np.maximum(1 + 7 / np.sqrt(a) + 14 / a - low, 0)
    radius = low + span * nodes**2  # the square smooths the lens's edge
    x = np.minimum(r[:, None] / (2 * radius), 1)
    lens = 1 - x if disc == "linear" else 2 / np.pi * (np.arccos(x) - x * np.sqrt(1 - x * x))
    density = np.exp(a * np.log(a) - gammaln(a) + (a - 1) * np.log(radius) - a * radius)
    return (lens * density * span) @ (2 * nodes * weights)


@functools.cache
def _quadrature() -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = legendre.leggauss(56)
    return (nodes + 1) / 2, weights / 2


@functools.cache
def _expansion(disc: str) -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev series in the shape, with two derivatives, and the map from them to weights.

    The series is in an orthonormal basis. The weights themselves are huge at large shapes, and
    interpolating them would spread their rounding error to ordinary shapes.
    """
    r = np.concatenate(
        [[0], np.geomspace(1e-7, 0.3, 180), np.linspace(0.32, 4, 160), np.geomspace(4.1, 40, 50)]
    )
    u, singular, vt = np.linalg.svd(np.exp(-0.5 * r[:, None] ** 2 / VARIANCES), full_matrices=False)
    inverse = vt.T * (singular / (singular**2 + (1e-13 * singular[0]) ** 2))
    nodes = chebyshev.chebpts1(_DEGREE + 1)
    shapes = np.exp(np.interp(nodes, (-1, 1), _LOG_SHAPES)) - 2
    series = chebyshev.chebfit(nodes, [_overlap(r, k, disc) @ u for k in shapes], _DEGREE)
    derivatives = np.zeros((3, *series.shape))
    for order in range(3):
        derivatives[order, : _DEGREE + 1 - order] = chebyshev.chebder(series, order)
    return derivatives, inverse.T.copy()


@functools.lru_cache(maxsize=4)
def weights(shape: float, disc: str) -> np.ndarray:
    """The Gaussians' weights and their first and second derivative in the shape: (3, Gaussians)."""
    derivatives, to_weights = _expansion(disc)
    half_width = (_LOG_SHAPES[1] - _LOG_SHAPES[0]) / 2
    t = (np.log(shape + 2) - _LOG_SHAPES[0]) / half_width - 1
    result = (
        np.cos(np.arange(_DEGREE + 1) * np.arccos(complex(t))).real @ derivatives
    ) @ to_weights
    slope = 1 / (half_width * (shape + 2))
    result[2] = result[2] * slope**2 - result[1] * slope / (shape + 2)
    result[1] *= slope
    return result


def expected(
    offsets: Offsets, weights: np.ndarray, variances: np.ndarray, motion: tuple[float, ...]
) -> np.ndarray:
    """The sum's mean over the velocity, whose `motion` is its mean and its covariance."""
    lag = offsets.lag[:, None]
    x, y = offsets.east[:, None] - lag * motion[0], offsets.north[:, None] - lag * motion[1]
    xx, xy, yy = (lag**2 * moment for moment in motion[2:])
    determinant = variances * (variances + xx + yy) + (xx * yy - xy * xy)
    distance = ((yy + variances) * x * x - 2 * xy * x * y + (xx + variances) * y * y) / determinant
    return (np.exp(-distance / 2) * variances / np.sqrt(determinant)) @ weights
