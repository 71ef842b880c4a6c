"""A small local cluster, for the tests of partitioned tables."""

import pytest
from distributed import Client

from bayeslabels.dask import subsample
from bayeslabels.dask.cluster import LOCAL


@pytest.fixture(scope="session")
def cluster():
    """Two worker processes on the loopback address."""
    with Client(n_workers=2, threads_per_worker=1, set_as_default=False, **LOCAL) as client:
        yield client


@pytest.fixture
def on_cluster(cluster):
    with cluster.as_current():
        yield cluster


@pytest.fixture(autouse=True)
def small_sample(monkeypatch):
    """Make the stand-in far smaller than the table, as it is in use."""
    monkeypatch.setattr(subsample, "SAMPLE_ROWS", 300)
    monkeypatch.setattr(subsample, "ROWS_PER_LABEL", 20)
