"""Gives new workers their slow first steps while the client is busy with its own."""

import gc
import importlib
from collections.abc import Callable, Sequence

import numpy as np

from stx_dask.core.parallel import Client
from stx_dask.core.progress import quiet
from stx_dask.data.record import record_of
from stx_dask.inference.space import make_space
from stx_dask.likelihood.shard import Request
from stx_dask.likelihood.table import pair_table
from stx_dask.margins.fitting import fit_margins
from stx_dask.models.families import Model, Storms

_LIBRARIES = ("zarr", "stx_dask.inference.uncertainty", "stx_dask.likelihood.sums_kernel")


def warm_up(client: Client, tasks: Sequence[Callable[[], None]]) -> None:
    """Deal `tasks` round the workers, and do not wait."""
    from distributed import fire_and_forget

    for k, worker in enumerate(sorted(client.nthreads())):
        task = tasks[k % len(tasks)]
        fire_and_forget(client.submit(task, workers=[worker], allow_other_workers=True, pure=False))


def import_libraries() -> None:
    gc.disable()
    try:
        for name in _LIBRARIES:
            importlib.import_module(name)
        from numba.core.registry import cpu_target

        cpu_target.target_context.refresh()  # what loading any kernel does first
    finally:
        gc.freeze()  # later collections, and the exit, then pass over all these objects
        gc.enable()


def compile_search(model: Model) -> None:
    """All that a search for the parameters of `model` runs."""
    import_libraries()
    record = record_of([np.arange(1.0, 9).reshape(4, 2)], np.arange(2.0), np.zeros(2))
    with quiet():
        margins = fit_margins(record, "frechet", 0, client=False)
        table = pair_table(record, margins, [0], client=False)
    space = make_space(model, table.layout, {}, {}, {})
    table.engine.evaluate(model, [Request({**space.inert, **space.starts()}, space.names, 2)])


def compile_disc_kernel() -> None:
    from stx_dask.simulation.presets import TABLE_3

    Storms().extremal_coefficient(TABLE_3, np.arange(1000), 0, 0)
