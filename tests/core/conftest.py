import pytest

import stx_dask as stx


@pytest.fixture(autouse=True)
def _quiet():
    with stx.quiet():
        yield


@pytest.fixture(scope="module")
def client():
    """Two worker processes, on loopback. It is not the default, so tests must pass it."""
    from stx_dask.cluster.connection import connect
    from stx_dask.cluster.settings import ClusterSettings

    with connect(ClusterSettings(workers=2)) as started:
        yield started
