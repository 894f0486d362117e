"""Starts or joins the cluster that the settings describe."""

import logging
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from stx_dask.cluster.settings import ClusterSettings
from stx_dask.cluster.template import start_workers_by
from stx_dask.core.parallel import Client, telling_loss
from stx_dask.core.progress import say


@contextmanager
def connect(
    settings: ClusterSettings, folder: Path | None = None, base: Path | None = None
) -> Iterator[Client]:
    """A client whose workers have arrived.

    `folder` is the run's, for logs and keys. Set-up lines run in `base`.
    """
    restore_ctrl_c()
    if folder is None and settings.kind in ("slurm", "allocation"):
        # Every node must see it, which rules out /tmp. After a failure its logs are kept.
        folder = Path(tempfile.mkdtemp(prefix="stx-cluster-", dir=Path.cwd()))
        try:
            with connect(settings, folder, base) as client:
                yield client
        except BaseException:
            if not any(folder.glob("logs/*")):
                shutil.rmtree(folder, ignore_errors=True)
            raise
        shutil.rmtree(folder, ignore_errors=True)
        return
    logging.getLogger("asyncio").addFilter(_is_news)
    with _cluster(settings, folder or Path.cwd(), base or Path.cwd()) as client:
        if settings.dashboard:
            port = client.scheduler_info()["services"]["dashboard"]
            say(f"Dashboard, on this machine only: http://127.0.0.1:{port}/status")
        with telling_loss(client):
            yield client


def restore_ctrl_c() -> None:
    """If the user's script has imported dask-jobqueue, Ctrl-C would end it with status 0."""
    owner = getattr(signal.getsignal(signal.SIGINT), "__module__", None) or ""
    if owner.startswith("dask_jobqueue") and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _is_news(record: logging.LogRecord) -> bool:
    """After Ctrl-C, Dask's abandoned waits would each print a traceback."""
    return not (record.exc_info and type(record.exc_info[1]).__name__ == "AllExit")


def _cluster(settings: ClusterSettings, folder: Path, base: Path) -> AbstractContextManager[Client]:
    if settings.kind == "slurm":
        from stx_dask.cluster.jobqueue import slurm_cluster

        return slurm_cluster(settings, folder, base)
    if settings.kind == "allocation":
        from stx_dask.cluster.allocation import allocation_cluster

        return allocation_cluster(settings, folder)
    if settings.kind == "existing":
        from stx_dask.cluster.existing import existing_cluster

        return existing_cluster(settings)
    method = start_workers_by()  # before the slow import below
    from stx_dask.cluster.local import local_cluster

    return local_cluster(settings, method)
