"""What text files, sheets and Parquet files have in common."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from stx_dask.data.pieces import Origin

HEAD_ROWS = 400


@dataclass(frozen=True)
class Row:
    number: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Batch:
    """Some rows, by column. Columns are text unless the format gave them a type."""

    rows: np.ndarray
    columns: dict[int, pa.Array]

    def where(self, keep: np.ndarray) -> "Batch":
        mask = pa.array(keep)
        return Batch(self.rows[keep], {k: array.filter(mask) for k, array in self.columns.items()})


@dataclass(frozen=True)
class Request:
    """The `columns` of the rows below `after`. `numeric` ones may come already parsed."""

    header: Row
    after: int
    columns: Sequence[int]
    numeric: Collection[int] = ()
    allow_short_rows: bool = False
    overlong: list[str] | None = None  # if given, collects such rows' problems in place of raising


@dataclass(frozen=True)
class Table:
    origin: Origin
    head: list[Row]  # the first rows that are not empty, cleaned
    batches: Callable[[Request], Iterator[Batch]]
    text: str = ""  # the start of a text file


def batch_of(rows: list[Row], request: Request) -> Batch:
    columns = {
        k: pa.array([row.cell(k) or None for row in rows], pa.string()) for k in request.columns
    }
    return Batch(np.array([row.number for row in rows], np.int64), columns)
