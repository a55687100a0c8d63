"""Fixtures that run the command in this process, and a picture to run it on."""

import json
import shlex

import numpy as np
import pytest
from click.testing import CliRunner

from fairpd_cli.cli import main


class Shell:
    """Runs `fairpd ...` lines in this process, in an empty folder."""

    def __init__(self, folder):
        self.folder = folder

    def __call__(self, line, status=0):
        result = CliRunner().invoke(main, shlex.split(line) if isinstance(line, str) else line, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    def summary(self, line, status=0):
        (only,) = self(f"{line} --json", status).stdout.splitlines()
        return json.loads(only, parse_constant=pytest.fail)

    def refuses(self, line, *words):
        """Status 2, a message of one or two lines with these words, and every file as it was."""
        before = self.files()
        result = self(line, 2)
        assert result.stdout == ""
        assert len(result.stderr.splitlines()) <= 2, result.stderr
        for word in words:
            assert word in result.stderr
        assert self.files() == before

    def files(self):
        return {path: path.is_file() and path.read_bytes() for path in self.folder.rglob("*")}


@pytest.fixture
def fairpd(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Shell(tmp_path)


@pytest.fixture
def scene():
    """Flat shapes on a ramp, within [0.2, 0.8]."""
    rows, columns = np.mgrid[:48, :40]
    picture = 0.2 + 0.1 * columns / 40
    picture[8:24, 6:22] = 0.8
    picture[np.hypot(rows - 34, columns - 26) < 8] = 0.6
    return picture


@pytest.fixture
def noisy(scene):
    """The scene with noise, as uint8."""
    return np.rint(255 * (scene + np.random.default_rng(0).normal(0, 0.04, scene.shape))).astype(np.uint8)
