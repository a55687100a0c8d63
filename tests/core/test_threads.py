"""The pool's map, and BLAS beside it."""

import threading

import numpy  # noqa: F401  (It loads a BLAS.)
import pytest
from threadpoolctl import threadpool_info

from fairpd_cli.core.kernels.blas import serial_blas
from fairpd_cli.core.kernels.threads import each, strips
from fairpd_cli.pipeline.threads import thread_limit


def test_each_keeps_the_order_and_may_be_nested():
    with thread_limit(3):
        assert each(lambda n: sum(each(abs, range(-n, 0))), range(40)) == [n * (n + 1) // 2 for n in range(40)]


def test_each_runs_items_at_the_same_time():
    meeting = threading.Barrier(2, timeout=20)
    with thread_limit(2):
        assert sorted(each(lambda _: meeting.wait(), range(2))) == [0, 1]


def test_an_error_ends_the_taking():
    taken, failed = [], threading.Event()

    def work(item):
        taken.append(item)
        if item == 0:
            raise ValueError
        failed.wait(0.01)

    with thread_limit(2), pytest.raises(ValueError):
        each(work, range(1000))
    assert len(taken) < 500


@pytest.mark.parametrize(("rows", "width"), [(0, 5), (1, 10**7), (1000, 999)])
def test_strips_cover_every_row_once(rows, width):
    assert [row for strip in strips(rows, width) for row in range(strip.start, strip.stop)] == list(range(rows))


def test_blas_is_serial_until_the_last_holder_has_finished():
    def least():
        threaded = [one for one in threadpool_info() if one.get("threading_layer") != "disabled"]  # SCS's has none.
        return min(library["num_threads"] for library in threaded if library["user_api"] == "blas")

    first, second = serial_blas(), serial_blas()
    with thread_limit(2):
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert least() == 1
        second.__exit__(None, None, None)
        assert least() == 2
