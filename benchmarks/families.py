"""The other families, on the Swiss summer maxima."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import stx_dask as stx
from benchmarks.measuring import Figure, median_seconds
from benchmarks.records import SHARED


def swiss(scratch: Path) -> Iterator[Figure]:
    folder = SHARED / "data" / "swiss_rainfall"
    data = stx.ingest(folder / "raw.csv", scratch / "swiss.zarr", stations=folder / "stations.csv")
    record = stx.select(data)
    margins = stx.fit_margins(record, "ranks", 0, client=False)

    def build_and_fit(model: stx.Storms) -> None:
        if not stx.fit(stx.pair_table(record, margins, [0], client=False), model).converged:
            raise RuntimeError(f"{model.family} did not converge")

    for model in (stx.Schlather(), stx.BrownResnick(), stx.Smith(), stx.ExtremalT()):
        seconds = median_seconds(partial(build_and_fit, model), 3)
        yield Figure(f"swiss_rainfall: {model.family}, one core", seconds, "s", at_most=2)
