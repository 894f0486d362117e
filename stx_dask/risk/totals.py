"""Each simulated season's largest running totals: of a mean over places, and at single points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from scipy import sparse

from stx_dask.simulation.amounts import NODES, NODES_A_UNIT, Table
from stx_dask.simulation.source import Source

Arrays = dict[str, np.ndarray]

_ORDINARY, _RARE = 5 * NODES_A_UNIT, 9 * NODES_A_UNIT


def largest_totals(series: np.ndarray, durations: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """Of `series` on (season, step): the totals and their first steps, on (season, duration)."""
    sums = np.zeros((len(series), series.shape[1] + 1))
    np.cumsum(series, axis=1, out=sums[:, 1:])
    starts = np.column_stack([(sums[:, d:] - sums[:, :-d]).argmax(axis=1) for d in durations])
    rows = np.arange(len(series))[:, None]
    return sums[rows, starts + np.array(durations)] - sums[rows, starts], starts


@dataclass(frozen=True, eq=False)
class MeanTotals:
    """The plan for the mean of the `source`'s points, with these `weights`."""

    source: Source
    table: Table
    weights: np.ndarray
    durations: tuple[int, ...]

    def part(self, index: int) -> Arrays:
        """`totals` and `starts` on (season, duration), and the make-up of those windows."""
        totals, starts, windows = [], [], []
        for values in self.source.part(index, self.table.dry):
            found = largest_totals(self.table.mean(values, self.weights), self.durations)
            totals.append(found[0])
            starts.append(found[1])
            windows.append(
                make_up(values, self.weights, found[1][..., None], self.durations, self.table)
            )
        return {"totals": np.concatenate(totals), "starts": np.concatenate(starts)} | _stored(
            sparse.vstack(windows, format="csr")
        )


@dataclass(frozen=True, eq=False)
class Replay:
    """The plan that draws some seasons again, and keeps `steps` of each from its `firsts`."""

    source: Source
    dry: float
    firsts: Mapping[int, int]
    steps: int

    @property
    def parts(self) -> list[int]:
        return sorted({season // self.source.seasons_a_part for season in self.firsts})

    def part(self, index: int) -> Arrays:
        """Values on (step, point), under each season's number."""
        count, size = self.source.seasons_a_part, self.source.seasons_a_batch
        numbers = range(index * count, (index + 1) * count)
        batches = {k // size for k, season in enumerate(numbers) if season in self.firsts}
        drawn = (season for k, season in enumerate(numbers) if k // size in batches)
        values = chain.from_iterable(self.source.part(index, self.dry, batches))
        return {
            str(season): series[self.firsts[season] :][: self.steps].copy()
            for season, series in zip(drawn, values, strict=True)
            if season in self.firsts
        }


@dataclass(frozen=True, eq=False)
class PointTotals:
    """The plan for all single points at once, which differ only in their margins.

    One point is simulated, and a season is reduced to its best window under each of the `table`'s
    few margins. Any place's largest total is then that of one of these windows, or very nearly.
    """

    source: Source
    table: Table
    durations: tuple[int, ...]

    def part(self, index: int) -> Arrays:
        """The make-up of the windows."""
        values, one = np.concatenate(list(self.source.part(index, self.table.dry))), np.ones(1)
        each = (self.table.at([k]).mean(values, one) for k in range(self.table.amounts.shape[1]))
        starts = np.stack([largest_totals(series, self.durations)[1] for series in each], axis=-1)
        return _stored(make_up(values, one, starts, self.durations, self.table))


def make_up(
    values: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    durations: Sequence[int],
    table: Table,
) -> sparse.csr_array:
    """The weight of each (phase, node) of a `table` in each window: its total by any margins.

    `values` are on (season, step, point), and the windows' `starts` on (season, duration, choice).
    """
    season, duration, _ = np.indices(starts.shape).reshape(3, -1)
    lengths, width = np.array(durations)[duration], len(table.amounts) * len(NODES)
    window = np.repeat(np.arange(starts.size), lengths)
    steps = np.arange(len(window)) + (starts.ravel() + lengths - np.cumsum(lengths))[window]
    held = values[season[window], steps]
    row, point = np.nonzero(held > table.dry)
    position = np.clip(held[row, point] * NODES_A_UNIT, 0, len(NODES) - 1.001)
    node = position.astype(int)
    entry = (window * width + table.phase[steps] * len(NODES))[row] + node
    above, size = weights[point] * (position - node), starts.size * width
    dense = np.bincount(entry, weights[point] - above, size) + np.bincount(entry + 1, above, size)
    return sparse.csr_array(dense.reshape(-1, width).astype(np.float32))


def _stored(matrix: sparse.csr_array) -> Arrays:
    return {
        name: np.asarray(getattr(matrix, name)) for name in ("data", "indices", "indptr", "shape")
    }


def joined_make_up(parts: Sequence[Arrays]) -> sparse.csr_array:
    """Of all the windows in these `parts`."""
    matrices = [
        sparse.csr_array((p["data"], p["indices"], p["indptr"]), tuple(p["shape"])) for p in parts
    ]
    return sparse.vstack(matrices, format="csr")


def totals_by(
    windows: sparse.csr_array, amounts: np.ndarray, durations: int, choices: int
) -> np.ndarray:
    """On (season, duration, place): each best of the `choices` of `windows`, by `amounts`."""
    places = amounts.shape[1]
    sums = windows @ amounts.transpose(0, 2, 1).reshape(-1, places)
    return sums.reshape(-1, durations, choices, places).max(axis=2)


def typical_margins(tables: Sequence[Table]) -> Table:
    """Of the places in `tables`: those with the lightest, the middle and the heaviest tail."""
    every = replace(tables[0], amounts=np.concatenate([t.amounts for t in tables], axis=1))
    lowest, ordinary, rare = (every.amounts[..., k].mean(axis=0) for k in (0, _ORDINARY, _RARE))
    order = np.argsort((ordinary - lowest) / np.maximum(rare - lowest, 1e-30), kind="stable")
    chosen = np.unique(order[[0, len(order) // 2, -1]])
    return replace(every.at(chosen), dry=min(table.dry for table in tables))
