"""Time and peak memory of `stx ingest` on an hourly CSV of 100 stations and 30 years."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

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


def measure(stations: int = 100, years: int = 30) -> dict:
    """The whole command, start-up included, in a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        table, places = write_gauges(Path(folder), stations, years)
        arguments = [
            "ingest",
            str(table),
            "--stations",
            str(places),
            "--out",
            f"{folder}/rain.zarr",
        ]
        started = time.perf_counter()
        with subprocess.Popen([sys.executable, "-m", "stx_dask", *arguments], stdout=2) as process:
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        if status:
            raise RuntimeError("stx ingest failed")
        peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return {
            "stations": stations,
            "years": years,
            "csv_mb": round(table.stat().st_size / 1e6),
            "seconds": round(seconds, 1),
            "peak_memory_mb": round(peak_bytes / 1e6),
        }


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
