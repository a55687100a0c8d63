import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings
from shell import fairpd, noisy, scene  # noqa: F401

# A shell starts background jobs with Ctrl-C ignored, and the commands that tests launch would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public sample files, which is not part of the repository."""
    folder = Path(os.environ.get("FAIRPD_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public sample files are absent; set FAIRPD_DATA to their folder")
    return folder
