"""From a user's dataset or store to the record that is analysed."""

import os
from collections.abc import Sequence

import xarray as xr

from stx_dask.data import record
from stx_dask.data.ingest import Stations, as_dataset
from stx_dask.data.store import open_store


def select(
    data: xr.Dataset | xr.DataArray | str | os.PathLike[str],
    season: Sequence[str] | None = None,
    *,
    stations: Stations = None,
    exclude_stations: Sequence[str] = (),
    exclude_periods: Sequence[record.Period] = (),
    exclude_above: float | None = None,
) -> record.Record:
    """Choose the season, and what to leave out, from a store or a dataset on (time, station)."""
    dataset = data if isinstance(data, xr.Dataset | xr.DataArray) else open_store(data)
    if dataset is data or stations is not None:
        dataset = as_dataset(dataset, stations=stations, exclude_stations=exclude_stations)
    return record.select(
        dataset,
        season,
        exclude_stations=exclude_stations,
        exclude_periods=exclude_periods,
        exclude_above=exclude_above,
    )
