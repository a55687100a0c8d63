"""How the races of solvers are timed."""

import statistics
import time
from collections.abc import Callable

from fairpd_cli.core.kernels.threads import get_threads

_SHORT = 0.2


def seconds_of(job: Callable[[], object]) -> float:
    """One run, by the clock. With `FAIRPD_THREADS=1` it is CPU time instead, which a busy machine disturbs less."""
    clock = time.process_time if get_threads() == 1 else time.perf_counter
    began = clock()
    job()
    return clock() - began


def side_by_side(*jobs: Callable[[], object], budget: float) -> list[float]:
    """Each job's median time. They take turns, for up to nine rounds, until the budget of seconds is spent.

    A short job runs up to five times in its turn, so that one interruption does not decide its time.
    """
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(9):
        for job, taken in zip(jobs, times, strict=True):
            turn = [seconds_of(job)]
            while len(turn) < 5 and sum(turn) < _SHORT:
                turn.append(seconds_of(job))
            taken += turn
        if sum(map(sum, times)) > budget:
            break
    return [statistics.median(taken) for taken in times]


def fastest(job: Callable[[], object], budget: float = 3.0) -> float:
    """The least time by the clock of up to nine runs: as many as fit in the budget."""
    times: list[float] = []
    while len(times) < 9 and sum(times) < budget:
        began = time.perf_counter()
        job()
        times.append(time.perf_counter() - began)
    return min(times)
