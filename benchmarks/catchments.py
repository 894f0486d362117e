"""Simulation on grids, and a catchment's table of levels."""

import math
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import stx_dask as stx
from benchmarks import measuring
from benchmarks.baseline import baseline_of
from benchmarks.catchment_checks import CATCHMENTS, fitted
from benchmarks.measuring import Figure
from benchmarks.records import SUMMER, real_table
from stx_dask.simulation.presets import TWO_SCALES
from stx_dask.simulation.seasons import WET_SHARE
from stx_dask.simulation.source import Source


def _baseline(scratch: Path) -> tuple[float, int]:
    """The seconds of one baseline evaluation of dwd_nrw_long, and its pairs."""
    table = real_table(scratch, "dwd_nrw_long")
    return baseline_of(table, 3), table.pairs


def _seconds_a_value(cells: int, km: float, parts: int) -> tuple[float, float]:
    """Over whole parts, each with its pool of fields; and once, to factorise."""
    row, column = np.divmod(np.arange(cells), round(math.sqrt(2 * cells)))
    source = Source(stx.TwoScale(), TWO_SCALES, km * column, km * row, 2208, 0)
    started = time.process_time()
    list(source.part(0, batches=[]))
    ready = time.process_time()
    count = sum(some.size for k in range(parts) for some in source.part(k, -math.log(WET_SHARE)))
    return (time.process_time() - ready) / count, ready - started


def cells(scratch: Path) -> Iterator[Figure]:
    seconds, pairs = _baseline(scratch)
    _seconds_a_value(2, 5.0, 1)  # compiles
    grids = (200, 5.0, 4), (2000, 5 / math.sqrt(10), 1), (2000, 5.0, 1)
    # In turns, as a shared machine's speed drifts.
    (few, _), *larger = np.mean([[_seconds_a_value(*grid) for grid in grids] for _ in range(3)], 0)
    yield Figure("two-scale on 200 cells, a cell and step", 1e9 * few, "ns")
    yield Figure(
        "two-scale on 200 cells, a cell and step",
        few * pairs / seconds,
        "baseline pairs",
        at_most=1000,
    )
    n_log_n = round(10 * math.log(2000) / math.log(200), 1)
    for name, (many, setting_up) in zip(
        ("the same area", "ten times the area"), larger, strict=True
    ):
        yield Figure(f"2,000 cells over {name}", 10 * many / few, "× 200 cells", at_most=n_log_n)
        yield Figure(f"2,000 cells over {name}, to set up", setting_up, "s")


def ruhr(scratch: Path) -> Iterator[Figure]:
    run = fitted("dwd_nrw_dense", scratch / "run", "uncertainty", [], season=SUMMER)
    stx.levels(run, mean_of="all", years=2, seasons=40, client=False)  # compiles
    question = (
        "levels",
        run.path,
        "--area",
        CATCHMENTS,
        "--name",
        "Ruhr",
        "--duration",
        "1,6,24,72",
    )
    # One worker's turn lies between two of two workers, as a shared machine's speed drifts.
    before, one, after = (
        measuring.stx(*question, "--workers", workers, "--out", scratch / str(turn))
        for turn, workers in enumerate((2, 1, 2))
    )
    two = measuring.Usage(*np.mean([before, after], axis=0))
    table, name = pd.read_csv(scratch / "2" / "levels.csv"), "the Ruhr's table"
    if table["lower"].isna().any() or not table.equals(pd.read_csv(scratch / "1" / "levels.csv")):
        raise RuntimeError("The table has no intervals, or depends on the number of workers")
    yield Figure(f"{name}, two workers", two.seconds, "s")
    yield Figure(
        f"{name}, two workers",
        two.seconds / _baseline(scratch)[0],
        "baseline evaluations",
        at_most=2500,
    )
    yield Figure(
        f"{name}, largest Monte Carlo error",
        100 * table.eval("mc_error / level").max(),
        "%",
        at_most=5,
    )
    yield Figure(f"{name}, peak memory", two.peak_gb, "GB")
    yield Figure(
        f"{name}, two workers against one", one.seconds / two.seconds, "× faster", at_least=1.8
    )
