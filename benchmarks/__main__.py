"""`python -m benchmarks [NAME...]` prints every figure, and fails if one misses its bound.

A name is a file of this folder, such as `families`, or one of its parts, as `families.laws`.
"""

import sys
import tempfile
from pathlib import Path

from threadpoolctl import threadpool_limits

import stx_dask as stx
from benchmarks import catchments, families, grids, ingest, margins, network, scale, storm_model
from benchmarks.records import SHARED

ON_REAL_DATA = (
    *(storm_model.long, storm_model.dense, storm_model.two_workers),
    *(families.laws, families.long_runs, families.dense_runs, families.swiss),
    *(margins.covariates, catchments.cells, catchments.ruhr, grids.grids),
)
SIMULATED = (
    *(storm_model.untied, storm_model.commands, ingest.ingest, ingest.ingest_grid),
    *(scale.stations, scale.length, grids.cells, network.round_trip_across_hosts),
)
PARTS = {f"{p.__module__.split('.')[-1]}.{p.__name__}": p for p in (*ON_REAL_DATA, *SIMULATED)}


def main(names: list[str]) -> int:
    chosen = []
    for wanted in names:
        if not (found := [name for name in PARTS if wanted in (name, name.split(".")[0])]):
            sys.exit(f"There is no benchmark {wanted}. Choose from: {', '.join(PARTS)}.")
        chosen += found
    threadpool_limits(1)  # one core means one core
    missed = 0
    for name in chosen or PARTS:
        if PARTS[name] in ON_REAL_DATA and not SHARED.is_dir():
            print(f"{name}: skipped, as STX_RECORDS names no folder of real records\n")
            continue
        with tempfile.TemporaryDirectory(prefix="stx-bench-") as scratch, stx.quiet():
            for figure in PARTS[name](Path(scratch)):
                print(figure, flush=True)
                missed += figure.missed
        print()
    print(f"{missed} figure(s) missed their bound." if missed else "Every bound is met.")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
