import pytest

from fastsurv._streaming import cox


@pytest.fixture(params=["by time", "by slice"])
def either_way(request, monkeypatch):
    if request.param == "by slice":
        monkeypatch.setattr(cox, "MOST_SUMS", 0)
    return request.param


@pytest.fixture(scope="session")
def client():
    from dask.distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 60}
    options["scheduler_kwargs"] = {"dashboard": False}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
