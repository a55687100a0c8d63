"""How many threads a run may use."""

import contextlib
from collections.abc import Iterator

from fairpd_cli.core.kernels.threads import set_threads
from fairpd_cli.errors import InputError


@contextlib.contextmanager
def thread_limit(count: int | None) -> Iterator[None]:
    """Hold the kernels, the FFTs and BLAS to `count` threads."""
    if count is None:
        yield
        return
    if not isinstance(count, int) or count < 1:
        raise InputError(f"threads takes a whole number from 1 up, not {count!r}.")
    import scipy.linalg  # noqa: F401  (It has a BLAS of its own, which can be limited only once it is loaded.)
    from threadpoolctl import threadpool_limits

    set_threads(count)
    try:
        with threadpool_limits(count):
            yield
    finally:
        set_threads(None)
