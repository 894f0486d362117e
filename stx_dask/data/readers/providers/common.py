"""What providers' readers share."""

from collections.abc import Callable, Iterable
from pathlib import Path

from stx_dask.data.pieces import Place, Reading
from stx_dask.data.readers.sources import Source, unpacked
from stx_dask.data.readers.tables.delimited import text_table
from stx_dask.data.readers.tables.names import key
from stx_dask.data.readers.tables.table import Row, Table

ListReader = Callable[[Source, Table, Reading], dict[str, Place] | None]


def header_with(table: Table, *names: str) -> Row | None:
    """The first row that holds all of `names`, which are spelt as `key` gives them."""
    rows = (row for row in table.head if len(row.cells) >= len(names))
    first = names[0][:3]
    return next(
        (
            row
            for row in rows
            if first in "".join(row.cells).lower() and set(names) <= set(columns_of(row))
        ),
        None,
    )


def columns_of(header: Row) -> dict[str, int]:
    return {key(name): k for k, name in reversed(list(enumerate(header.cells)))}


def place_from_side_files(
    stations: Iterable[str], files: Iterable[Path], read_list: ListReader, reading: Reading
) -> None:
    """Take the coordinates that are still unknown from the first of `files` that has them."""
    wanted = set(stations)
    for path in files:
        wanted -= set(reading.places) | set(reading.listed or ())
        if not wanted:
            return
        with unpacked(path) as sources:
            places = read_list(sources[0], text_table(sources[0], reading), reading) or {}
        if wanted & set(places):
            reading.notes.tell("gives the stations' coordinates.", str(path))
            reading.places.update(places | reading.places)
