"""The arrays of one piece of the pair table, as the kernels read them."""

from typing import NamedTuple

import numpy as np


class Terms(NamedTuple):
    """The exact reduction of some cells' pairs to weighted terms.

    A cell has three runs of terms: only the first station exceeds (one term for each of that
    station's levels), only the second does, and both do. `entries` names the term of every such
    pair, block by block, so that any weighting of the blocks can be made from the one table.
    """

    cells: np.ndarray  # (cell, 3): first station, second station, lag
    level_start: np.ndarray
    levels: np.ndarray
    limit: np.ndarray
    runs: np.ndarray  # (cell, 5): the four edges of the runs in `weights`, and the start in `joint`
    weights: np.ndarray
    joint: np.ndarray  # (2, terms): both values of 1/z
    censored: np.ndarray  # (cell, block + 1): pairs with no exceedance; last, their total
    entry_edges: np.ndarray  # (cell, block + 1)
    entries: np.ndarray
    constant: np.ndarray  # by block: the part of the log-likelihood that no parameter changes
    pairs: np.ndarray  # by block
    census: np.ndarray  # (cell, 4): pairs, and those where the first, the second and both exceed
    nodes: np.ndarray  # (station, node): see `compression.py`
    node_weights: np.ndarray  # (cell, side, node)


class Weighting(NamedTuple):
    """Every block counts `base` times, and `blocks[k]` another `extra[k]` times."""

    base: float
    blocks: np.ndarray
    extra: np.ndarray

    @classmethod
    def of(cls, weights: np.ndarray | int | None) -> "Weighting":
        if weights is None:
            return cls(1.0, np.empty(0, np.int64), np.empty(0))
        if isinstance(weights, int):
            return cls(0.0, np.array([weights]), np.ones(1))
        base = 1.0 if np.count_nonzero(weights == 1) >= np.count_nonzero(weights == 0) else 0.0
        blocks = np.flatnonzero(weights != base)
        return cls(base, blocks, weights[blocks] - base)

    def total(self, by_block: np.ndarray) -> float:
        return float((self.base and by_block.sum()) + self.extra @ by_block[self.blocks])
