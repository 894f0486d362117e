"""Starts or joins the cluster that the settings describe."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stx_dask.cluster.settings import ClusterSettings
from stx_dask.parallel import Client


@contextmanager
def connect(settings: ClusterSettings, folder: Path | None = None) -> Iterator[Client]:
    """A client whose workers have arrived. `folder` is the run's, for logs and keys."""
    from stx_dask.cluster.local import local_cluster

    with local_cluster(settings) as client:
        yield client
