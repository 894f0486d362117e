"""How fine a grid must be, for the mean of its cells to stand for the mean over an area."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stx_dask.models.families import Model
from stx_dask.simulation.lattice import Lattice, cover

TOLERANCE = 0.03  # of the variance, which moves a level by about half as much
_FEWEST_CELLS, _MOST_CELLS = 24, 600
_CHANCE = 0.001
_SPACINGS = np.outer(10.0 ** np.arange(-3, 4), [1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8]).round(6)


def choose_lattice(model: Model, values: Mapping[str, float], shape: Any) -> tuple[Lattice, float]:
    """The coarsest round grid over `shape` that halving hardly changes, and that change.

    The measure is the variance of the share of the area under heavy rain, by the pair law of
    `model` at `values`. So it follows the finest scale of any family.
    """
    widest = max(np.sqrt(shape.area / _FEWEST_CELLS), _SPACINGS.min())
    best = None
    for km in _SPACINGS[widest >= _SPACINGS][::-1].tolist():
        lattice = cover(shape, km)
        if best and len(lattice) > _MOST_CELLS:
            break
        coarse, fine = (
            _variance(model, values, cells) for cells in (lattice, cover(shape, km / 2))
        )
        best = lattice, abs(coarse / fine - 1)
        if best[1] < TOLERANCE:
            break
    assert best
    return best


def _variance(model: Model, values: Mapping[str, float], lattice: Lattice) -> float:
    weights = np.nan_to_num(lattice.spread(lattice.weights))
    shape = tuple(2 * side - 1 for side in weights.shape)
    pairs = np.fft.fftshift(np.fft.irfft2(np.abs(np.fft.rfft2(weights, shape)) ** 2, shape))
    rows, columns = np.nonzero(pairs > 1e-12)
    east, north = columns - weights.shape[1] + 1, rows - weights.shape[0] + 1
    joint = model.joint_exceedance(
        values, east * lattice.km, north * lattice.km, 0, _CHANCE, _CHANCE
    )
    return float(pairs[rows, columns] @ np.where((east == 0) & (north == 0), _CHANCE, joint))
