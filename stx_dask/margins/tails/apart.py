"""Many stations' own generalised Pareto tails, each with its own shape, found side by side."""

import numpy as np

from stx_dask.margins.tails.ascent import Outlook, ascend
from stx_dask.margins.tails.likelihood import LOWEST_SHAPE, Rows, row_terms


def maximise_each(
    rows: Rows, counts: np.ndarray, start: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Newton's method from `start`, on (station, [log scale, shape]), for the `wanted` stations.

    Returns the ends, and which of them are maxima. No station's result depends on another's.
    """

    def look(point: np.ndarray) -> Outlook:
        sums = _sums(rows, counts, point)
        return Outlook(sums[:, 0], sums[:, 1:3], _newton_step(sums))

    point, converged = ascend(look, start, wanted)
    return point, converged & (point[:, 1] > LOWEST_SHAPE + 0.01)


def _sums(rows: Rows, counts: np.ndarray, point: np.ndarray) -> np.ndarray:
    """On (station, term): the log-likelihood and its derivatives, in the order of `Terms`."""
    terms = row_terms(rows, *point[rows.station].T)
    weighted = (counts * np.where(counts > 0, term, 0) for term in terms)
    sums = np.column_stack([np.bincount(rows.station, term, len(point)) for term in weighted])
    sums[point[:, 1] < LOWEST_SHAPE, 0] = -np.inf
    return sums


def _newton_step(sums: np.ndarray) -> np.ndarray:
    """Curvatures are made positive, so that the step rises."""
    _, a, x, aa, ax, xx = sums.T
    curvature = np.maximum(np.abs(aa), 1e-9)
    link = -ax / curvature
    in_shape = (x - link * a) / np.maximum(np.abs(ax * link - xx), 1e-9)
    return np.column_stack([a / curvature - link * in_shape, in_shape])
