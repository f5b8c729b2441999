import pytest


@pytest.fixture(autouse=True)
def _plain_environment(monkeypatch):
    monkeypatch.setenv("QLIB_PROGRESS", "0")
    monkeypatch.delenv("QLIB_BROWSER", raising=False)


@pytest.fixture(params=["fast", "simpy"])
def engine(request):
    return request.param
