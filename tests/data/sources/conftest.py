import pytest

from fastsurv._models.cox.blocks import fitting as cox


@pytest.fixture(params=["by time", "by slice"])
def either_way(request, monkeypatch):
    if request.param == "by slice":
        monkeypatch.setattr(cox, "MOST_SUMS", 0)
    return request.param
