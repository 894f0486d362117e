"""Time and peak memory of `stx ingest` on an hourly CSV of 100 stations and 30 years."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import measuring
from benchmarks.measuring import Figure

HOURS_IN_A_YEAR = 8766


def write_gauges(folder: Path, stations: int, years: int) -> tuple[Path, Path]:
    """Random rain in steps of 0.1 mm: a tenth of the hours are wet, and 2% are missing."""
    rng = np.random.default_rng(0)
    names = [f"S{k:03d}" for k in range(stations)]
    cells = np.array([f"{tenths / 10:g}" for tenths in range(1000)] + [""], dtype=object)
    table, places = folder / "rain.csv", folder / "stations.csv"
    with table.open("w") as file:
        print("time", *names, sep=",", file=file)
        for year in range(years):
            shape = (HOURS_IN_A_YEAR, stations)
            tenths = rng.geometric(0.1, shape).clip(max=999) * (rng.random(shape) < 0.1)
            tenths[rng.random(shape) < 0.02] = 1000
            hours = np.datetime64("1991-01-01T00") + year * shape[0] + np.arange(shape[0])
            for hour, row in zip(hours, cells[tenths], strict=True):
                file.write(f"{hour}:00:00Z,{','.join(row)}\n")
    rows = [f"{name},{7 + rng.random():.4f},{51 + rng.random():.4f}\n" for name in names]
    places.write_text("station,lon,lat\n" + "".join(rows))
    return table, places


def ingest(scratch: Path) -> Iterator[Figure]:
    table, places = write_gauges(scratch, stations=100, years=30)
    usage = measuring.stx("ingest", table, "--stations", places, "--out", scratch / "rain.zarr")
    name = f"stx ingest, 100 stations × 30 years ({table.stat().st_size / 1e6:.0f} MB of CSV)"
    yield Figure(name, usage.seconds, "s", at_most=60)
    yield Figure("stx ingest: peak memory", usage.peak_gb, "GB", at_most=2)
