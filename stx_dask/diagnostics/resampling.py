"""The blocks that the checks leave out in turn, and the errors that follow."""

from itertools import pairwise

import numpy as np

from stx_dask.data.record import Record
from stx_dask.data.seasons import Blocks

FEWEST_BLOCKS = 3
_ENOUGH_BLOCKS = 8


def choose_blocks(record: Record, kind: str | int | None = None) -> tuple[Blocks, str]:
    """The blocks and their name. Unless told: seasons, or shorter blocks where those are few."""
    twentieth = max(1, len(record.time) // 20)
    for choice in ("seasons", "months", twentieth) if kind is None else (kind,):
        blocks = record.blocks(choice)
        if len(blocks.labels) >= _ENOUGH_BLOCKS:
            break
    if choice == "seasons" and not record.season:
        return blocks, "years"
    return blocks, choice if isinstance(choice, str) else f"blocks of {choice} steps"


def by_block(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Sums over the last axis, with the blocks first."""
    if values.dtype == bool and values.ndim == 1:  # counting needs no copy as floats
        return np.array([np.count_nonzero(values[a:b]) for a, b in pairwise(edges)], dtype=float)
    return np.moveaxis(np.add.reduceat(values, edges[:-1], axis=-1, dtype=float), -1, 0)


def jackknife_error(shifts: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The standard error for unequal blocks, and the half-width of a 95% interval.

    `shifts[j]` is the estimate without block j less the full one. A block of size 0 is no block.
    """
    held = sizes > 0
    count = held.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        share = sizes / sizes.sum(axis=0)
        excess = np.where(held, 1 / share - 1, 1.0)
        pseudo = np.where(held, -excess * shifts, 0.0)
        spread = pseudo - (share * pseudo).sum(axis=0)
        variance = (held * spread**2 / excess).sum(axis=0) / count
    se = np.where(count >= FEWEST_BLOCKS, np.sqrt(variance), np.nan)
    return se, student_factor(count) * se


def student_factor(blocks: np.ndarray | int) -> np.ndarray:
    """What a standard error from this many blocks is multiplied by in a 95% interval."""
    from scipy.special import stdtrit

    return stdtrit(np.arange(np.max(blocks) + 1) - 1.0, 0.975)[blocks]
