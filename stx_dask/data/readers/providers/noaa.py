"""NOAA's hourly precipitation export (HPCP), which is recognised in order to be refused."""

from collections.abc import Iterator

from stx_dask.data.pieces import Piece, Reading
from stx_dask.data.readers.providers.common import header_with
from stx_dask.data.readers.sources import Source
from stx_dask.data.readers.tables.table import Table
from stx_dask.errors import InputError

NAME = "NOAA's sparse precipitation export"


def recognises(table: Table) -> bool:
    return any(header_with(table, "date", amount) for amount in ("hpcp", "qpcp", "qgag"))


def read(source: Source, table: Table, reading: Reading) -> Iterator[Piece]:
    raise InputError(
        f"{source.name} is NOAA's sparse precipitation export (Climate Data Online), which is not "
        "read. It leaves out dry hours, marks gaps only by flags, and states neither its unit "
        "nor its time zone. Expand it to a table with a row for every hour: 0 where it was dry, "
        "and empty between the flags [ ], { } and a A."
    )
