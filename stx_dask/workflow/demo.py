"""The demonstration: a simulated record of the paper's size, analysed as a real one would be."""

import os
from functools import partial
from pathlib import Path

from stx_dask.cluster.connection import connect
from stx_dask.cluster.settings import ClusterSettings
from stx_dask.core.files import write_text
from stx_dask.core.progress import say
from stx_dask.models.families import Schlather
from stx_dask.simulation.seasons import simulate
from stx_dask.workflow.run.folder import locked
from stx_dask.workflow.run.result import Result
from stx_dask.workflow.run.warm_up import compile_disc_kernel, compile_search, warm_up
from stx_dask.workflow.running import run

_JOB = """\
# A simulated record: 10 stations and 27 summers from the estimates in the paper's Table 3.
[data]
path = "simulated.zarr"
season = ["06-21", "09-20"]

[margins]
quantile = 0.97

[likelihood]
lags = [0, 1, 2, 4, 8, 16]
"""


def demo(out: str | os.PathLike[str], until: str = "report", workers: int | None = None) -> Result:
    """Simulate a record of the paper's size, and analyse it as the paper does, in the folder `out`.

    `until` is the last step to run, and `workers` the number of processes, by default one a core.
    """
    from stx_dask.data.store import is_store, write_store

    folder = Path(out)
    say("The record is SIMULATED: 10 stations × 27 summers from the paper's Table 3.")
    with connect(ClusterSettings(workers=workers)) as client:
        with locked(folder):
            if not is_store(folder / "simulated.zarr"):
                warm_up(client, [partial(compile_search, Schlather()), compile_disc_kernel])
                write_store(simulate(scale="rain", client=client), folder / "simulated.zarr")
            if not (folder / "demo.toml").exists():
                write_text(folder / "demo.toml", _JOB)
        result = run(folder / "demo.toml", folder, until=until, client=client)
    assert isinstance(result, Result)
    return result
