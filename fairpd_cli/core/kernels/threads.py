"""Spread a kernel over threads.

Kernels are serial loops that release the GIL, and a plain thread pool runs them on disjoint ranges. Numba's own
`parallel=True` is not used: it takes several times as long to compile, its threads spin when the machine is busy, and
its portable threading layer aborts when two Python threads call in at once.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache, partial
from itertools import pairwise
from typing import Any, TypeVar

from fairpd_cli.containers import core_quota

# Waking a thread costs about 50 µs, the time of one pass over this many array elements.
_ELEMENTS_PER_THREAD = 400_000

# So many values and their temporaries stay in a core's cache, and outweigh the cost of a call to NumPy.
_VALUES_PER_STRIP = 1 << 17

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")
_limit: int | None = None
_this_thread = threading.local()


def cores() -> int:
    """The number of cores that this process may use, within its container's quota."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(visible, core_quota() or visible)


def set_threads(count: int | None) -> None:
    """Limit kernels and FFTs to `count` threads; `None` goes back to `FAIRPD_THREADS`, or else every core."""
    global _limit
    _limit = count


def get_threads() -> int:
    """The number of threads that kernels may use."""
    if _limit is not None:
        return _limit
    named = os.environ.get("FAIRPD_THREADS", "")
    return int(named) if named.isdecimal() and int(named) > 0 else cores()


def threads_for(work: float) -> int:
    """How many threads are worth waking for `work`, counted in passes over one array element."""
    worth = int(work // _ELEMENTS_PER_THREAD)
    return min(get_threads(), worth) if worth > 1 else 1


@cache
def _pool(process: int, size: int) -> ThreadPoolExecutor:
    # The process is part of the key because a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(size, thread_name_prefix="fairpd")


def together(jobs: Sequence[Callable[[], Any]], work: float = 1e18) -> None:
    """Run the jobs at the same time if their `work` is worth it. Within a job, others run in turn."""
    if len(jobs) < 2 or threads_for(work) < 2 or getattr(_this_thread, "has_job", False):
        for job in jobs:
            job()
        return
    pool = _pool(os.getpid(), get_threads() - 1)
    others = [pool.submit(_as_job, job) for job in jobs[1:]]
    try:
        _as_job(jobs[0])
    finally:
        wait(others)
    for other in others:
        other.result()


def _as_job(job: Callable[[], Any]) -> None:
    _this_thread.has_job = True
    try:
        job()
    finally:
        _this_thread.has_job = False


def each(function: Callable[[_Item], _Answer], items: Sequence[_Item], most_threads: int = 1 << 30) -> list[_Answer]:
    """`map`, where each thread takes the next item when it is free. An error or Ctrl-C ends the taking."""
    answers: list[Any] = [None] * len(items)
    waiting = deque(enumerate(items))

    def take() -> None:
        try:
            while waiting:
                try:
                    index, item = waiting.popleft()
                except IndexError:  # Another thread took the last.
                    return
                answers[index] = function(item)
        finally:
            waiting.clear()

    together([take] * min(get_threads(), len(items), most_threads))
    return answers


def strips(rows: int, values_per_row: int) -> list[slice]:
    """Runs of rows for passes of NumPy. They do not depend on the number of threads."""
    step = max(_VALUES_PER_STRIP // max(values_per_row, 1), 1)
    return [slice(top, min(top + step, rows)) for top in range(0, rows, step)]


def in_three_stages(sweep: Callable[..., Any], units: int, lag: int, arrays: Sequence[Any], scratch: Any) -> None:
    """Run `sweep(first, last, work, *arrays, scratch[i])` on strips of units of `lag` lines, one for each scratch.

    `work` has a bit for each stage. The middle one reads the first's result a unit ahead, and the last reads the
    middle's a unit behind. So a strip's first unit takes its first stage before all else, and its last after.
    """
    strips = max(1, min(len(scratch), units // 2))
    spans = list(pairwise(units * i // strips * lag for i in range(strips + 1)))
    for first, _ in spans:
        sweep(first, first + lag, 1, *arrays, scratch[0])
    together([partial(sweep, *span, 7, *arrays, scratch[i]) for i, span in enumerate(spans)])
    for first, _ in spans:
        sweep(first, first + lag, 4, *arrays, scratch[0])


def spread(kernel: Callable[..., Any], count: int, work: float, *args: Any) -> None:
    """Call `kernel(first, last, *args)` on ranges that cover `range(count)`.

    Results must not depend on the ranges: a kernel that sums writes one partial sum per index.
    """
    parts = min(threads_for(work), count)
    if parts < 2:
        kernel(0, count, *args)
    else:
        together([partial(kernel, count * i // parts, count * (i + 1) // parts, *args) for i in range(parts)])
