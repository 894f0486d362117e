"""The records that the benchmarks use. The real ones lie beside the project."""

import json
from pathlib import Path
from typing import Any

import stx_dask as stx
from stx_dask.likelihood.table import PairTable

SHARED = Path(__file__).resolve().parents[2] / "shared"
SUMMER = ("06-21", "09-20")


def write_job(path: Path, **sections: dict[str, Any]) -> Path:
    lines = []
    for section, keys in sections.items():
        lines += [f"[{section}]", *(f"{key} = {json.dumps(value)}" for key, value in keys.items())]
    path.write_text("\n".join(lines) + "\n")
    return path


def dense_job(scratch: Path) -> Path:
    folder = SHARED / "data" / "dwd_nrw_dense"
    files = {"path": str(folder / "rain.csv.gz"), "stations": str(folder / "stations.csv")}
    data, likelihood = files | {"season": SUMMER}, {"evaluation": "sharded"}
    return write_job(scratch / "dense.toml", data=data, likelihood=likelihood)


def table_of(run: Any, **options: Any) -> PairTable:
    """The table that a finished run fitted."""
    return stx.pair_table(run.record, run.margins, run.settings["likelihood"]["lags"], **options)
