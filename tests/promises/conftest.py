import shutil
from pathlib import Path

import pytest


@pytest.fixture
def released(tmp_path, monkeypatch, release):
    """The working folder holds a copy of what a release wrote."""
    monkeypatch.setenv("FAIRPD_THREADS", "1")
    shutil.copytree(Path(__file__).with_name(release), tmp_path, dirs_exist_ok=True)
