"""A small local cluster, for the tests of partitioned tables."""

import dask
import pytest
from distributed import Client

from bayeslabels.dask import subsample
from bayeslabels.dask.cluster import LOCAL


@pytest.fixture(scope="module")
def cluster():
    """Two worker processes on the loopback address.

    Even idle workers take processor time, so they last for one file and do not profile themselves.
    """
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),
        Client(n_workers=2, threads_per_worker=1, set_as_default=False, **LOCAL) as client,
    ):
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
