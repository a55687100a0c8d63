import pytest


@pytest.fixture(autouse=True)
def one_core(monkeypatch):
    """Without --jobs, tasks then run in this process, whose kernels are loaded already."""
    monkeypatch.setenv("FAIRPD_THREADS", "1")
