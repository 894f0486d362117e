"""Cuts cells into pieces, which keeps temporary arrays small and indices within 32 bits."""

from typing import NamedTuple

import numpy as np

from stx_dask.fields.offsets import Offsets
from stx_dask.likelihood.exceedances import pack_bits
from stx_dask.likelihood.layout import Layout
from stx_dask.likelihood.terms import LANES, Exceedances, Terms

_PIECE_CELLS, _PIECE_ENTRIES = 6_000, 16_000_000
_SAME_KM = 1e-9


class Piece(NamedTuple):
    """Cells of equal offset, as on a grid, share the model's values."""

    terms: Terms
    places: np.ndarray  # by cell: where it stood before the cells were sorted
    offsets: Offsets  # the distinct ones
    offset_of: np.ndarray  # by cell


class Uses(NamedTuple):
    """So many `pairs` of a `block` hold an exceedance at a `level`."""

    level: np.ndarray
    block: np.ndarray
    pairs: np.ndarray


def build_pieces(e: Exceedances, layout: Layout, cells: np.ndarray) -> tuple[list[Piece], Uses]:
    entries = np.diff(e.start)[cells[:, :2]].sum()
    count = min(len(cells), 1 + max(len(cells) // _PIECE_CELLS, entries // _PIECE_ENTRIES))
    season = np.repeat(np.arange(len(layout.season_edges) - 1), np.diff(layout.season_edges))
    same_season = np.stack(
        [
            pack_bits(np.append(season[: len(season) - h] == season[h:], np.zeros(h, bool)))
            for h in layout.lags
        ]
    )
    offsets = layout.offsets(cells)
    keys = np.array([offsets.east / _SAME_KM, offsets.north / _SAME_KM, offsets.lag]).round()
    order = np.lexsort(keys)
    if np.diff(keys[:, order]).any(axis=0).sum() > len(cells) / 2:
        order = np.arange(len(cells))  # little is shared, and a station's cells are faster together
    pieces, uses = [], np.zeros((1 + len(layout.lags), len(e.steps)), np.int32)
    for places in np.array_split(order, count):
        is_new = np.append(True, np.diff(keys[:, places]).any(axis=0))
        terms = _build_terms(e, layout, cells[places], same_season, uses)
        distinct = layout.offsets(cells[places[is_new]])
        pieces.append(Piece(terms, places, distinct, np.cumsum(is_new) - 1))
    return pieces, _by_block(e, layout, uses)


def _by_block(e: Exceedances, layout: Layout, uses: np.ndarray) -> Uses:
    """A pair belongs to the block of its first value, which is nearly always that of both."""
    level = e.ranks + np.repeat(e.level_start[:-1], np.diff(e.start))
    lags = np.array([0, *layout.lags])[:, None]
    block = np.searchsorted(layout.blocks.edges, e.steps - lags, "right") - 1
    own = block == block[0]
    pairs = np.vstack([(uses * own).sum(axis=0), (uses * ~own)[1:]])
    row, exceedance = np.nonzero(pairs)
    columns = level[exceedance], block[row, exceedance], pairs[row, exceedance]
    return Uses(*(column.astype(np.int32) for column in columns))


def _build_terms(
    e: Exceedances, layout: Layout, cells: np.ndarray, same_season: np.ndarray, uses: np.ndarray
) -> Terms:
    from stx_dask.likelihood.table_kernel import fill_terms

    counts = np.diff(e.start)[cells[:, :2]]
    most_joint = int(counts.min(axis=1).sum()) + LANES * len(cells)
    singles = np.diff(e.level_start)[cells[:, :2]].sum(axis=1)
    # Entries are most of a table, and a cell seldom has more terms than 16 bits can tell apart.
    narrow = (singles + counts.min(axis=1)).max() <= 2**16
    blocks = len(layout.blocks.labels)
    terms = Terms(
        np.ascontiguousarray(cells, dtype=np.int32),
        e.level_start,
        runs=np.empty((len(cells), 5), np.int64),
        weights=np.zeros(singles.sum() + most_joint, np.float32),
        joint=np.empty((2, most_joint), np.int32),
        censored=np.empty((len(cells), blocks + 1), np.int32),
        entry_edges=np.empty((len(cells), blocks + 1), np.int32),
        entries=np.empty(counts.sum(), np.uint16 if narrow else np.uint32),
        pairs=np.zeros(blocks, np.int64),
        census=np.empty((len(cells), 4), np.int32),
    )
    lag_place = np.searchsorted(layout.lags, cells[:, 2])
    weights, joint, entries = fill_terms(
        terms, e, same_season, lag_place, layout.blocks.edges, uses
    )
    # In place, as a copy would page in as much memory again. The kernel keeps no view of them.
    terms.weights.resize(weights, refcheck=False)
    terms.entries.resize(entries, refcheck=False)
    return terms._replace(joint=terms.joint[:, :joint].copy())
