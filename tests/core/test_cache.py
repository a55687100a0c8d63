"""Kernels still run where their cache cannot be written or read."""

import importlib.util
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core import caching

from fairpd_cli.core.kernels import jit

SOURCE = "from fairpd_cli.core.kernels.jit import kernel\n\n@kernel\ndef twice(x):\n    return 2 * x[0]\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports a one-kernel module afresh, and lists the compilations that are announced."""
    path = tmp_path / "one_kernel.py"
    path.write_text(SOURCE)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def run():
        spec = importlib.util.spec_from_file_location("one_kernel", path)
        module, announced = importlib.util.module_from_spec(spec), []
        monkeypatch.setitem(sys.modules, "one_kernel", module)
        spec.loader.exec_module(module)
        jit.on_compile(lambda: announced.append(True))
        assert module.twice(np.array([4.0])) == 8
        jit.on_compile(None)
        return bool(announced)

    return run


def test_only_the_first_run_compiles(load):
    assert [load(), load()] == [True, False]


def test_a_change_in_an_imported_file_compiles_afresh(load, tmp_path):
    (tmp_path / "jit.py").write_text("OPTIONS = 1\n")
    assert [load(), load()] == [True, False]
    (tmp_path / "jit.py").write_text("OPTIONS = 2\n")
    (tmp_path / "one_kernel.py").touch()  # As an upgrade does, which leaves this file's text as it was.
    assert [load(), load()] == [True, False]


def test_a_damaged_cache_is_passed_over(load, tmp_path):
    load()
    [stored] = tmp_path.glob("__pycache__/*.nbc")
    stored.write_bytes(stored.read_bytes()[:100])
    assert [load(), load()] == [True, False]


def test_a_read_only_installation_caches_in_a_private_temporary_folder(load, tmp_path, monkeypatch):
    def refuse(self):
        raise PermissionError

    # File modes do not bind root, so the two usual places are closed here instead.
    for locator in (caching.InTreeCacheLocator, caching.UserWideCacheLocator):
        monkeypatch.setattr(locator, "ensure_cache_path", refuse)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert [load(), load()] == [True, False]
    assert list(tmp_path.glob("fairpd-kernels-*/*/*.nbc"))


def test_numba_is_imported_by_the_first_call_and_its_compiler_only_to_compile(tmp_path):
    (tmp_path / "two_kernels.py").write_text(f"{SOURCE}\n@kernel\ndef row(x):\n    return x * twice(x)\n")
    program = """
import sys, numpy, two_kernels
print("numba" in sys.modules, two_kernels.row(numpy.array([4.0]))[0], "numba.np.linalg" in sys.modules)
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    runs = [subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, env=environment) for _ in range(2)]
    assert [run.split() for run in runs] == [[b"False", b"32.0", b"True"], [b"False", b"32.0", b"False"]]
