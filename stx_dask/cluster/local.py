"""A cluster of worker processes on this machine: on loopback, and with TLS."""

import logging
import os
import sys
import threading
import types
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dask
from dask.utils import parse_bytes
from distributed import Client, LocalCluster, Nanny

from stx_dask.cluster.resources import allocated_cpus, allocated_memory
from stx_dask.cluster.settings import ClusterSettings
from stx_dask.progress import say

# Outside an allocation, more workers than this take longer to start than they save.
_MOST_BY_DEFAULT = 8


def dask_config(dashboard: bool) -> dict[str, Any]:
    """Settings for every cluster that this package starts."""
    config: dict[str, Any] = {
        "distributed.nanny.pre-spawn-environ.NUMBA_NUM_THREADS": 1,
        "distributed.worker.profile.enabled": False,
        "distributed.worker.http.routes": [],
        # Compiling a kernel holds the interpreter for some seconds, which is no fault.
        "distributed.admin.tick.limit": "60s",
    }
    # Even without a dashboard, the scheduler would serve its logs to anyone.
    return config if dashboard else config | {"distributed.scheduler.http.routes": []}


class _Nanny(Nanny):
    """Starts its worker without running the user's script again, so no main guard is needed."""

    _lock = threading.Lock()
    _starting, _main = 0, sys.modules["__main__"]

    async def instantiate(self) -> Any:
        with _Nanny._lock:
            if not _Nanny._starting:
                _Nanny._main = sys.modules["__main__"]
                sys.modules["__main__"] = types.ModuleType("__main__")
            _Nanny._starting += 1
        try:
            return await super().instantiate()
        finally:
            with _Nanny._lock:
                _Nanny._starting -= 1
                if not _Nanny._starting:
                    sys.modules["__main__"] = _Nanny._main


@contextmanager
def local_cluster(settings: ClusterSettings) -> Iterator[Client]:
    cpus = allocated_cpus()
    default = cpus if "SLURM_JOB_ID" in os.environ else min(cpus, _MOST_BY_DEFAULT)
    workers = settings.workers or default
    if workers > cpus:
        say(f"Note: {workers} workers will share the {cpus} CPUs that are available")
    memory = parse_bytes(settings.memory) if settings.memory else allocated_memory()
    with (
        dask.config.set(dask_config(settings.dashboard)),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=memory // workers,
            host="127.0.0.1",
            security=True,
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": settings.dashboard},
            worker_class=_Nanny,
            silence_logs=logging.ERROR,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        say(f"Local cluster: {workers} worker{'s' * (workers > 1)}")
        if settings.dashboard:
            say(f"Dashboard: {cluster.dashboard_link}")
        yield client
