"""Many stations' own generalised Pareto tails, each with its own shape, found side by side."""

import numpy as np

from stx_dask.margins.tails.likelihood import LOWEST_SHAPE, Rows, row_terms

_STEPS, _HALVINGS = 60, 25


def maximise_each(
    rows: Rows, counts: np.ndarray, start: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Newton's method from `start`, on (station, [log scale, shape]), for the `wanted` stations.

    Returns the ends, and which of them are maxima. No station's result depends on another's.
    """
    point = start.copy()
    sums = _sums(rows, counts, point)
    if (outside := ~np.isfinite(sums[:, 0])).any():
        point[outside, 1] = 0.05
        sums = _sums(rows, counts, point)
    searching, converged = wanted.copy(), np.zeros(len(point), bool)
    for _ in range(_STEPS):
        step = _newton_step(sums)
        converged |= searching & (np.sum(step * sums[:, 1:3], axis=1) < 1e-11)
        searching &= ~converged
        if not searching.any():
            break
        step /= np.maximum(1, np.abs(step * [1, 4]).max(axis=1))[:, None]
        waiting = searching.copy()
        for _ in range(_HALVINGS):
            trial = _sums(rows, counts, point + step * waiting[:, None])
            better = waiting & (trial[:, 0] >= sums[:, 0] - 1e-12 * np.abs(sums[:, 0]))
            point[better], sums[better] = (point + step)[better], trial[better]
            waiting, step = waiting & ~better, step / 2
            if not waiting.any():
                break
        searching &= ~waiting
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
