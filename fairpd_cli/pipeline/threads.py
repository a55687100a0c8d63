"""How many threads a run may use."""

import contextlib
import os
import sys
from collections.abc import Iterator

from fairpd_cli.core.kernels import blas
from fairpd_cli.core.kernels.threads import cores, set_threads
from fairpd_cli.errors import InputError

_READ_ON_LOADING = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


@contextlib.contextmanager
def thread_limit(count: int | None) -> Iterator[None]:
    """Hold the kernels, the networks, the FFTs and BLAS to `count` threads."""
    if count is None:
        yield
        return
    if not isinstance(count, int) or count < 1:
        raise InputError(f"threads takes a whole number from 1 up, not {count!r}.")
    set_threads(count)
    loaded = blas.libraries()
    usual = {library["filepath"]: library["num_threads"] for library in loaded.select(user_api="blas").info()}
    # SciPy has a BLAS of its own, which the run may yet load.
    before = {name: os.environ.get(name) for name in _READ_ON_LOADING if "scipy.linalg" not in sys.modules}
    os.environ.update(dict.fromkeys(before, str(count)))
    try:
        with loaded.limit(limits=count):
            yield
    finally:
        set_threads(None)
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
        for library in blas.libraries().select(user_api="blas").lib_controllers:
            if library.filepath not in usual:
                library.set_num_threads(max(usual.values(), default=cores()))
