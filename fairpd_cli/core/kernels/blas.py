"""Keep BLAS to one thread while the pool has the cores.

Its own threads would fight with ours and alter its rounding. They also wait for each other by spinning, so on a busy
machine a run of many small products takes several times as long with them as without.
"""

import contextlib
import sys
import threading
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

_lock = threading.Lock()
_holders = 0
_usual: dict[str, tuple[Any, int]] = {}


def libraries() -> Any:
    """The controller of the libraries that have threads of their own."""
    return _libraries(len(sys.modules))


@lru_cache(1)
def _libraries(modules: int) -> Any:
    """Finding them takes milliseconds, so it is done again only after an import, which may have brought another."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """It holds until the last of the threads that ask for it has finished."""
    global _holders
    with _lock:
        for library in libraries().select(user_api="blas").lib_controllers:
            _usual.setdefault(library.filepath, (library, library.num_threads))
            library.set_num_threads(1)
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            while _usual and not _holders:
                library, count = _usual.popitem()[1]
                library.set_num_threads(count)
