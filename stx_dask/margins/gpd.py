"""The generalised Pareto distribution: P(Y > y) = (1 + shape · y / scale)^(−1 / shape)."""

import numpy as np

from stx_dask.core.errors import InputError
from stx_dask.core.roots import root_between

_NO_MAXIMUM = (
    "its excesses have no maximum-likelihood GPD, as they are too few or too alike. Lower the "
    "threshold, exclude the station, or use margins of kind 'regional' or 'ranks'."
)


def survival(
    excess: np.ndarray, scale: np.ndarray | float, shape: np.ndarray | float
) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        hazard = np.log1p(np.maximum(shape * excess / scale, -1)) / shape
    return np.exp(-np.where(shape == 0, excess / scale, hazard))


def excess_at(probability: np.ndarray, scale: np.ndarray | float, shape: float) -> np.ndarray:
    """The excess that is passed with this probability."""
    with np.errstate(divide="ignore"):
        log = np.log(probability)
    return -scale * log if shape == 0 else scale * np.expm1(-shape * log) / shape


def fit_gpd(y: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
    """The maximum-likelihood (scale, shape) for the rising excesses `y` with these `counts`.

    It is found as a root of the profile score in shape / scale.
    """
    weights, largest = counts / counts.sum(), y[-1]
    y = y / largest

    def scale_at(ratio: float) -> float:
        return float(weights @ (np.log1p(ratio * y) / ratio if ratio else y))

    def score(ratio: float) -> float:
        x = ratio * y
        # (log(1 + x) − x / (1 + x)) / x², by its series where the difference would cancel.
        small = np.abs(x) < 1e-3
        safe = np.where(small, 1.0, x)
        series = 1 / 2 - x * (2 / 3 - x * (3 / 4 - x * (4 / 5 - x * 5 / 6)))
        bend = np.where(small, series, (np.log1p(safe) - safe / (1 + safe)) / safe**2)
        return float(weights @ (y * y * bend) / scale_at(ratio) - weights @ (y / (1 + x)))

    grid = np.expm1(np.linspace(-16, 24, 61))
    scores = np.array([score(ratio) for ratio in grid])
    maxima = []
    for k in np.flatnonzero((scores[:-1] > 0) & (scores[1:] <= 0)):
        ratio = root_between(score, grid[k], grid[k + 1])
        scale = scale_at(ratio)
        if ratio * scale > -1:
            maxima.append((-np.log(scale) - ratio * scale, scale * largest, ratio * scale))
    if not maxima:
        raise InputError(_NO_MAXIMUM)
    _, scale, shape = max(maxima)
    return float(scale), float(shape)
