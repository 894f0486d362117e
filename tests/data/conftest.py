import numpy as np
import pandas as pd
import pytest
import xarray as xr

from stx_dask.data.ingest import ingest
from stx_dask.data.options import ReadOptions


@pytest.fixture
def write(tmp_path):
    def write_file(content, name="rain.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write_file


@pytest.fixture
def read(tmp_path, write):
    """Ingest paths, a dataset, or the text of a file, and load the result."""

    def read_data(source, stations=None, exclude_stations=(), **options):
        if isinstance(source, bytes) or (isinstance(source, str) and "\n" in source):
            source = write(source)
        if isinstance(stations, bytes) or (isinstance(stations, str) and "\n" in stations):
            stations = write(stations, "stations.csv")
        return ingest(
            source,
            tmp_path / "out.zarr",
            stations=stations,
            options=ReadOptions(**options),
            exclude_stations=exclude_stations,
        ).load()

    return read_data


@pytest.fixture
def frame():
    """Three days of hourly rain, across a 13th so that dates show their order."""
    rng = np.random.default_rng(1)
    time = pd.date_range("2021-03-11", periods=72, freq="h", name="time", unit="s")
    amounts = rng.choice([0, 0, 0, 0.1, 0.3, 1.254, 12.5], (72, 3))
    amounts[5, 1] = np.nan
    return pd.DataFrame(amounts, time, pd.Index(["0042", "A1", "Köln"], name="station"))


@pytest.fixture
def assert_holds():
    def check(dataset, frame):
        assert list(dataset["station"].values) == list(frame.columns)
        np.testing.assert_array_equal(dataset["time"].values, frame.index.values)
        np.testing.assert_array_equal(dataset["value"].values, frame.values)

    return check


@pytest.fixture
def storms():
    """Three years of showers that cross eight gauges eastwards at 30 km/h."""
    rng = np.random.default_rng(2)
    hours, x_km, y_km = 3 * 8760, rng.uniform(0, 90, 8), rng.uniform(0, 90, 8)
    rain = np.zeros((hours, 8))
    for start in rng.uniform(0, hours - 20, 900):
        arrival = start + x_km / 30 + rng.normal(0, 0.4, 8)
        for station in np.flatnonzero(rng.random(8) < 0.8):
            first = max(0, round(arrival[station]))
            length = rng.integers(1, 5)
            rain[first : first + length, station] += rng.exponential(1.2, length)
    return xr.Dataset(
        {"value": (("time", "station"), rain.round(1), {"units": "mm"})},
        {
            "time": pd.date_range("2001-01-01", periods=hours, freq="h"),
            "station": [f"G{k}" for k in range(8)],
            "x_km": ("station", x_km),
            "y_km": ("station", y_km),
        },
    )
