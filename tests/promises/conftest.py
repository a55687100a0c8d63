import shutil
from pathlib import Path

import pytest


@pytest.fixture
def released(tmp_path, monkeypatch):
    """The working folder holds a copy of what the first release wrote."""
    monkeypatch.setenv("FAIRPD_THREADS", "1")
    shutil.copytree(Path(__file__).with_name("v1"), tmp_path, dirs_exist_ok=True)
