"""Settings of the whole process that shorten a run. The command makes them, and the Python functions do not."""

import gc
import os

from fairpd_cli.heap import keep_freed_memory

_COLLECT_EVERY = 100_000
"""New objects between garbage collections. Python's own 700 costs a tenth of a short run."""
_BLAS_SPINS = "18"
"""An idle thread of OpenBLAS spins for 2 to this power cycles. Its own 28 takes a core from the work that follows."""
_KEPT_BYTES = 128 << 20


def prepare() -> None:
    """Call this before NumPy is imported."""
    gc.set_threshold(_COLLECT_EVERY)
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", _BLAS_SPINS)
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # It would search every installed package.
    keep_freed_memory(_KEPT_BYTES)
